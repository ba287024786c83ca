package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

func newMode() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mode lion|dog|peacock|auto",
		Short: "Switch a running cluster's mode",
		Long: `Mode switches a running cluster, and returns once the change is in force.
It needs the admin folder.

  lion     a private primary, and every replica votes: the fewest messages
  dog      a private primary, and public replicas vote: the private cloud counts no votes
  peacock  a public primary, and public replicas vote: for a distant private cloud
  auto     the cluster chooses, from load and round trips; status gives its reason`,
		Example:           "  seemore mode dog --cluster prod/admin",
		Args:              takes("lion, dog, peacock or auto"),
		ValidArgsFunction: cobra.FixedCompletions([]string{"lion", "dog", "peacock", "auto"}, cobra.ShellCompDirectiveNoFileComp),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		set, done := (*seemore.Client).SetAutoMode, "The cluster now chooses its own mode."
		if !strings.EqualFold(args[0], "auto") {
			mode, err := cluster.ParseMode(args[0])
			if err != nil {
				return usagef("unknown mode %q: give lion, dog, peacock or auto", args[0])
			}
			set = func(c *seemore.Client, ctx context.Context) error { return c.SetMode(ctx, mode) }
			done = fmt.Sprintf("The cluster is in %v mode.", mode)
		}
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			if err := set(c, ctx); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), done)
			return nil
		})
	})
	return cmd
}
