package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
)

// promiseFlags describe a lone provider, under the names of --provider's settings.
var promiseFlags = []string{"alpha", "beta", "byzantine", "public-crash"}

func newPlan() *cobra.Command {
	var private, crash int
	var specs []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "plan --private S --crash c (--alpha A | --byzantine M | --provider ...)",
		Short: "Work out how many public replicas to rent",
		Long: `Plan says how many public replicas a private cloud must rent, given what the
provider promises about failures: a ratio of any replicas rented, or a fixed bound.

With several providers it lists the cheapest mixes, and says which of them
survive the loss of a whole provider. A provider's settings are alpha and beta,
or byzantine and public-crash, then price (of one replica) and max (on offer).`,
		Example: `  seemore plan --private 2 --crash 1 --alpha 30%
  seemore plan --private 2 --crash 1 --byzantine 1 --public-crash 1
  seemore plan --private 2 --crash 1 --provider east:alpha=25%,price=20 \
    --provider west:byzantine=1,price=24 --provider north:alpha=0.2,price=30,max=3`,
		Args:              takes(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("private") || !cmd.Flags().Changed("crash") || private < 0 || crash < 0 {
				return usagef("plan needs --private and --crash, each a number from 0 up")
			}
			providers, err := providersFromFlags(cmd, specs, private > 2*crash)
			if err != nil {
				return err
			}
			plans, err := cluster.Plans(private, crash, providers...)
			if err != nil {
				return err
			}
			report := newPlanReport(plans, providers)
			if asJSON {
				return printJSON(cmd.OutOrStdout(), report)
			}
			report.print(cmd.OutOrStdout())
			return nil
		}),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&private, "private", 0, "private replicas that you own (S)")
	flags.IntVar(&crash, "crash", 0, "how many of them may crash (c)")
	flags.String("alpha", "", "`RATIO` of rented replicas that may lie: 0.3, 30% or 3/10")
	flags.String("beta", "", "`RATIO` of rented replicas that may crash, besides the liars")
	flags.Int("byzantine", 0, "most rented replicas that may lie, however many are rented (M)")
	flags.Int("public-crash", 0, "most rented replicas that may crash, besides the liars (C)")
	flags.StringArrayVar(&specs, "provider", nil, "one of several providers, as `NAME:KEY=VALUE,...`")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func providersFromFlags(cmd *cobra.Command, specs []string, optional bool) ([]cluster.Provider, error) {
	flags := cmd.Flags()
	lone := slices.ContainsFunc(promiseFlags, flags.Changed)
	switch {
	case lone && len(specs) > 0:
		return nil, usagef("with --provider, give failures among its settings, as in east:alpha=10%%")
	case len(specs) > 0 || optional && !lone:
		return namedProviders(specs)
	}
	if err := checkPromise(flags.Changed, "--"); err != nil {
		return nil, usageError{err}
	}
	var p cluster.Provider
	for _, name := range promiseFlags {
		if !flags.Changed(name) {
			continue
		}
		if err := setProvider(&p, name, flags.Lookup(name).Value.String()); err != nil {
			return nil, usagef("--%s: %w", name, err)
		}
	}
	return []cluster.Provider{p}, nil
}

func namedProviders(specs []string) ([]cluster.Provider, error) {
	var providers []cluster.Provider
	for _, spec := range specs {
		p, err := parseProvider(spec)
		switch {
		case err != nil:
			return nil, usagef("--provider %q: %w", spec, err)
		case slices.ContainsFunc(providers, func(other cluster.Provider) bool { return other.Name == p.Name }):
			return nil, usagef("two providers are named %q", p.Name)
		case len(providers) > 0 && (p.Price == nil) != (providers[0].Price == nil):
			return nil, usagef("give a price for every provider, or for none")
		}
		providers = append(providers, p)
	}
	return providers, nil
}
