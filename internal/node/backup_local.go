package node

import (
	"context"
	"io"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/wire"
)

// WriteBackup writes a backup file with every write that was acknowledged before the call. It
// needs a private replica and a quorum. ctx bounds the wait for those, and only w can end the rest.
func (n *Node) WriteBackup(ctx context.Context, w io.Writer) error {
	// Barriers share one read, so tries that give up while there is no quorum leave nothing queued.
	if err := n.Barrier(ctx); err != nil {
		return err
	}
	var state export
	captured := make(chan struct{})
	n.post(func() {
		n.gate.Read(0, func() {
			defer close(captured)
			state.at = n.executor.state.At()
			state.sent, state.err = n.executor.backupContent()
		})
	})
	if err := n.awaitClosed(ctx, captured); err != nil {
		return err
	}
	if state.err != nil {
		return state.err
	}
	return n.backupAt(state.at).Write(w, state.sent)
}

// backupAt describes the backup of a state that has been captured. The keyring may move on while
// it is written, and the file's membership must open what it holds.
func (n *Node) backupAt(at wire.Point) backup.Writer {
	file := backup.Writer{At: at, Keyring: n.keyring}
	n.locked(func() {
		if file.Membership = n.members; n.keyring != nil {
			file.Generation = n.keyring.Current()
		}
	})
	return file
}
