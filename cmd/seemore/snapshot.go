package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/backup/detect"
	"github.com/seemore-smr/seemore/internal/storage"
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

func newSnapshotSave() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "save FILE",
		Short: "Back up a running cluster",
		Long: `Save streams the state, with every write that was acknowledged before it began. It comes
from a private replica or, if the cluster has none, from m+1 public ones that agree.
FILE appears, or is replaced, only once it is whole and verified.
A sealed cluster's backup is sealed too. --timeout bounds each silence, not the whole.`,
		Example:           "  seemore snapshot save monday.backup --cluster prod/admin",
		Args:              takes("FILE"),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		dir, err := flags.folder(cmd)
		if err != nil {
			return err
		}
		folder, err := cluster.Open(dir)
		if err != nil {
			return err
		}
		return undoable(cmd, func(ctx context.Context) error {
			return save(ctx, cmd, admin.Backup{Folder: folder, Timeout: flags.timeout}, args[0])
		})
	})
	return cmd
}

func save(ctx context.Context, cmd *cobra.Command, download admin.Backup, path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer func() { _, _ = draft.Close(), os.Remove(draft.Name()) }() // gone by then, if all went well
	var size int64
	var bar progress
	download.Begin = func(total int64) (io.Writer, error) {
		size = total
		bar.start(cmd, total, "saving")
		return io.MultiWriter(io.NewOffsetWriter(draft, 0), &bar), draft.Truncate(0)
	}
	err = download.Run(ctx)
	if bar.clear(); err != nil {
		return fmt.Errorf("nothing was saved: %w", cmp.Or(context.Cause(ctx), err))
	}
	file, err := backup.Open(draft, size)
	if err = cmp.Or(err, draft.Sync(), context.Cause(ctx)); err != nil {
		return fmt.Errorf("nothing was saved: %w", err)
	}
	if err := cmp.Or(os.Rename(draft.Name(), path), storage.OS().SyncDir(filepath.Dir(path))); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Saved and verified %s: %s.\n", printable(path), file.Describe(size))
	return nil
}

func newSnapshotRestore() *cobra.Command {
	var flags seedFlags
	cmd := &cobra.Command{
		Use:   "restore FILE DIR",
		Short: "Seed a new cluster from a backup",
		Long: `Restore gives every replica of DIR the state in FILE. DIR must be fresh from init, and may
have any shape. FILE is from snapshot save, or from etcdctl snapshot save against seemore.
It is verified before anything is written.`,
		Example: "  seemore init new\n  seemore snapshot restore monday.backup new",
		Args:    takes("FILE", "DIR"),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			_, recovery, err := flags.readRecovery()
			if err != nil {
				return err
			}
			source, err := detect.Open(args[0], recovery)
			if err != nil {
				return err
			}
			defer func() { _ = source.Close() }()
			if source.State == nil {
				return fmt.Errorf("%s: %w: give it with --recovery", args[0], backup.ErrSealed)
			}
			target, err := flags.openTarget(args[1], source.Sealed)
			if err != nil {
				return err
			}
			err = undoable(cmd, func(ctx context.Context) error { return target.Restore(ctx, source.At, source.State) })
			if err != nil {
				return err
			}
			printSeeded(cmd.OutOrStdout(), args[1], target.Config())
			return nil
		}),
	}
	flags.register(cmd)
	return cmd
}
