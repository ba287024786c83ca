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
	"github.com/seemore-smr/seemore/internal/wire"
)

type recoverFlags struct {
	seedFlags
	cluster    string
	acceptLoss bool
}

func newRecover() *cobra.Command {
	var f recoverFlags
	cmd := &cobra.Command{
		Use:   "recover DIR FOLDER...",
		Short: "Rebuild a cluster from the folders that are left of it",
		Long: `Recover reads stopped replicas' folders, private or public, current or retired, and seeds DIR with
all that they prove. Give whole folders, since one counts as a replica's only with that replica's
key. DIR must be fresh from init, and may have any shape.

A public replica's folder may lie. So with any of those, name something to trust: a sealed
cluster's recovery file, or an admin or private replica's folder. If recover cannot promise
that no acknowledged write is lost, it says why and stops, unless --accept-loss is given.`,
		Example: `  seemore init new --sealed
  seemore recover new copies/replica-{2,3,4,5} --recovery recovery.key
  seemore recover new copies/replica-{2,3,4,5} --cluster old/admin   # an open cluster
  seemore recover new copies/replica-{0,1} --accept-loss             # the public cloud is gone`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return usagef("recover needs DIR and the old replicas' folders")
			}
			if err := needFolders(args...); err != nil {
				return err
			}
			if f.recovery != "" && f.cluster != "" {
				return errNothingToTrust
			}
			return nil
		},
		ValidArgsFunction: completeFolders,
		RunE:              action(func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0], args[1:]) }),
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.cluster, "cluster", "", "an admin or private replica's `FOLDER` of the old cluster, to trust")
	cmd.Flags().BoolVar(&f.acceptLoss, "accept-loss", false, "go on even if acknowledged writes may be missing")
	return cmd
}

var errNothingToTrust = usagef("recover needs one thing to trust, unless each folder is a private replica's: " +
	"--recovery FILE if the old cluster was sealed, or else --cluster FOLDER")

func (f *recoverFlags) trusted(folders []string) (backup.Trusted, ed25519.PrivateKey, error) {
	if f.recovery != "" {
		first, key, err := f.readRecovery()
		return backup.Trusted{First: first}, key, err
	}
	if f.cluster == "" {
		if trusted, ok := backup.TrustedOfPrivate(folders); ok {
			return trusted, nil, nil
		}
		return backup.Trusted{}, nil, errNothingToTrust
	}
	folder, err := cluster.Open(f.cluster)
	switch {
	case err != nil:
		return backup.Trusted{}, nil, err
	case folder.Role == cluster.RoleReplica && !backup.IsPrivate(folder):
		return backup.Trusted{}, nil, errors.New("--cluster needs an admin or private replica's folder: a public replica's cluster file may be forged")
	}
	// The latest snapshot may be signed by the members of an earlier epoch.
	trusted, err := backup.TrustedOf(folder)
	return trusted, nil, err
}

func (f *recoverFlags) run(cmd *cobra.Command, dir string, folders []string) error {
	out := cmd.OutOrStdout()
	old, recovery, err := f.trusted(folders)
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
	if recovery == nil {
		recovery = found.PrivateKey()
	}
	if printRecovery(out, found); old.First.Sealed && recovery == nil {
		return fmt.Errorf("%w: give it with --recovery, or add a private replica's folder", backup.ErrSealed)
	}
	if !found.Coverage().Complete() && !f.acceptLoss {
		return errors.New("nothing was written: give more folders, or sound copies of any left out; if there are none, --accept-loss goes on with these, " +
			"best with " + bumpAdvice)
	}
	target.UseOldKeys(recovery)
	if trusted, err := cluster.Open(f.cluster); f.cluster != "" && err == nil {
		target.UseOldKeys(trusted.Key)
	}
	if err := undoable(cmd, func(ctx context.Context) error { return found.Rebuild(ctx, target, recovery) }); err != nil {
		return err
	}
	warnOfLostPasswords(out, target)
	if !found.Coverage().Complete() {
		recommendBump(out, target)
	}
	printSeeded(out, dir, target.Config())
	return nil
}

