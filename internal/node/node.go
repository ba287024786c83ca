// Package node runs a replica: it gives the deterministic core its clock, sockets and disk.
//
// One goroutine, the loop, drives the core and never waits for anything but input. Others sync
// the log, execute, write a snapshot, store and prune, and serve each peer's fetches. They hear from
// the loop through mailboxes, and answer through its inbox. docs/internals/architecture.md draws them.
package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrStopped is the cause of a node's end if nothing went wrong.
var ErrStopped = errors.New("it was told to")

// Config is what a node is told at start.
type Config struct {
	Folder   *cluster.Folder
	App      execution.Application
	Listen   string       // overrides the folder's
	Listener net.Listener // overrides both; the node closes it, unless Start fails
	Logger   *slog.Logger // nil logs nothing
	FS       storage.FS   // nil is the real one

	Application string // the name of App
	Extensions  execution.Extensions
}

// Node is a running replica. Its exported methods are safe for concurrent use.
type Node struct {
	folder   *cluster.Folder
	log      *slog.Logger
	journal  *journal.Journal
	endpoint *transport.Endpoint
	started  time.Time
	keyring  *seal.Keyring // nil but on a sealed cluster's private replica
	store    usageReporter // nil for any other application

	ctx      context.Context // ends when the node is to stop, and holds the cause
	stop     context.CancelCauseFunc
	workers  sync.WaitGroup
	done     chan struct{}
	closeErr error

	inbox        inbox
	syncs        chan struct{}
	storageTasks *mailbox[protocol.StorageTask]
	executor     *executor
	clients      clients
	gate         *admission.Gate
	barrier      barrier
	backingUp    atomic.Bool
	pin          atomic.Pointer[pin]
	chains       chains
	meter        meter
	proposed     logGauge // by other replicas
	byKey        atomic.Pointer[map[cluster.PublicKey]*peer]

	certificateWarning atomic.Pointer[string]

	// mu is held by the loop for each turn, and guards the rest.
	mu      sync.Mutex
	core    *protocol.Core
	keys    countingKeys
	members wire.Membership
	peers   []*peer          // by position; nil at this replica's
	view    *wire.ViewHeader // the latest one installed
	tasks   []task           // for the executor, at the end of the turn
	orders  []order
	offSite offSite
	// purgeAt is when to hang up on replicas that have left the membership; 0 if there are none.
	purgeAt    time.Duration
	arrivalsAt time.Duration // when the core was last told of unfinished frames
	// application is what this replica tells its peers. It is nil on a witness that has heard of none.
	application *wire.Introduction
	// standingChanged is closed at the next change of view or epoch. It is nil if nobody waits.
	standingChanged chan struct{}
}

// Start opens a replica's data folder and joins its cluster. It does not wait for the others.
func Start(config Config) (*Node, error) {
	folder := config.Folder
	if folder.Role != cluster.RoleReplica {
		return nil, fmt.Errorf("%s holds the %v's key: a replica needs a folder such as replica-0", folder.Dir, folder.Role)
	}
	logger := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	n := &Node{
		folder:       folder,
		log:          logger.With("replica", folder.Config.Replicas[folder.Index].ID),
		done:         make(chan struct{}),
		inbox:        inbox{ready: make(chan struct{}, 1)},
		syncs:        make(chan struct{}, 1),
		storageTasks: newMailbox[protocol.StorageTask](),
		keys:         countingKeys{Keys: wire.Ed25519(folder.Key)},
	}
	if config.App == nil && !n.witness() {
		return nil, errors.New("a replica needs a state machine, and got nil")
	}
	application, err := identify(config)
	if err != nil {
		return nil, err
	}
	if folder.Config.Sealed && n.private() {
		n.keyring = seal.NewKeyring(folder.Config.ID)
	}
	n.executor = newExecutor(n, config.App)
	n.store, _ = config.App.(usageReporter)
	if err := n.recover(cmp.Or(config.FS, storage.OS())); err != nil {
		return nil, err
	}
	if err = n.loadApplication(application); err == nil {
		err = n.extend(config.Extensions)
	}
	if err != nil {
		return nil, errors.Join(err, n.journal.Close())
	}
	if err := n.listen(config); err != nil {
		return nil, errors.Join(err, n.journal.Close())
	}
	n.run()
	return n, nil
}

func (n *Node) recover(fs storage.FS) error {
	var random [24]byte
	_, _ = rand.Read(random[:]) // it never fails
	members, err := n.loadChain()
	if err != nil {
		return err
	}
	identity := wire.Identity{Cluster: members.ID, Key: n.keys.Public(), Incarnation: binary.BigEndian.Uint64(random[16:])}
	j, past, err := journal.Open(fs, n.folder.DataDir(), identity, members.Epoch, journal.Options{})
	if err != nil {
		return err
	}
	n.journal = j
	config := protocol.Config{
		Membership: members, Began: n.chains.latest.Load().Last(),
		Keys: &n.keys, Boot: wire.ClientID(random[:16]), Limits: protocol.DefaultLimits(),
	}
	if n.core, err = protocol.New(config, past, host{n}); err != nil {
		return errors.Join(fmt.Errorf("%s: %w", n.folder.DataDir(), err), j.Close())
	}
	n.members, n.view = n.core.Membership(), n.core.Status().View
	if err := cmp.Or(chain.CheckEdits(n.folder, n.members), n.loadKeyring()); err != nil {
		return errors.Join(err, j.Close())
	}
	n.recoverChain()
	return nil
}

