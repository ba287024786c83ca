package node

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// chains is the chain of memberships on its way from the core to the folder. The folder never
// gets ahead of the log: replicas that all woke in an epoch without its certificate could not begin it.
type chains struct {
	latest, durable atomic.Pointer[chain.Chain]
	saves           chan struct{}
	retire          sync.Once
}

// loadChain returns the latest membership that the folder knows.
func (n *Node) loadChain() (wire.Membership, error) {
	c, err := chain.Load(n.folder)
	if err != nil {
		return wire.Membership{}, err
	}
	if _, member := c.Head().Position(n.keys.Public()); !member {
		return wire.Membership{}, fmt.Errorf("%s: %w", n.folder.Dir, retired(c.Head()))
	}
	n.chains.saves = make(chan struct{}, 1)
	n.chains.latest.Store(c)
	n.chains.durable.Store(c)
	return c.Head(), nil
}

func retired(members wire.Membership) error {
	return fmt.Errorf("%w since epoch %d", protocol.ErrRetired, members.Epoch)
}

// recoverChain adds the certificates that the log has and the folder lacks, and saves the chain.
func (n *Node) recoverChain() {
	c := n.chains.latest.Load()
	for _, certificate := range n.core.Chain() {
		if certificate.Epoch != c.Head().Epoch {
			continue
		}
		if next, err := wire.DecodeMembership(certificate.Next); err == nil {
			c = c.With(certificate, next)
		}
	}
	if c.Head().Epoch != n.members.Epoch {
		c = chain.New(n.members)
	}
	n.chains.latest.Store(c)
	n.chains.durable.Store(c)
	// A folder that has no chain yet gets one here, before the replica says anything.
	n.saveChain(c)
	if file := n.folder.Config; file.Epoch < n.members.Epoch && file.Timeout != n.members.Timeout {
		n.log.Warn("the cluster file is of an earlier epoch, so its timeout is not used", "file_epoch", file.Epoch, "timeout", n.members.Timeout)
	}
}

// extend follows the core into an epoch, after the core has queued the certificate for the log.
func (l *chains) extend(certificate *wire.EpochCertificate, next wire.Membership) {
	if c := l.latest.Load(); c.Head().Epoch == certificate.Epoch {
		l.latest.Store(c.With(certificate, next))
	} else {
		l.latest.Store(chain.New(next))
	}
}

// synced says that the log holds c's certificates.
func (l *chains) synced(c *chain.Chain) {
	if l.durable.Swap(c) != c {
		signal(l.saves)
	}
}

// keepFolder rewrites the cluster file. A folder may be read-only, since the log has the certificates too.
//
// It first lets the epoch's first view begin. Writes stand still until then, and the view's syncs
// would wait behind those of the files.
func (n *Node) keepFolder() {
	for wait(n.chains.saves, n.ctx.Done()) {
		ctx, cancel := context.WithTimeout(n.ctx, n.Membership().Timeout/4)
		n.await(ctx, func() bool { return n.view != nil })
		cancel()
		n.saveChain(n.chains.durable.Load())
	}
}

func (n *Node) saveChain(c *chain.Chain) {
	if err := c.SaveFor(n.folder.Dir, n.keys.Public()); err != nil {
		n.log.Warn("cannot bring the cluster file up to date; the replica goes by its log", "error", err)
	}
}

// ListenAddress returns where the folder says to bind, which follows a replica that has moved.
func (n *Node) ListenAddress() string {
	if n.folder.Listen != n.folder.Config.Replicas[n.folder.Index].Address {
		return n.folder.Listen
	}
	members := n.Membership()
	self, _ := members.Position(n.keys.Public())
	return members.Replicas[self].Address
}

// Membership returns the current one.
func (n *Node) Membership() wire.Membership { return n.chains.latest.Load().Head() }

// lookups is the node's side of the transport's chain lookups.
type lookups struct{ *Node }

// Epoch returns the current one.
func (l lookups) Epoch() uint64 { return l.Membership().Epoch }

// Certificates returns what the holder of key may see.
func (l lookups) Certificates(key cluster.PublicKey, from uint64) [][]byte {
	return l.chains.latest.Load().Certificates(key, from)
}

// Follow verifies a certificate before the loop sees it, so that a stranger costs the loop nothing.
func (l lookups) Follow(data []byte) bool {
	c := l.chains.latest.Load()
	certificate, err := chain.Decode(data)
	if err != nil || certificate.Epoch < c.Head().Epoch {
		return err == nil
	}
	next, err := c.Head().Follow(l.Keys(), certificate)
	if err != nil {
		return false
	}
	if _, member := next.Position(l.Keys().Public()); !member {
		l.chains.retire.Do(func() { l.workers.Go(func() { l.retire(c.With(certificate, next), certificate) }) })
		return false
	}
	learnt := make(chan struct{})
	l.post(func() {
		l.core.Learn(certificate)
		close(learnt)
	})
	return wait(learnt, l.ctx.Done())
}

// retire stops a replica that its successors have already shut out, so that the core would wait
// in vain to see them move on. It gets a moment to pass the certificate to any that still listen.
func (n *Node) retire(c *chain.Chain, certificate *wire.EpochCertificate) {
	n.post(func() { n.core.Learn(certificate) })
	n.saveChain(c)
	pace.Sleep(n.ctx, c.Head().Timeout)
	n.stop(retired(c.Head()))
}
