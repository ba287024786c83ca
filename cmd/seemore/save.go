package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/backup"
)

func newSnapshotSave() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "save FILE|-",
		Short: "Back up a running cluster",
		Long: `Save streams the state, with every write that was acknowledged before it began. It comes
from a private replica or, if the cluster has none, from m+1 public ones that agree.
FILE appears, or is replaced, only once it is whole and verified. With - the backup goes to
standard output, and the exit code tells whether it is whole.
A sealed cluster's backup is sealed too. --timeout bounds each silence, not the whole.`,
		Example: `  seemore snapshot save monday.backup --cluster prod/admin
  seemore snapshot save - | gzip > monday.backup.gz`,
		Args:              takes("FILE"),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if flags.timeout <= 0 {
			return usagef("--timeout must be above zero")
		}
		dir, err := flags.folder(cmd)
		if err != nil {
			return err
		}
		folder, err := cluster.Open(dir)
		if err != nil {
			return err
		}
		download := admin.Backup{Folder: folder, Timeout: flags.timeout}
		if namesStandardOutput(args[0]) {
			return saveToPipe(cmd, download)
		}
		return undoable(cmd, func(ctx context.Context) error { return saveToFile(ctx, cmd, download, args[0]) })
	})
	return cmd
}

// namesStandardOutput also knows /dev/stdout, a link that a saved file must not replace.
func namesStandardOutput(path string) bool {
	named, err := os.Stat(path)
	out, outErr := os.Stdout.Stat()
	return path == standardStream || err == nil && outErr == nil && os.SameFile(named, out)
}

func saveToFile(ctx context.Context, cmd *cobra.Command, download admin.Backup, path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; to write to a pipe or a device, give - and redirect the output", path)
	}
	draft, err := backup.NewDraft(path)
	if err != nil {
		return err
	}
	defer draft.Close()
	var bar progress
	download.Begin = func(total int64) (io.Writer, error) {
		bar.start(cmd, total, "saving")
		return io.MultiWriter(draft, &bar), draft.Reset()
	}
	var what string
	err = download.Run(ctx)
	if bar.clear(); err == nil {
		what, err = draft.Publish(ctx)
	}
	if err != nil {
		return fmt.Errorf("nothing was saved: %w", cmp.Or(context.Cause(ctx), err))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Saved and verified %s: %s.\n", printable(path), what)
	return nil
}

func saveToPipe(cmd *cobra.Command, download admin.Backup) error {
	if isTerminal(os.Stdout) {
		return usagef("a backup is not text, and standard output is a terminal: redirect it, or name a file")
	}
	var relay *backup.Relay
	var size int64
	var bar progress
	download.Begin = func(total int64) (io.Writer, error) {
		if relay != nil {
			return nil, errors.New("it cannot take over, since a pipe cannot be rewound")
		}
		size, relay = total, backup.NewRelay(cmd.OutOrStdout(), total)
		bar.start(cmd, total, "saving")
		return io.MultiWriter(relay, &bar), nil
	}
	err := download.Run(cmd.Context())
	if bar.clear(); err == nil {
		err = relay.Finish()
	}
	if err != nil {
		return fmt.Errorf("the output is not a whole backup: %w", err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote and verified a backup of %d bytes.\n", size)
	return nil
}