func (n *Node) listen(config Config) (err error) {
	n.endpoint, err = transport.NewEndpoint(transport.Config{
		Cluster: n.members.ID, Key: n.folder.Key,
		Listen: cmp.Or(config.Listen, n.ListenAddress()), Listener: config.Listener,
		Members: transportMembers(n.members),
		Chain:   lookups{n},
		Limits:  transport.Limits{BulkFrameBytes: wire.MaxItemBytes + 1<<10},
		Logger:  n.log,
		Handler: transport.Handler{
			PeerFrame: n.onPeerFrame, PeerWaste: n.onPeerWaste, PeerUp: n.onPeerUp, PeerDown: n.onPeerDown,
			ClientOpen: n.onClientOpen, ClientFrame: n.onClientFrame, ClientClose: n.onClientClose,
		},
	})
	return err
}

func (n *Node) run() {
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.started = time.Now()
	n.gate = admission.New(admission.Config{
		Core: n.core, Keys: n.Keys(), Query: n.executor.state.QueryFrom, Limits: admission.DefaultLimits(),
		Keyring: n.keyring, KeyringKey: n.folder.Key, Random: rand.Reader,
	})
	n.seatPeers(n.members)
	status := n.core.Status()
	n.log.Info("replica started", "address", n.endpoint.Addr().String(), "epoch", n.members.Epoch, "timeout", n.members.Timeout,
		"checkpoint", status.Stable, "committed", status.Committed.Slot)
	if timeout := n.members.Timeout; n.private() {
		n.workers.Go(func() { n.watchLoad(timeout / 2) })
	}
	for _, work := range []func(){n.loop, n.syncLog, n.runStorageTasks, n.keepFolder, n.executor.run} {
		n.workers.Go(work)
	}
	n.endpoint.Start()
	context.AfterFunc(n.ctx, n.tearDown)
}

func (n *Node) tearDown() {
	if err := context.Cause(n.ctx); !errors.Is(err, ErrStopped) {
		n.log.Error("replica stopped", "error", err)
	}
	n.endpoint.Close()
	n.workers.Wait()
	n.closeErr = n.journal.Close()
	n.clients.hangUp(context.Cause(n.ctx))
	close(n.done)
}

// Close stops the node. A primary hands over first, and replies get a moment to go out.
func (n *Node) Close() error {
	var timeout time.Duration
	n.post(n.core.Leave)
	n.locked(func() { timeout = n.members.Timeout })
	ctx, cancel := context.WithTimeout(n.ctx, 2*timeout)
	defer cancel()
	n.await(ctx, func() bool { return !n.core.CanHandOver() })

	var committed wire.Slot
	n.locked(func() { committed = n.core.Status().Committed.Slot })
	ctx, cancel = context.WithTimeout(n.ctx, timeout/4)
	defer cancel()
	n.await(ctx, func() bool { return n.executed().Slot >= committed })
	return n.Crash()
}

// Crash stops the node without a word to anyone, and drops the records that are not yet written.
func (n *Node) Crash() error {
	n.stop(ErrStopped)
	<-n.done
	return n.closeErr
}

// await polls, which keeps a check that is seldom needed off the loop's path.
func (n *Node) await(ctx context.Context, condition func() bool) {
	for met := false; ctx.Err() == nil; pace.Sleep(ctx, time.Millisecond) {
		if n.locked(func() { met = condition() }); met {
			return
		}
	}
}

func (n *Node) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

// Done is closed once the node has stopped, and has let go of its folder and port.
func (n *Node) Done() <-chan struct{} { return n.done }

// Stopped reports whether the node has stopped, or is stopping.
func (n *Node) Stopped() bool { return n.ctx.Err() != nil }

// Err returns why the node stopped by itself, or nil.
func (n *Node) Err() error {
	if err := context.Cause(n.ctx); !errors.Is(err, ErrStopped) {
		return err
	}
	return nil
}

// failDisk stops the node: after a failed write or sync, nobody knows what the disk holds.
func (n *Node) failDisk(doing string, err error) {
	if !errors.Is(err, storage.ErrDamaged) {
		err = fmt.Errorf("%w; check the disk of %s for space and faults, and start the replica again", err, n.folder.DataDir())
	}
	n.stop(fmt.Errorf("%s: %w", doing, err))
}

// private reports whether this replica is trusted, which lasts as long as its key.
func (n *Node) private() bool {
	return n.folder.Config.Replicas[n.folder.Index].Trust == cluster.Private
}

// Handle lets this module's other packages reach the node inside a public type that embeds it,
// and adds nothing to that type's public methods.
type Handle struct{ n *Node }

// Handle returns the node's handle.
func (n *Node) Handle() Handle { return Handle{n} }

func (h Handle) node() *Node { return h.n }

// Of returns the node of a value that embeds a Handle.
func Of(holder interface{ node() *Node }) *Node { return holder.node() }
