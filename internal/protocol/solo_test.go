package protocol

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// solo is one core of a cluster of two private and four public replicas, whose peers the test plays.
// The simulator shows that a whole cluster is safe and live, which it often is though one replica
// breaks a rule, since another rule or another replica makes up for it. These tests take one rule at a time.
type solo struct {
	t      *testing.T
	core   *Core
	config Config
	clock  time.Duration

	// alive send a heartbeat ten times in each timeout. It agrees with the core, but for what says changes.
	alive wire.Set
	says  [6]func(*wire.Heartbeat)

	diskHangs, executorHangs bool

	log       []wire.Record
	records   uint64 // of this run
	syncing   bool
	applied   wire.Slot
	requests  uint64
	outputs   int // calls to the host
	sent      []sentMessage
	tasks     []Task
	diskTasks []StorageTask
}

type sentMessage struct {
	to      wire.Set
	message wire.Message
}

const (
	soloWindow, soloMarkInterval = 8, 4
	soloClient, soloOperator     = 100, 101
	milli                        = time.Millisecond
)

var soloPublics = wire.Range(2, 6)

// newSolo starts a replica of a new cluster. It has heard from nobody.
func newSolo(t *testing.T, self wire.Replica, edits ...func(*Config)) *solo {
	members := cluster.Config{
		ID: cluster.ID{1}, Epoch: 1, Crash: 1, Byzantine: 1, Mode: cluster.Lion, Timeout: time.Second, CheckpointBytes: 1 << 20,
		Clients: []cluster.PublicKey{testKeys(soloClient).Public()}, Operators: []cluster.PublicKey{testKeys(soloOperator).Public()},
	}
	for i := range 6 {
		trust := cluster.Private
		if soloPublics.Has(wire.Replica(i)) {
			trust = cluster.Public
		}
		members.Replicas = append(members.Replicas, cluster.Replica{ID: i, Trust: trust, Address: fmt.Sprint("replica.invalid:", 1+i), Key: testKeys(i).Public()})
	}
	s := &solo{t: t, alive: wire.Range(0, 6).Without(self)}
	s.config = Config{Membership: wire.Membership{Config: members}, Keys: testKeys(int(self)), Boot: wire.ClientID{1}, Limits: DefaultLimits(), Asserts: true}
	s.config.Limits.Window, s.config.Limits.MarkInterval = soloWindow, soloMarkInterval
	for _, edit := range edits {
		edit(&s.config)
	}
	s.log = []wire.Record{{Epoch: 1, Fact: &wire.Identity{Cluster: members.ID, Key: s.config.Keys.Public(), Incarnation: 1}}}
	s.restart()
	return s
}

// soloIn returns a replica that has been in view 0 for a while. Replica 0 has led it, and in Peacock 2 is the primary.
func soloIn(t *testing.T, self wire.Replica, mode cluster.Mode, edits ...func(*Config)) *solo {
	s := newSolo(t, self, append(edits, func(c *Config) { c.Membership.Mode = mode })...)
	if s.heartbeats(); self == 0 {
		s.answerViewChange(s.alive)
	} else {
		s.hear(s.newView(0, mode), 0)
	}
	if s.wait(time.Second); !s.core.active() {
		t.Fatal("view 0 has not begun")
	}
	s.sent = nil
	return s
}

func inFormat2(c *Config) { c.Membership.Format = cluster.Format2 }

func (s *solo) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *solo) recovery() *Recovery {
	past := new(Recovery)
	for _, record := range s.log {
		s.must(past.Add(record))
	}
	return past
}

// restart keeps every record.
func (s *solo) restart() {
	s.clock, s.records, s.applied, s.sent, s.tasks = 0, 0, 0, nil, nil
	s.config.Boot[1]++
	core, err := New(s.config, s.recovery(), s)
	s.must(err)
	s.core = core
	s.core.Tick(0)
	s.settle()
}

