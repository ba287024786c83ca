package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

func newMember() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "member",
		Short: "List and change a running cluster's replicas and keys",
		Long: `Member changes who belongs to a running cluster. It needs the admin folder.

Each change returns once it is in force, and is safe to repeat after a timeout.
One that would break the bounds, or leave too few live replicas, is refused.`,
		Example: `  seemore member replace 3 --out new-3 --cluster prod/admin   # then: seemore serve new-3
  seemore member add client --out billing --cluster prod/admin`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("member needs a command: list, replace, add, remove, move, set, name, bind, unbind, keygen or rotate-data-key")
		},
	}
	cmd.AddCommand(newMemberList(), newMemberReplace(), newMemberAdd(), newMemberRemove(),
		newMemberMove(), newMemberSet(), newMemberName(), newMemberBind(), newMemberUnbind(), newMemberKeygen(), newMemberRotate())
	return cmd
}

// changeFlags are the flags of every command that changes the membership.
type changeFlags struct {
	*clientFlags
	options seemore.MembershipOptions
}

// changeTimeout leaves time for a large snapshot, and for the last newcomer to fetch it.
const changeTimeout = time.Minute

func addChangeFlags(cmd *cobra.Command) *changeFlags {
	f := &changeFlags{clientFlags: addClientFlags(cmd, "admin")}
	f.timeout, cmd.Flags().Lookup("timeout").DefValue = changeTimeout, changeTimeout.String()
	return f
}

func (f *changeFlags) addAllowPause(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.options.AllowPause, "allow-pause", false, "go ahead even if the cluster then stands still until this replica runs")
}

// apply makes a change, and says how that went.
func (f *changeFlags) apply(ctx context.Context, w io.Writer, c *seemore.Client, edit func(*cluster.Config) error) (cluster.Config, error) {
	var before uint64
	cfg, err := c.ChangeMembership(ctx, func(cfg *cluster.Config) error {
		if before == 0 {
			before = cfg.Epoch
		}
		return edit(cfg)
	}, f.options)
	if err != nil {
		return cfg, err
	}
	if cfg.Epoch == before {
		fmt.Fprint(w, "The cluster already had this change. ")
	}
	fmt.Fprintf(w, "Epoch %d is in force: %s.\n", cfg.Epoch, describeMembership(cfg))
	return cfg, nil
}

// change runs a command that needs no more than an edit.
func (f *changeFlags) change(cmd *cobra.Command, edit func(*cluster.Config) error) error {
	return f.call(cmd, func(ctx context.Context, c *seemore.Client) error {
		cfg, err := f.apply(ctx, cmd.OutOrStdout(), c, edit)
		warnOfSharedHosts(cmd.ErrOrStderr(), cfg)
		return err
	})
}

func describeMembership(cfg cluster.Config) string {
	text := fmt.Sprintf("%s, tolerating %s", describeSize(cfg.Shape()), describeFaults(cfg.Shape()))
	if cfg.LocalCommit {
		text += ", with local commit"
	}
	return text
}

func parseReplicaID(text string) (int, error) {
	id, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, usagef("%.80q is not a replica's id: member list shows them", text)
	}
	return int(id), nil
}

func findReplica(cfg *cluster.Config, id int) (*cluster.Replica, error) {
	if i := slices.IndexFunc(cfg.Replicas, func(r cluster.Replica) bool { return r.ID == id }); i >= 0 {
		return &cfg.Replicas[i], nil
	}
	return nil, fmt.Errorf("there is no replica %d: member list shows the ids", id)
}

type memberReport struct {
	Epoch       uint64              `json:"epoch"`
	Crash       int                 `json:"crash"`
	Byzantine   int                 `json:"byzantine"`
	PublicCrash int                 `json:"public_crash"`
	LocalCommit bool                `json:"local_commit"`
	Replicas    []memberRow         `json:"replicas"`
	Clients     []cluster.PublicKey `json:"clients"`
	Operators   []cluster.PublicKey `json:"operators"`
	Labels      []labelRow          `json:"labels,omitempty"`
}

type labelRow struct {
	Key  cluster.PublicKey `json:"key"`
	Name string            `json:"name"`
	User string            `json:"user"`
}

type memberRow struct {
	ID      int               `json:"id"`
	Trust   cluster.Trust     `json:"trust"`
	Address string            `json:"address"`
	Key     cluster.PublicKey `json:"key"`
}

