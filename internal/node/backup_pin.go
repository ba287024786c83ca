package node

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// pin is a backup in a cluster without private replicas. The operator believes only a state that
// several replicas offer, so all capture theirs at one slot: the first with a request from caller.
type pin struct {
	client   *client
	caller   wire.Caller
	passed   bool // the executor's own
	captured chan export
	asked    chan struct{}
}

func (n *Node) pinBackup(c *client, id wire.ClientID) {
	switch {
	case c.Role != cluster.RoleOperator:
		n.refuseBackup(c, errNoOperator)
	case n.members.Shape().Private > 0:
		n.refuseBackup(c, errors.New("this cluster's backups come from its private replicas"))
	case !n.backingUp.CompareAndSwap(false, true):
		n.refuseBackup(c, errBackingUp)
	default:
		p := &pin{client: c, caller: wire.Caller{Author: c.Key, Client: id}, captured: make(chan export, 1), asked: make(chan struct{}, 1)}
		n.pin.Store(p)
		c.tell(&wire.BackupPart{})
		n.workers.Go(func() {
			defer n.backingUp.Store(false)
			defer n.pin.Store(nil)
			// The operator hangs up on all but the fastest.
			if err := n.servePin(p); err != nil && !errors.Is(err, errHungUp) {
				n.log.Warn("a backup failed", "error", err)
				n.refuseBackup(c, err)
			}
		})
	}
}

// asksForPinned reports whether m asks for the state that was captured for c. That holds in any
// epoch: if honest replicas refused it after a change of membership, a liar would set the pace.
func (n *Node) asksForPinned(c *client, m wire.Message) bool {
	_, asks := m.(*wire.BackupAsk)
	p := n.pin.Load()
	return asks && p != nil && p.client == c
}

// captureIfPinned runs on the executor, after each slot.
func (n *Node) captureIfPinned(batch []byte) {
	p := n.pin.Load()
	if p == nil || p.passed {
		return
	}
	requests, _ := wire.ParseBatch(batch) // it has just been applied
	if p.passed = slices.ContainsFunc(requests, func(r wire.Request) bool { return r.Caller == p.caller }); p.passed {
		p.captured <- n.executor.export()
	}
}

func (n *Node) servePin(p *pin) error {
	state, err := whileConnected(n, p.client, p.captured)
	if err = cmp.Or(err, state.err); err != nil {
		return err
	}
	out, offer := &backupWriter{node: n, client: p.client, measuring: true}, &wire.BackupOffer{At: state.at}
	err = inParts(state.measured, func(part []byte) error {
		if len(offer.Parts) == wire.MaxBackupParts {
			return errors.New("the state is over 64 GiB")
		}
		offer.Parts = append(offer.Parts, wire.Hash(part))
		_, err := out.Write(part)
		return err
	})
	if err != nil {
		return err
	}
	offer.SizeBytes, out.measuring = out.total, false
	p.client.tell(offer)
	if _, err := whileConnected(n, p.client, p.asked); err != nil {
		return err
	}
	return inParts(state.sent, func(part []byte) error {
		_, err := out.Write(part)
		return err
	})
}

func whileConnected[T any](n *Node, c *client, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
		return value, nil
	case <-c.conn.Done():
	case <-n.ctx.Done():
	}
	return value, errHungUp
}

// inParts cuts a state at the same places on every replica, however the application writes it.
func inParts(state io.WriterTo, each func(part []byte) error) error {
	w := &partWriter{part: make([]byte, 0, wire.MaxBackupPartBytes), each: each}
	if _, err := state.WriteTo(w); err != nil || len(w.part) == 0 {
		return err
	}
	return each(w.part)
}

type partWriter struct {
	part []byte
	each func([]byte) error
}

func (w *partWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		n := min(len(p)-written, cap(w.part)-len(w.part))
		w.part, written = append(w.part, p[written:written+n]...), written+n
		if len(w.part) == cap(w.part) {
			err, w.part = w.each(w.part), w.part[:0]
		}
	}
	return written, err
}
