package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/backup"
)

func newSnapshot() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot save|restore",
		Short: "Back up a cluster, or seed a new one from a backup",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return usagef("snapshot needs save or restore") },
	}
	cmd.AddCommand(newSnapshotSave(), newSnapshotRestore())
	return cmd
}

func newSnapshotRestore() *cobra.Command {
	var flags seedFlags
	cmd := &cobra.Command{
		Use:   "restore FILE|- DIR",
		Short: "Seed a new cluster from a backup",
		Long: `Restore gives every replica of DIR the state in FILE. DIR must be fresh from init, and may
have any shape. FILE is from snapshot save, or from etcdctl snapshot save against seemore.
It is verified before anything is written. With - it is read from standard input, and verified
before anything is put in place.`,
		Example: "  seemore init new\n  seemore snapshot restore monday.backup new " + bumpAdvice + "\n  gunzip < monday.backup.gz | seemore snapshot restore - new",
		Args:    takes("FILE", "DIR"),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			_, recovery, err := flags.readRecovery()
			if err != nil {
				return err
			}
			source, err := openBackup(cmd, args[0], recovery)
			if err != nil {
				return err
			}
			defer func() { _ = source.Close() }()
			if source.State == nil {
				return fmt.Errorf("%s: %w: give it with --recovery", args[0], backup.ErrSealed)
			}
			target, err := flags.openTarget(args[1], source.Sealed)
			if err == nil {
				err = target.Accepts(source.Format)
			}
			if err != nil {
				return err
			}
			err = undoable(cmd, func(ctx context.Context) error { return target.Restore(ctx, source.At, source.State) })
			if err != nil {
				return err
			}
			warnOfLostPasswords(cmd.OutOrStdout(), target)
			recommendBump(cmd.OutOrStdout(), target)
			printSeeded(cmd.OutOrStdout(), args[1], target.Config())
			return nil
		}),
	}
	flags.register(cmd)
	return cmd
}