func newMemberList() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "list", Short: "Show the replicas, client keys and operator keys", Args: takes()}
	flags := addClientFlags(cmd, "admin")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(status.Replicas, func(r seemore.ReplicaStatus) bool { return r.Up }) {
				fmt.Fprintln(cmd.ErrOrStderr(), "No replica answered, so this list may be out of date.")
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), reportMembers(c.Membership()))
			}
			printMembers(cmd.OutOrStdout(), c.Membership())
			return nil
		})
	})
	return cmd
}

func reportMembers(cfg cluster.Config) memberReport {
	report := memberReport{
		Epoch: cfg.Epoch, Crash: cfg.Crash, Byzantine: cfg.Byzantine, PublicCrash: cfg.PublicCrash, LocalCommit: cfg.LocalCommit,
		Clients: append([]cluster.PublicKey{}, cfg.Clients...), Operators: cfg.Operators,
	}
	for _, r := range cfg.Replicas {
		report.Replicas = append(report.Replicas, memberRow(r))
	}
	for _, l := range cfg.Labels {
		report.Labels = append(report.Labels, labelRow(l))
	}
	return report
}

func printMembers(w io.Writer, cfg cluster.Config) {
	fmt.Fprintf(w, "Epoch %d: %s.\n\n", cfg.Epoch, describeMembership(cfg))
	rows := []string{"MEMBER\tTRUST\tADDRESS\tKEY\tNAME\tUSER"}
	for _, r := range cfg.Replicas {
		rows = append(rows, fmt.Sprintf("replica %d\t%v\t%s\t%v\t-\t-", r.ID, r.Trust, r.Address, r.Key))
	}
	for _, key := range cfg.Clients {
		label := cfg.Label(key)
		rows = append(rows, fmt.Sprintf("client\t-\t-\t%v\t%s\t%s", key, cmp.Or(label.Name, "-"), cmp.Or(label.User, "-")))
	}
	for _, key := range cfg.Operators {
		rows = append(rows, fmt.Sprintf("operator\t-\t-\t%v\t%s\troot", key, cmp.Or(cfg.Label(key).Name, "-")))
	}
	printTable(w, rows)
}

func newMemberSet() *cobra.Command {
	var want cluster.Config
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Change the failures that the cluster tolerates, its timeout, or local commit",
		Long: `Set changes the bounds. To raise one, first add and start the replicas that it
takes. To shrink, lower it first, and then remove replicas.

With --local-commit, which needs mode lion:
` + localCommitTerms,
		Example: "  seemore member set --byzantine 2\n  seemore member set --local-commit=false",
		Args:    takes(),
	}
	flags, own := addChangeFlags(cmd), cmd.Flags()
	own.IntVar(&want.Crash, "crash", 0, "c: private replicas that may crash")
	own.IntVar(&want.Byzantine, "byzantine", 0, "m: public replicas that may lie")
	own.IntVar(&want.PublicCrash, "public-crash", 0, "k: public replicas that may crash, besides the liars")
	own.DurationVar(&want.Timeout, "suspicion-timeout", 0, "how long a primary may be silent before it is replaced")
	own.BoolVar(&want.LocalCommit, "local-commit", false, localCommitHelp)
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		if !slices.ContainsFunc([]string{"crash", "byzantine", "public-crash", "suspicion-timeout", "local-commit"}, own.Changed) {
			return usagef("set needs --crash, --byzantine, --public-crash, --suspicion-timeout or --local-commit")
		}
		err := flags.change(cmd, func(cfg *cluster.Config) error {
			setIf(own.Changed("crash"), &cfg.Crash, want.Crash)
			setIf(own.Changed("byzantine"), &cfg.Byzantine, want.Byzantine)
			setIf(own.Changed("public-crash"), &cfg.PublicCrash, want.PublicCrash)
			setIf(own.Changed("suspicion-timeout"), &cfg.Timeout, want.Timeout)
			setIf(own.Changed("local-commit"), &cfg.LocalCommit, want.LocalCommit)
			return nil
		})
		if err == nil && want.LocalCommit {
			fmt.Fprintln(cmd.OutOrStdout(), localCommitTerms)
		}
		return err
	})
	return cmd
}

func setIf[T bool | int | time.Duration](given bool, field *T, value T) {
	if given {
		*field = value
	}
}

func newMemberRotate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate-data-key",
		Short: "Give a sealed cluster a fresh data key",
		Long:  "Rotate-data-key has all that is written from now on encrypted under a fresh key.\nEvery other change of membership does that too.",
		Args:  takes(),
	}
	flags := addChangeFlags(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.change(cmd, func(cfg *cluster.Config) error {
			if !cfg.Sealed {
				return errors.New("the cluster is not sealed, so it has no data key")
			}
			cfg.Keyring = nil
			return nil
		})
	})
	return cmd
}