// settle lets the core, its disk and its executor do all that they can.
func (s *solo) settle() {
	for before := -1; before != s.outputs; {
		before = s.outputs
		s.core.Flush()
		if s.syncing && !s.diskHangs {
			s.syncing = false
			s.core.Synced(s.records)
		}
		if !s.executorHangs {
			s.core.Executed(s.applied)
		}
		s.core.Flush()
	}
}

func (s *solo) receive(m wire.Message, from wire.Replica) {
	s.core.Receive(from, wire.Frame{Epoch: s.core.members.Epoch, Incarnation: 1, Message: m})
}

func (s *solo) hear(m wire.Message, from ...wire.Replica) {
	for _, r := range from {
		s.receive(m, r)
	}
	s.settle()
}

func (s *solo) heartbeats() {
	c := s.core
	for r := range s.alive.All() {
		m := &wire.Heartbeat{
			Promised: c.promise.View, View: c.installed(), Joined: true, Committed: c.committed(), Mark: c.mark.Slot, Stable: c.stableInEpoch(),
			Hears: c.everyone, Clock: s.clock, Echo: max(c.now-milli, 0),
		}
		if s.says[r] != nil {
			s.says[r](m)
		}
		s.receive(m, r)
	}
	s.settle()
}

func (s *solo) allSay(who wire.Set, edit func(*wire.Heartbeat)) {
	for r := range who.All() {
		s.says[r] = edit
	}
}

func (s *solo) wait(d time.Duration) { s.until(d, func() bool { return false }) }

// until returns how long it takes for something to hold, or forever if it does not within the limit.
func (s *solo) until(limit time.Duration, holds func() bool) time.Duration {
	start := s.clock
	for !holds() {
		if s.clock >= start+limit {
			return forever
		}
		s.clock += TickInterval(time.Second)
		s.core.Tick(s.clock)
		if s.settle(); s.clock%(100*milli) == 0 {
			s.heartbeats()
		}
	}
	return s.clock - start
}

const forever = time.Hour

// between is the time that a test allows.
type between struct{ least, most time.Duration }

var (
	atOnce   = between{0, 125 * milli} // with the next heartbeat
	notAtAll = between{forever, forever}
)

// expectAfter watches for three timeouts, or longer if that is expected.
func (s *solo) expectAfter(want between, holds func() bool) {
	s.t.Helper()
	if got := s.until(max(3*time.Second, want.most%forever), holds); got < want.least || got > want.most {
		s.t.Errorf("it takes %v, want %v to %v, where %v is never", got, want.least, want.most, forever)
	}
}

// sentOf returns the messages of a kind that were sent, and all their receivers.
func sentOf[M wire.Message](s *solo) (messages []M, to wire.Set) {
	for _, sent := range s.sent {
		if m, ok := sent.message.(M); ok {
			messages, to = append(messages, m), to.Or(sent.to)
		}
	}
	return messages, to
}

func hasSent[M wire.Message](s *solo) func() bool {
	return func() bool {
		messages, _ := sentOf[M](s)
		return len(messages) > 0
	}
}

func (s *solo) signer(key int) wire.Signer {
	return wire.NewSigner(testKeys(key), s.core.members.Config)
}

// newView is one that inherits nothing.
func (s *solo) newView(view wire.View, mode cluster.Mode) *wire.NewView {
	leader := s.core.leader(view)
	header := wire.ViewHeader{View: view, Policy: wire.Policy{Mode: mode, Since: wire.NoView}, Primary: leader, Turn: 2, FirstFree: 1}
	if mode != cluster.Lion {
		header.Proxies = s.core.publics
	}
	if mode == cluster.Peacock {
		header.Primary = 2
	}
	header.Signature = s.signer(int(leader)).Sign(&header)
	return &wire.NewView{ViewHeader: header, Mark: proof.Genesis()}
}

func (s *solo) answerViewChange(who wire.Set) {
	for r := range who.All() {
		s.receive(&wire.ViewChange{View: s.core.promise.View, Mark: proof.Genesis()}, r)
	}
	s.settle()
}

