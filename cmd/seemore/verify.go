package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/backup"
)

func newVerify() *cobra.Command {
	var flags seedFlags
	cmd := &cobra.Command{
		Use:   "verify FILE|-|DIR/replica-N",
		Short: "Check a backup, or a stopped replica's folder",
		Long: `Verify reads a backup, or the log and snapshot of a stopped replica, and checks every byte
against its checksum. It changes nothing. With --recovery it also decrypts a sealed backup.`,
		Example: "  seemore verify monday.backup\n  seemore verify prod/replica-0",
		Args:    takes("a backup or a replica's folder"),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			name := args[0]
			verify := func(path string) (string, error) { return flags.verifyBackup(cmd, path) }
			if name == standardStream {
				name = "Standard input"
			} else if info, err := os.Stat(name); err == nil && info.IsDir() {
				verify = flags.verifyReplica
			}
			what, err := verify(args[0])
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s is intact: %s.\n", printable(name), what)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&flags.recovery, "recovery", "", "a sealed cluster's recovery `FILE`")
	return cmd
}

func (f *seedFlags) verifyReplica(dir string) (what string, err error) {
	what, err = verifyFolder(dir)
	if f.recovery != "" {
		what += "; it is not a backup, so the recovery file was not tried"
	}
	return what, err
}

func verifyFolder(dir string) (what string, err error) {
	folder, err := backup.OpenFolder(dir)
	if errors.Is(err, backup.ErrUnused) {
		return "no replica has run on it", nil
	} else if err != nil {
		return "", err
	}
	what = fmt.Sprintf("a replica of cluster %v with its log up to slot %d", folder.Identity.Cluster, folder.Committed())
	if folder.Checkpoint.IsCheckpoint() {
		what += fmt.Sprintf(", and a snapshot at slot %d", folder.Checkpoint.Slot)
	}
	return what, cmp.Or(folder.Verify(folder.Committed()), folder.Close())
}

func (f *seedFlags) verifyBackup(cmd *cobra.Command, path string) (what string, err error) {
	_, recovery, err := f.readRecovery()
	if err != nil {
		return "", err
	}
	source, err := openBackup(cmd, path, recovery)
	if err != nil {
		return "", err
	}
	what, err = source.Verify()
	switch {
	case source.Sealed && source.State != nil:
		what += ", and the recovery file decrypts it"
	case f.recovery != "":
		what += "; it is not sealed, so the recovery file was not tried"
	}
	return what, cmp.Or(err, source.Close())
}
