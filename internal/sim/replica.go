package sim

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

const dataDir = "data"

// replica is a machine: an identity and a disk, on which processes come and go.
type replica struct {
	world  *World
	member cluster.Replica
	keys   wire.Keys
	folder wire.Membership
	fs     *memfs.FS
	index  int // among the endpoints

	database database

	incarnation   uint64
	lying         bool // the checkers ignore it, and it may be accused
	twinned, twin bool // its identity runs on two machines, and this is the second
	notYetMember  bool // its epoch is not yet in force

	process     *process // nil while it is down
	gone        bool     // it never starts again, and counts against the bounds; it may still run, if it is sick
	pausedUntil time.Duration
	clockRate   float64
	slowness    [workerKinds]time.Duration
	early       earlyFrames
	sickDisk    bool // a disk error is expected, and stops the process
	drifted     bool // its state was damaged on purpose, so its snapshots differ
}

func (w *World) addReplica(id int, trust cluster.Trust, keys wire.Keys) *replica {
	r := &replica{world: w, keys: keys, fs: memfs.New(dataDir), clockRate: 1, index: w.endpointsMade}
	w.endpointsMade++
	r.member = cluster.Replica{ID: id, Trust: trust, Key: keys.Public(), Address: fmt.Sprintf("replica-%d:1", len(w.replicas))}
	w.replicas = append(w.replicas, r)
	return r
}

func (r *replica) String() string {
	if r.twin {
		return fmt.Sprint("r", r.member.ID, "'")
	}
	return fmt.Sprint("r", r.member.ID)
}

func (r *replica) ordinal() int { return r.index }

func (r *replica) private() bool { return r.member.Trust == cluster.Private }

func (r *replica) inPublicCloud() bool { return !r.private() }

func (r *replica) listening() bool { return r.process != nil }

func (r *replica) start() {
	w := r.world
	if r.process != nil || r.gone || r.notYetMember {
		return
	}
	w.logf("%v starts", r)
	identity := wire.Identity{Cluster: r.folder.ID, Key: r.member.Key, Incarnation: w.rng.Uint64()}
	if r.lying {
		identity.Incarnation = 1 // so that twins and empty disks pass for one
	}
	log, past, err := journal.Open(r.fs, dataDir, identity, r.folder.Epoch, w.plan.Journal)
	if err != nil {
		r.diskFailed(err)
		return
	}
	r.incarnation = past.Identity.Incarnation
	p := &process{replica: r, journal: log, lastRead: w.now}
	p.app = &counter{applied: func(position uint64, op operationID) { w.check.applied(r, position, op) }, extraBytes: w.stateBytes}
	p.makeExecutor()
	config := protocol.Config{Membership: r.folder, Keys: r.keys, Limits: w.plan.Core, Asserts: true}
	if before := int(r.folder.Epoch) - 2; before >= 0 && before < len(w.chain) && !w.foldersLackChain {
		config.Began = w.chain[before]
	}
	binary.BigEndian.PutUint64(config.Boot[:], w.rng.Uint64())
	r.process, p.starting, p.run = p, true, config.Boot
	if p.core, err = protocol.New(config, past, p); err != nil {
		if r.process = nil; !w.retire(r, err) {
			w.failf("recovery: %v cannot start: %w", r, err)
		}
		return
	}
	p.starting = false
	p.checkHeld()
	p.meet(p.core.Membership())
	p.openGate()
	p.tick()
	w.linksChanged(r, true)
	p.testMemory()
}

// stop ends the process. With a loss of power, the group that was being synced is torn.
func (r *replica) stop(powerLoss bool) {
	w, p := r.world, r.process
	if p == nil {
		return
	}
	w.logf("%v stops, power loss %v", r, powerLoss)
	r.process, r.pausedUntil = nil, 0
	w.net.disconnect(r)
	if p.syncing && w.chance(0.5) {
		r.fs.FailAt(1 + w.rng.IntN(4))
		if _, err := p.flushLog(); err != nil {
			w.Counts["torn write"]++
		}
	}
	if powerLoss {
		r.fs.Crash(w.rng.Uint64())
	} else {
		r.fs.Kill()
		w.linksChanged(r, false) // the kernel closes the sockets
	}
}

// diskFailed stops the replica, as the product does, until an operator has seen to the disk.
func (r *replica) diskFailed(err error) {
	w := r.world
	if !r.sickDisk {
		w.failf("disk: %v: %w", r, err)
		return
	}
	w.Counts["stopped by a disk error"]++
	r.stop(true)
	r.fs.Crash(w.rng.Uint64())
	r.fs.SetCapacity(0)
	r.sickDisk = false
	w.after(w.around(Timeout/2), r.start)
}

// linksChanged tells the others, as the transport would, that a replica has come or gone.
func (w *World) linksChanged(r *replica, up bool) {
	tell := func(at *replica, of *replica) {
		if p := at.process; p != nil && !w.net.cut[route{of, at}] {
			p.later(w.plan.Latency, func() {
				if position, member := p.members.Position(of.member.Key); member && up {
					p.core.LinkUp(position)
				} else if member {
					p.core.LinkDown(position)
				}
			})
		}
	}
	for _, other := range w.replicas {
		if other != r && other.process != nil {
			tell(other, r)
			tell(r, other)
		}
	}
	for _, c := range w.clients {
		w.after(w.plan.Latency, func() { c.linkChanged(r, up) })
	}
}

func (r *replica) receive(from endpoint, frame wire.Frame) {
	w, p := r.world, r.process
	switch {
	case p == nil || r.lying && w.adversary != nil && w.adversary.ignores(p, from, frame):
		return
	case r.pausedUntil > w.now:
		p.later(r.pausedUntil-w.now, func() { p.take(from, frame) })
		return
	}
	p.wake()
	p.take(from, frame)
	p.rest()
}

func (r *replica) receivePart(on lane, arrived, size int) {
	p := r.process
	from, isReplica := on.from.(*replica)
	if p == nil || !isReplica {
		return
	}
	p.input(func() {
		if position, member := p.position(from); member {
			p.arriving(position, on.bulk, arrived, size)
		}
	})
}

// arriving notes that part of a peer's frame has been read.
func (p *process) arriving(from wire.Replica, bulk bool, arrived, size int) {
	p.world.logf("  %v has %d of %d bytes from replica %d, bulk %v", p, arrived, size, from, bulk)
	p.world.Counts["frame seen to arrive in parts"]++
	p.core.Arriving(from, bulk, arrived)
}

func (p *process) take(from endpoint, frame wire.Frame) {
	p.world.logFrame(from, p.replica, frame)
	p.world.searchFrame(p.replica, frame)
	switch from := from.(type) {
	case *replica:
		if position, member := p.position(from); member {
			if w := p.world; w.plan.LateFrames && !w.net.healed {
				p.early.note(from, frame)
			}
			p.world.noteFetched(route{from, p.replica}, p.replica, frame.Message)
			p.world.audit.heard(p, position, frame)
			p.core.Receive(position, frame)
		}
	case *client:
		p.fromClient(from, frame)
	}
}

func (r *replica) receiveGarbage(from *replica) {
	if p := r.process; p != nil {
		p.input(func() {
			if position, member := p.position(from); member {
				p.core.Malformed(position)
			}
		})
	}
}