// request returns a new one of a kind, by the holder of a key.
func (s *solo) request(key int, kind wire.RequestKind, body []byte) wire.Request {
	s.requests++
	request, err := wire.ParseRequest(wire.Request{Kind: kind, RequestID: wire.RequestID{Sequence: s.requests}, Body: body}.Sign(s.signer(key)))
	s.must(err)
	return request
}

func (s *solo) write(bytes int) wire.Request {
	return s.request(soloClient, wire.RequestApply, make([]byte, bytes))
}

func (s *solo) submit(request wire.Request) {
	s.must(s.core.Submit(request))
	s.settle()
}

// prepare is the primary's proposal of a batch.
func (s *solo) prepare(n wire.Slot, batch []byte) *wire.Prepare {
	proposal := wire.Proposal{View: s.core.view.View, Slot: n, Digest: wire.Hash(batch)}
	signature := s.signer(int(s.core.view.Primary)).Sign(s.core.offerStatement(proposal))
	return &wire.Prepare{Offer: wire.Offer{Proposal: proposal, Signature: signature}, Batch: batch}
}

func commitOf(n wire.Slot, digest wire.Digest) *wire.Commit {
	return &wire.Commit{DigestRange: wire.DigestRange{First: n, Digests: []wire.Digest{digest}}}
}

// commitEmpty has a private peer announce so many more slots, all empty.
func (s *solo) commitEmpty(slots int) {
	for range slots {
		s.hear(commitOf(s.core.committed()+1, wire.NoOp), s.privatePeer())
	}
}

func (s *solo) privatePeer() wire.Replica {
	if s.core.self == 0 {
		return 1
	}
	return 0
}

// markAt is signed by replicas 4 and 5, for a log of empty slots.
func (s *solo) markAt(n wire.Slot, edits ...func(*wire.Claim)) wire.Mark {
	mark := wire.Mark{Claim: wire.Claim{Epoch: s.core.members.Epoch, Point: wire.Point{Slot: n}}}
	for range n {
		mark.Hash = mark.Hash.Extend(wire.NoOp)
	}
	for _, edit := range edits {
		edit(&mark.Claim)
	}
	for _, r := range []wire.Replica{4, 5} {
		mark.Signatures = append(mark.Signatures, wire.Signed{Signer: r, Signature: s.signer(int(r)).Sign(&mark.Claim)})
	}
	return mark
}

// soloChunk is the one chunk of every snapshot, and soloManifest names it.
var (
	soloChunk    = []byte("state")
	soloManifest = func() []byte { digest := wire.Hash(soloChunk); return digest[:] }()
)

func asCheckpoint(c *wire.Claim) {
	c.State, c.SizeBytes = wire.Hash(soloManifest), uint64(len(soloChunk))
}

// checkpoint commits up to a slot, and makes a snapshot there stable.
func (s *solo) checkpoint(n wire.Slot, edits ...func(*wire.Claim)) {
	s.commitEmpty(int(n - s.core.committed()))
	mark := s.markAt(n, slices.Insert(edits, 0, asCheckpoint)...)
	s.core.Snapshotted(mark.Point, mark.State, mark.SizeBytes)
	s.hear(&wire.MarkProof{Mark: mark}, 5)
}

func (s *solo) Send(to wire.Set, frame wire.Frame) {
	s.outputs++
	s.sent = append(s.sent, sentMessage{to, frame.Message})
}

func (s *solo) Serve(to wire.Replica, frame wire.Frame) { s.Send(wire.SetOf(to), frame) }

func (s *solo) Append(record wire.Record) {
	s.outputs++
	s.records++
	s.log = append(s.log, record)
}

func (s *solo) Sync() {
	s.outputs++
	s.syncing = true
}

func (s *solo) Execute(task Task) {
	s.outputs++
	s.tasks = append(s.tasks, task)
	switch task := task.(type) {
	case Apply:
		s.applied = task.Slot
	case Restore:
		s.applied = task.Checkpoint.Slot
	}
}

func (s *solo) Store(task StorageTask) {
	s.outputs++
	s.diskTasks = append(s.diskTasks, task)
}

func (s *solo) Notify(Event) { s.outputs++ }
