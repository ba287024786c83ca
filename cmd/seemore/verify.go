package main

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/wire"
)

func newVerify() *cobra.Command {
	var flags seedFlags
	cmd := &cobra.Command{
		Use:   "verify FILE|DIR/replica-N",
		Short: "Check a backup, or a stopped replica's folder",
		Long: `Verify reads a backup, or the log and snapshot of a stopped replica, and checks every byte
against its checksum. It changes nothing. With --recovery it also decrypts a sealed backup.`,
		Example: "  seemore verify monday.backup\n  seemore verify prod/replica-0",
		Args:    takes("a backup or a replica's folder"),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			verify := flags.verifyBackup
			if info, err := os.Stat(args[0]); err == nil && info.IsDir() {
				verify = flags.verifyReplica
			}
			what, err := verify(args[0])
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s is intact: %s.\n", printable(args[0]), what)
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

func (f *seedFlags) verifyBackup(path string) (what string, err error) {
	_, recovery, err := f.readRecovery()
	if err != nil {
		return "", err
	}
	source, err := openBackup(path, recovery)
	if err != nil {
		return "", err
	}
	switch {
	case source.sealed && source.state != nil:
		_, err = io.Copy(io.Discard, source.state)
		source.what += ", and the recovery file decrypts it"
	case f.recovery != "":
		source.what += "; it is not sealed, so the recovery file was not tried"
	}
	return source.what, cmp.Or(err, source.file.Close())
}

// backupSource is a verified backup of either kind.
type backupSource struct {
	file   *os.File
	what   string
	at     wire.Point
	sealed bool
	state  io.Reader // nil if it is sealed and there is no key
}

func openBackup(path string, recovery ed25519.PrivateKey) (*backupSource, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	source := &backupSource{file: file}
	if err := source.read(recovery); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return source, nil
}

func (s *backupSource) read(recovery ed25519.PrivateKey) error {
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	file, err := backup.Open(s.file, info.Size())
	if errors.Is(err, backup.ErrNotABackup) {
		s.what = fmt.Sprintf("a backup from etcdctl, %d bytes", info.Size())
		if s.state, err = etcdapi.OpenBackup(s.file, info.Size()); errors.Is(err, etcdapi.ErrNotABackup) {
			err = fmt.Errorf("%w; to move in from etcd itself, use seemore import", backup.ErrNotABackup)
		}
		return err
	} else if err != nil {
		return err
	}
	s.what, s.at, s.sealed = describeBackup(file, info.Size()), file.At, file.Membership.Sealed
	if s.state, err = file.State(recovery); errors.Is(err, backup.ErrSealed) {
		return nil
	}
	return err
}