func printRecovery(w io.Writer, s *backup.Recovery) {
	for _, source := range s.Sources {
		switch dir := printable(source.Dir); {
		case source.Err != nil:
			fmt.Fprintf(w, "%s is left out: %s\n", dir, printable(oneLine(source.Err)))
		case source.Keyless():
			fmt.Fprintf(w, "%s names replica %d, but has no key to prove it. Its signed proofs are used, but it counts as no replica's folder:\n"+
				"give the whole folder, with the key and the cluster file.\n", dir, source.Replica)
		case source.Retired != nil:
			printRetired(w, dir, source)
		case source.Private:
			fmt.Fprintf(w, "%s is private replica %d, and is believed.\n", dir, source.Replica)
		default:
			fmt.Fprintf(w, "%s is replica %d, and its signatures and digests are valid.\n", dir, source.Replica)
		}
	}
	fmt.Fprintf(w, "\nIn epoch %d, the log is proven up to slot %d, and certificates lead on to slot %d.\n", s.Membership.Epoch, s.Marked, s.Last)
	printPromise(w, s.Coverage(), s.Membership.Shape(), s.Marked)
	fmt.Fprintln(w)
}

func printRetired(w io.Writer, dir string, source backup.Source) {
	trust := "Only what is proven of it is believed."
	if source.Private {
		trust = "It was private, so its log is believed."
	}
	fmt.Fprintf(w, "%s is a retired replica %d, and knows nothing after slot %d, where epoch %d ended. %s\n",
		dir, source.Replica, source.Retired.End, source.Retired.Members.Epoch, trust)
}

func printPromise(w io.Writer, c backup.Coverage, shape cluster.Shape, proven wire.Slot) {
	everyQuorum := c.Holders > shape.Public
	switch {
	case everyQuorum:
		fmt.Fprintln(w, "Every commit quorum has one of these private replicas.")
	case c.LocalCommit:
		fmt.Fprintln(w, "The cluster had local commit, so writes were acknowledged before any public replica had them, and no private\n"+
			"replica's folder was read. What had not left the site is not here, and these folders cannot tell how much that is.")
	case shape.Public == 0:
		fmt.Fprintln(w, "The absent replicas could commit without these.")
	default:
		write := "An acknowledged write"
		if c.Private > 0 {
			write += " that the private folders lack"
		}
		fmt.Fprintf(w, "%s was on at least %d of the %d public replicas. Absent: %d. Lying or unreadable: up to %d.\n",
			write, c.Holders, shape.Public, c.Absent, c.Suspect)
	}
	if c.Unfinished {
		fmt.Fprintln(w, "The membership was changing, and the cluster may have gone on without these replicas.")
	}
	switch {
	case c.Unproven:
		fmt.Fprintln(w, "But the snapshot rests on the keys of an ended epoch, and on too few folders. If one of them lies, the data may be forged.")
		if c.Unproven = false; !c.Complete() {
			fmt.Fprintf(w, "And any writes that were acknowledged after slot %d may be lost.\n", proven)
		}
	case c.Complete() && (everyQuorum || c.Suspect == 0):
		fmt.Fprintln(w, "So no acknowledged write is lost.")
	case c.Complete():
		fmt.Fprintf(w, "So no acknowledged write is lost, if no more than %d lied, counting those left out.\n", c.Suspect)
	default:
		fmt.Fprintf(w, "So writes up to slot %d are all there, but any that were acknowledged after it may be lost.\n", proven)
		if c.Private > 0 && c.Private == shape.Private && !c.Unfinished {
			fmt.Fprintln(w, "These are all the private replicas, though, and in Lion and Dog one of them proposes every write. If the cluster was\n"+
				"in one of those modes, and they kept running for a few timeouts after the last write, they have them all.")
		}
	}
}
