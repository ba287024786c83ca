package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
)

type recoverFlags struct {
	seedFlags
	cluster    string
	acceptLoss bool
}

func newRecover() *cobra.Command {
	var f recoverFlags
	cmd := &cobra.Command{
		Use:   "recover DIR PUBLIC-FOLDER...",
		Short: "Rebuild a cluster from its public replicas, after the private site is lost",
		Long: `Recover reads copies of the stopped public replicas' folders, any of which may lie, and seeds
DIR with all that they prove. DIR must be fresh from init, and may have any shape.

It trusts only the old cluster's recovery file or, for an open cluster, a client or admin
folder. If it cannot promise that no acknowledged write is lost, it says why and stops,
unless --accept-loss is given.`,
		Example: `  seemore init new --sealed
  seemore recover new copies/replica-{2,3,4,5} --recovery recovery.key
  seemore recover new copies/replica-{2,3,4,5} --cluster old/admin   # an open cluster`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return usagef("recover needs DIR and the public replicas' folders")
			}
			if err := needFolders(args...); err != nil {
				return err
			}
			if (f.recovery == "") == (f.cluster == "") {
				return usagef("recover needs one thing to trust: --recovery FILE if the old cluster was sealed, or else --cluster FOLDER")
			}
			return nil
		},
		ValidArgsFunction: completeFolders,
		RunE:              action(func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0], args[1:]) }),
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.cluster, "cluster", "", "a client or admin `FOLDER` of the old, open cluster")
	cmd.Flags().BoolVar(&f.acceptLoss, "accept-loss", false, "go on even if acknowledged writes may be missing")
	return cmd
}

func (f *recoverFlags) trusted() (backup.Trusted, ed25519.PrivateKey, error) {
	if f.recovery != "" {
		first, key, err := f.readRecovery()
		return backup.Trusted{First: first}, key, err
	}
	folder, err := cluster.Open(f.cluster)
	switch {
	case err != nil:
		return backup.Trusted{}, nil, err
	case folder.Role == cluster.RoleReplica:
		return backup.Trusted{}, nil, errors.New("--cluster needs a client or admin folder: a public replica's cluster file may be forged")
	case folder.Config.Sealed:
		return backup.Trusted{}, nil, fmt.Errorf("%w: give it with --recovery", backup.ErrSealed)
	}
	// The latest snapshot may be signed by the members of an earlier epoch.
	trusted, err := backup.TrustedOf(folder)
	return trusted, nil, err
}

func (f *recoverFlags) run(cmd *cobra.Command, dir string, folders []string) error {
	out := cmd.OutOrStdout()
	old, recovery, err := f.trusted()
	if err != nil {
		return err
	}
	target, err := f.openTarget(dir, old.First.Sealed)
	if err != nil {
		return err
	}
	found, err := backup.Examine(old, folders)
	if err != nil {
		return err
	}
	defer func() { _ = found.Close() }() // nothing was written there
	printRecovery(out, found)
	if c := found.Coverage(); !c.Complete() && !f.acceptLoss {
		if c.Holders <= found.Membership.Shape().Byzantine {
			return errors.New("nothing was written; in a cluster of this shape more folders would give no promise either, so only --accept-loss goes on")
		}
		return errors.New("nothing was written: give more folders, or sound copies of any left out, or --accept-loss")
	}
	if err := undoable(cmd, func(ctx context.Context) error { return found.Rebuild(ctx, target, recovery) }); err != nil {
		return err
	}
	printSeeded(out, dir, target.Config())
	return nil
}

func printRecovery(w io.Writer, s *backup.Recovery) {
	for _, source := range s.Sources {
		if source.Err != nil {
			fmt.Fprintf(w, "%s is left out: %s\n", printable(source.Dir), printable(source.Err.Error()))
		} else {
			fmt.Fprintf(w, "%s is replica %d, and all that it shows holds.\n", printable(source.Dir), source.Replica)
		}
	}
	c, shape := s.Coverage(), s.Membership.Shape()
	fmt.Fprintf(w, "\nIn epoch %d, the log is proven up to slot %d, and certificates lead on to slot %d.\n", s.Membership.Epoch, s.Marked, s.Last)
	fmt.Fprintf(w, "An acknowledged write was on at least %d of the %d public replicas. Absent: %d. Lying or unreadable: up to %d.\n",
		c.Holders, shape.Public, c.Absent, c.Suspect)
	if c.Complete() {
		fmt.Fprintf(w, "So no acknowledged write is lost, if no more than %d lied, counting those left out.\n\n", c.Suspect)
	} else {
		fmt.Fprintf(w, "So writes up to slot %d are all there, but any that were acknowledged after it may be lost.\n\n", s.Marked)
	}
}
