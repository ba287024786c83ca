package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

func newUpgrade() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Move a running cluster to this release's format",
		Long: `Upgrade turns on what this release has added. Run it once every replica runs
this release. It needs the admin folder, and is safe to repeat.

Until it is sent the older release can be put back. Afterwards it cannot run a replica
or use the admin folder, but its clients go on. Save a snapshot first.`,
		Example: "  seemore upgrade --cluster prod/admin",
		Args:    takes(),
	}
	flags := addChangeFlags(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			before, err := c.Status(ctx)
			if err != nil {
				return err
			}
			w := cmd.OutOrStdout()
			for _, r := range before.Replicas {
				if before.UpgradeWaiting && r.Up && r.NewestFormat < cluster.NewestFormat.Number() {
					fmt.Fprintf(w, "Replica %d runs an older release, and will count as failed until you start this one on it.\n", r.ID)
				}
			}
			cfg, err := c.Upgrade(ctx)
			if err != nil {
				return err
			}
			if before.Format == cfg.Format.Number() {
				fmt.Fprintf(w, "The cluster is already in format %v.\n", cfg.Format)
				return nil
			}
			fmt.Fprintf(w, "The cluster is in format %v, from epoch %d.\n", cfg.Format, cfg.Epoch)
			return nil
		})
	})
	return cmd
}

// formatLine says where an upgrade stands.
func formatLine(s seemore.ClusterStatus) string {
	switch {
	case s.UpgradeWaiting:
		return fmt.Sprintf("Format %d. An upgrade is waiting: run seemore upgrade.", s.Format)
	case s.Format < cluster.NewestFormat.Number() && s.Primary >= 0:
		return fmt.Sprintf("Format %d. Start this release on every replica, and then run seemore upgrade.", s.Format)
	case s.Primary < 0:
		return "" // nobody vouches for the format
	}
	return fmt.Sprintf("Format %d.", s.Format)
}

// releaseOf names a replica's release in a cell of a table.
func releaseOf(r seemore.ReplicaStatus) string {
	switch {
	case r.Release != "":
		return quoted(fmt.Sprintf("%.48s", r.Release))
	case r.NewestFormat > 0:
		return "first"
	}
	return "-"
}
