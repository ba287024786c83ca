package seemore

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/backup"
)

// backupSilence is how long a cluster may say nothing during a backup, in its timeouts.
const backupSilence = 10

// Backup writes a backup to w, with every write that was acknowledged before the call. It is the
// file that "seemore snapshot save" makes, and needs the admin folder. After an error, what w has
// got is no backup, and [Restore] refuses it.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	if c.folder == nil {
		return errors.New("a replica's own client cannot take a backup: dial the admin folder")
	}
	var relay *backup.Relay
	err := admin.Backup{
		Folder: c.folder, Timeout: backupSilence * max(c.inner.Membership().Timeout, time.Second),
		Begin: func(size int64) (io.Writer, error) {
			if relay != nil {
				return nil, errors.New("it cannot take over a backup that another has begun")
			}
			relay = backup.NewRelay(w, size)
			return relay, nil
		},
	}.Run(ctx)
	if err != nil {
		return err
	}
	return relay.Finish()
}

// RestoreOptions are needed only for the backup of a sealed cluster.
type RestoreOptions struct {
	// RecoveryKey is that cluster's, as [cluster.ReadRecovery] returns it.
	RecoveryKey ed25519.PrivateKey
	// Unseal lets the data go into an open cluster, whose public replicas can read it.
	Unseal bool
}

// Restore gives every replica of a new cluster the state in a backup. dir must be fresh from
// [cluster.Init] or "seemore init", and may have any shape. The backup is verified before anything
// is put in place: after an error, the cluster is as it was.
func Restore(ctx context.Context, dir string, from io.Reader, opts RestoreOptions) error {
	if n := len(opts.RecoveryKey); n != 0 && n != ed25519.PrivateKeySize {
		return fmt.Errorf("a recovery key has %d bytes, not %d", ed25519.PrivateKeySize, n)
	}
	file, state, err := backup.OpenStream(backup.NewChecked(from), opts.RecoveryKey)
	if err != nil {
		return err
	}
	if state == nil {
		return fmt.Errorf("%w: set RecoveryKey", backup.ErrSealed)
	}
	target, err := backup.OpenTarget(dir)
	if err != nil {
		return err
	}
	if file.Membership.Sealed && !target.Config().Sealed && !opts.Unseal {
		return fmt.Errorf("the data is sealed and %s is an open cluster: make a sealed one, or set Unseal", dir)
	}
	if err := target.Accepts(file.Membership.Format); err != nil {
		return err
	}
	return target.Restore(ctx, file.At, state)
}
