package node

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol"
)

// post has the loop run f in its next turn.
func (n *Node) post(f func()) { n.inbox.put(input{do: f}) }

func (n *Node) now() time.Duration { return time.Since(n.started) }

func (n *Node) loop() {
	interval := protocol.TickInterval(n.folder.Config.Timeout)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var inputs []input
	for n.ctx.Err() == nil {
		inputs = n.inbox.take(inputs)
		if next := n.turn(inputs); next != interval {
			interval = next
			ticker.Reset(interval)
		}
		select {
		case <-n.inbox.ready:
		case <-ticker.C:
		case <-n.ctx.Done():
		}
	}
}

// turn gives the core a group of inputs, and returns how soon it needs the next tick.
func (n *Node) turn(inputs []input) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := n.now()
	n.core.Tick(now)
	n.executor.report(n.core)
	n.reportArrivals()
	for i := range inputs {
		n.handle(&inputs[i])
	}
	n.admitBarrier()
	n.serveOffSite()
	n.warnOfOffSite(now)
	n.gate.Flush()
	if len(n.tasks) > 0 {
		n.executor.tasks.put(n.tasks...)
		clear(n.tasks)
		n.tasks = n.tasks[:0]
	}
	n.purgeRetired(now)
	return protocol.TickInterval(n.members.Timeout)
}

func (n *Node) handle(in *input) {
	switch {
	case in.do != nil:
		in.do()
	case in.peer != nil:
		n.handlePeer(in.peer, in.frame)
	default:
		n.gate.Handle(&in.client.Client, in.frame, in.bytes)
		return // the gate releases it
	}
	n.inbox.release(in)
}

// syncLog makes records durable, as many at a time as have gathered.
func (n *Node) syncLog() {
	for wait(n.syncs, n.ctx.Done()) {
		links := n.chains.latest.Load()
		synced, err := n.meteredFlush()
		if err != nil {
			n.failDisk("writing the log", err)
			return
		}
		n.chains.synced(links)
		n.post(func() { n.core.Synced(synced) })
	}
}
