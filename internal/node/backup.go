package node

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

// backupQueueBytes is how far a backup may run ahead of its reader.
const backupQueueBytes = 2 << 20

// backUp streams the state to an operator, as it is once every acknowledged write has been applied.
func (n *Node) backUp(c *client) {
	refuse := func(err error) { n.clients.tell(c, &wire.BackupPart{Refusal: clip(err.Error())}) }
	switch {
	case c.role != cluster.RoleOperator:
		refuse(errors.New("only an operator's key may take a backup"))
	case !n.private():
		refuse(ErrPublic)
	case !n.reads.hasRoom():
		refuse(errors.New("the replica is overloaded"))
	default:
		n.read(0, func() {
			if err := n.beginBackup(c); err != nil {
				refuse(err)
			}
		})
	}
}

// beginBackup runs on the executor. A capture is written only once, so a second one is taken to
// measure the file.
func (n *Node) beginBackup(c *client) error {
	if closed(c.conn.Done()) {
		return nil
	}
	if !n.backingUp.CompareAndSwap(false, true) {
		return errors.New("the replica is sending another backup")
	}
	at := n.executor.state.At()
	measured, err := n.executor.state.Export()
	sent, secondErr := n.executor.state.Export()
	if err = cmp.Or(err, secondErr); err != nil {
		n.backingUp.Store(false)
		return err
	}
	n.workers.Go(func() {
		defer n.backingUp.Store(false)
		if err := n.sendBackup(c, at, measured, sent); err != nil {
			n.log.Warn("a backup failed", "error", err)
			n.clients.tell(c, &wire.BackupPart{Refusal: clip(err.Error())})
		}
	})
	return nil
}

func (n *Node) sendBackup(c *client, at wire.Point, measured, sent io.WriterTo) error {
	out := &backupWriter{node: n, client: c, measuring: true}
	// The keyring may move on meanwhile, and the file's membership must open what it holds.
	file := backup.Writer{At: at, Keyring: n.keyring}
	n.locked(func() {
		if file.Membership = n.members; n.keyring != nil {
			file.Generation = n.keyring.Current()
		}
	})
	if err := file.Write(out, measured); err != nil {
		return err
	}
	out.measuring = false
	buffered := bufio.NewWriterSize(out, wire.MaxBackupPartBytes)
	if err := cmp.Or(file.Write(buffered, sent), buffered.Flush()); err != nil {
		return err
	}
	n.log.Info("sent a backup", "slot", at.Slot, "bytes", out.total)
	return nil
}

type backupWriter struct {
	node      *Node
	client    *client
	measuring bool
	total     uint64
	toldAt    time.Time
}

func (w *backupWriter) Write(p []byte) (int, error) {
	if w.measuring {
		w.total += uint64(len(p))
		if time.Since(w.toldAt) < time.Second {
			return len(p), nil
		}
		// An empty part shows the operator that the replica is at work.
		w.toldAt = time.Now()
		return len(p), w.send(&wire.BackupPart{})
	}
	for at := 0; at < len(p); at += wire.MaxBackupPartBytes {
		if err := w.send(&wire.BackupPart{TotalBytes: w.total, Data: p[at:min(len(p), at+wire.MaxBackupPartBytes)]}); err != nil {
			return at, err
		}
	}
	return len(p), nil
}

func (w *backupWriter) send(part *wire.BackupPart) error {
	conn, ctx := w.client.conn, w.node.ctx
	for !closed(conn.Done()) && ctx.Err() == nil {
		if conn.QueuedBytes() < backupQueueBytes {
			w.node.clients.tell(w.client, part)
			return nil
		}
		pace.Sleep(ctx, time.Millisecond)
	}
	return errors.New("the connection has closed")
}
