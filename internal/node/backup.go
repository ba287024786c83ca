package node

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

// backupQueueBytes is how far a backup may run ahead of its reader.
const backupQueueBytes = 2 << 20

var (
	errNoOperator = errors.New("only an operator's key may take a backup")
	errBackingUp  = errors.New("the replica is sending another backup")
	errHungUp     = errors.New("the connection has closed")
)

func (n *Node) refuseBackup(c *client, err error) {
	c.tell(&wire.BackupPart{Refusal: clip(err.Error())})
}

// backUp streams the state to an operator, as it is once every acknowledged write has been applied.
func (n *Node) backUp(c *client) {
	switch p := n.pin.Load(); {
	case c.Role != cluster.RoleOperator:
		n.refuseBackup(c, errNoOperator)
	case p != nil && p.client == c:
		signal(p.asked)
	case !n.private():
		n.refuseBackup(c, ErrPublic)
	case !n.gate.HasRoomToRead():
		n.refuseBackup(c, errors.New("the replica is overloaded"))
	default:
		n.gate.Read(0, func() {
			if err := n.beginBackup(c); err != nil {
				n.refuseBackup(c, err)
			}
		})
	}
}

// export is the state at one slot. A capture is written only once, so a second one is taken to measure it.
type export struct {
	at             wire.Point
	measured, sent io.WriterTo
	err            error
}

func (e *executor) export() export {
	measured, err := e.backupContent()
	sent, secondErr := e.backupContent()
	return export{e.state.At(), measured, sent, cmp.Or(err, secondErr)}
}

// backupContent captures the state as every kind of backup must hold it.
func (e *executor) backupContent() (io.WriterTo, error) {
	state, err := e.state.Export()
	inherited, _ := keyring.Inherited(e.node.folder.Dir) // without it a restore says that the key is missing
	return keyring.Holder{Key: e.node.folder.Key, Inherited: inherited}.ForBackup(state), err
}

// beginBackup runs on the executor.
func (n *Node) beginBackup(c *client) error {
	if closed(c.conn.Done()) {
		return nil
	}
	if !n.backingUp.CompareAndSwap(false, true) {
		return errBackingUp
	}
	state := n.executor.export()
	n.workers.Go(func() {
		defer n.backingUp.Store(false)
		if err := n.sendBackup(c, state); err != nil {
			n.log.Warn("a backup failed", "error", err)
			n.refuseBackup(c, err)
		}
	})
	return nil
}

func (n *Node) sendBackup(c *client, state export) error {
	if state.err != nil {
		return state.err
	}
	out := &backupWriter{node: n, client: c, measuring: true}
	file := n.backupAt(state.at)
	if err := file.Write(out, state.measured); err != nil {
		return err
	}
	out.measuring = false
	buffered := bufio.NewWriterSize(out, wire.MaxBackupPartBytes)
	if err := cmp.Or(file.Write(buffered, state.sent), buffered.Flush()); err != nil {
		return err
	}
	n.log.Info("sent a backup", "slot", state.at.Slot, "bytes", out.total)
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
			w.client.tell(part)
			return nil
		}
		pace.Sleep(ctx, time.Millisecond)
	}
	return errHungUp
}
