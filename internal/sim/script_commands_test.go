package sim

import (
	"encoding/binary"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// scenario is a world in which nothing goes wrong but what a script says. The checkers of the
// random runs watch it all the same.
type scenario struct {
	*World
	t    *testing.T
	line string

	scriptNetwork
	liar *replica // the liar, if any: an honest core whose messages are rewritten

	requests map[string][]byte // by name; each is a batch of its own
	reads    map[string]*operation
	asked    []*operation // by the sequence number of the query

	began     *reading // nil before the first measure line
	switchErr error
	halts     map[*replica]error
	twin      *replica // the second copy of a replica's folder
}

const (
	// scriptStep lets a proposal run its course, and no timeout pass.
	scriptStep = Timeout / 20
	// scriptWaitLimit is how long a scenario waits for what must happen.
	scriptWaitLimit = 20 * Timeout
	// scriptPoll is how often it looks.
	scriptPoll = Timeout / 200
	// scriptQueries keeps a script's queries apart from those of the client that they pass for.
	scriptQueries = 1 << 32
)

func (s *scenario) fatalf(format string, args ...any) {
	s.t.Helper()
	state := ""
	if s.World != nil {
		state = s.describe()
	}
	s.t.Fatalf("%s: "+format+"\n%s", slices.Concat([]any{s.line}, args, []any{state})...)
}

func (s *scenario) must(err error) {
	s.t.Helper()
	if err != nil {
		s.fatalf("%v", err)
	}
}

// checkNoViolation ends the test if a checker has seen a violation.
func (s *scenario) checkNoViolation() { s.must(s.err) }

func (s *scenario) await(what string, done func() bool) {
	s.t.Helper()
	for end := s.now + scriptWaitLimit; !done(); s.runFor(scriptPoll) {
		if s.checkNoViolation(); s.now > end {
			s.fatalf("waited in vain for %s", what)
		}
	}
	s.checkNoViolation()
}

func (c *command) cluster() {
	count := func(key, fallback string) int { return c.number(c.option(key, fallback)) }
	shape := cluster.Shape{
		Private: count("private", "2"), Public: count("public", "4"),
		Crash: count("c", "1"), Byzantine: count("m", "1"), PublicCrash: count("k", "0"),
		LionOnly: c.option("modes", "all") == "lion",
	}
	c.must(shape.Validate())
	plan := Quiet(shape, c.mode(c.option("mode", shape.Modes()[0].String())))
	if plan.LocalCommit = c.option("commit", "quorum") == "local"; plan.LocalCommit || c.option("format", "1") == "2" {
		plan.Format = cluster.Format2
	}
	plan.Sealed = c.option("data", "open") == "sealed"
	plan.Seed, plan.Clients = *scriptSeed, count("clients", "1")
	checkpointSlots := "32"
	switch limits := c.option("limits", "tiny"); limits {
	case "shipped":
		plan.useShippedLimits()
		plan.SkipCodec, checkpointSlots = true, "8192"
	case "tiny":
	default:
		c.fatalf("there are no limits %q", limits)
	}
	plan.Execution.CheckpointBytes = uint64(count("checkpoint-every", checkpointSlots)) * plan.Execution.SlotBytes
	plan.LinkRate, plan.Distance = c.rate(c.option("link", "none")), c.duration(c.option("distance", "0"))
	plan.ClientsInPublic, plan.PayloadBytes = c.option("clients-in", "private") == "public", c.size(c.option("payload", "0"))
	plan.Latency = c.duration(c.option("latency", "1ms"))
	plan.SyncTime = plan.Latency / 20
	plan.ExecuteTime = plan.SyncTime

	var trace io.Writer
	if *scriptTrace {
		trace = os.Stdout
	}
	c.World = NewWorld(plan, trace)
	c.requests, c.reads, c.halts = map[string][]byte{}, map[string]*operation{}, map[*replica]error{}
	c.net.allow, c.expected = c.intercept, c.isExpected
	if liar := c.option("liar", ""); liar != "" {
		c.liar = c.running(liar).replica
	}
	c.stabilize()
	entrance := "primary"
	if plan.Sealed {
		entrance = "0" // a public primary cannot seal
	}
	c.submit(c.running(entrance), c.sign(wire.Request{Kind: wire.RequestRegister}))
	c.runFor(scriptStep + 4*plan.Distance)
	c.stabilize()
}

// isExpected lets the liar be accused and a damaged replica stop. Anything else is a violation.
func (s *scenario) isExpected(p *process, event protocol.Event) bool {
	switch e := event.(type) {
	case protocol.Evidence:
		return s.liar != nil && e.Culprit.Key == s.liar.member.Key
	case protocol.Alarm:
		return slices.ContainsFunc(s.replicas, func(r *replica) bool { return r.drifted })
	case protocol.Halted:
		if _, damaged := s.halts[p.replica]; damaged {
			s.halts[p.replica], p.gone = e.Err, true
			s.after(0, func() { p.stop(false) })
			return true
		}
	}
	return false
}

// view returns the highest view that a running replica has entered.
func (s *scenario) view() *wire.ViewHeader {
	highest := &wire.ViewHeader{View: wire.NoView}
	for _, r := range s.replicas {
		if r.process != nil {
			if view := r.process.core.Status().View; view != nil && view.View > highest.View {
				highest = view
			}
		}
	}
	return highest
}

// stabilize waits until the running replicas are content in one view, with nothing left to do.
// Those that a partition parts from the primary, and the liar, need not be.
func (s *scenario) stabilize() {
	s.await("the cluster to settle", func() bool {
		view := s.view()
		primary := s.replicas[view.Primary]
		return primary.process != nil && !slices.ContainsFunc(s.replicas, func(r *replica) bool {
			if r.process == nil || r == s.liar || !s.joins(r, primary) {
				return false
			}
			status := r.process.core.Status()
			return !status.Active || status.Promised != view.View || status.Suspects || status.Waiting > 0 ||
				status.Committed.Slot < view.FirstFree-1 || !r.process.hasReached(len(s.check.log)) ||
				primary != s.liar && !status.Peers[view.Primary].Reachable
		})
	})
}

// sign makes a request of the script's own session, which the first slot opens.
func (s *scenario) sign(request wire.Request) []byte {
	request.Client = wire.ClientID{15: 1}
	if request.Kind != wire.RequestRegister {
		request.Session = wire.SessionAt(1, 0)
	}
	return request.Sign(wire.NewSigner(s.clients[0].keys, s.members.Config))
}

// request returns the write of that name. Unlike a client's, it goes only where it is sent.
func (s *scenario) request(name string) []byte {
	if s.requests[name] == nil {
		op := binary.BigEndian.AppendUint64(nil, uint64(s.check.began().id))
		s.requests[name] = s.sign(wire.Request{
			Kind: wire.RequestApply, RequestID: wire.RequestID{Sequence: uint64(len(s.requests) + 1)},
			Body: wire.AppendOperation(nil, op),
		})
	}
	return s.requests[name]
}

func (s *scenario) submit(p *process, encoded []byte) {
	request, err := wire.ParseRequest(encoded)
	s.must(err)
	request, err = p.gate.Seal(request)
	s.must(err)
	p.input(func() { s.must(p.core.Submit(request)) })
}

func (c *command) propose() {
	request := c.request(c.next())
	digest, reached := wire.Hash(request), c.set(c.option("deliver-to", "all"))
	c.troubles = append(c.troubles, func(m *scriptMessage) {
		if prepare, ok := m.Message.(*wire.Prepare); ok && prepare.Digest == digest && !among(reached, m.to) {
			m.Message = nil
		}
	})
	c.submit(c.running(c.option("at", "primary")), request)
	c.runFor(scriptStep)
}

// ask hands a read to one private replica, and to no other however long it takes.
func (c *command) ask() {
	op := c.check.began()
	op.call.Query, c.reads[c.next()] = true, op
	query := &wire.Query{Sequence: uint64(scriptQueries + len(c.asked)), Bundle: wire.AppendOperation(nil, []byte{0})}
	c.asked = append(c.asked, op)
	c.running(c.option("at", "primary")).receive(c.clients[0], wire.Frame{Epoch: c.members.Epoch, Message: query})
	c.runFor(scriptStep)
}

func (s *scenario) answered(answer *wire.Answer) {
	results, err := wire.ParseResults(nil, answer.Results)
	s.must(err)
	s.check.ended(s.clients[0], s.asked[answer.Sequence-scriptQueries], results[0].Data, nil)
}

func (c *command) write() { c.operate(false) }
func (c *command) read()  { c.operate(true) }

// operate makes calls through the real client, one after another.
func (c *command) operate(read bool) {
	caller := c.clients[c.number(c.option("client", "0"))]
	for range c.number(c.nextOr("1")) {
		op := caller.begin(read, func() {})
		if !c.runUntil(scriptWaitLimit, func() bool { return op.done }) {
			c.checkNoViolation()
			c.fatalf("operation %d never ends", op.id)
		}
		c.must(op.err)
	}
}

func (c *command) load() {
	c.plan.CallersPerClient = c.number(c.option("callers", "2"))
	c.plan.Think = c.duration(c.option("think", "100ms"))
	c.plan.ReadShare = float64(c.number(strings.TrimSuffix(c.option("reads", "30%"), "%"))) / 100
	every := c.duration(c.option("every", "0"))
	for _, caller := range c.clients {
		if caller.resting, caller.settled = false, 0; every > 0 {
			caller.writeEvery(every)
		} else {
			caller.startCallers()
		}
	}
}

// rest ends the load, of which no operation may fail or hang.
func (c *command) rest() {
	for _, caller := range c.clients {
		caller.resting = true
	}
	for _, caller := range c.clients {
		c.await("all operations to end", func() bool { return len(caller.open) == 0 })
		if failed := c.Counts["operation failed"]; failed > 0 || caller.settled == 0 {
			c.fatalf("%d operations failed, and %d of %v succeeded", failed, caller.settled, caller)
		}
	}
}

func (c *command) switchMode() {
	order, p := c.next(), c.running(c.option("at", "0"))
	mode := cluster.Lion
	if order != "auto" {
		mode = c.mode(order)
	}
	p.input(func() { c.switchErr = p.core.Switch(mode, order == "auto") })
	c.runFor(scriptStep)
}

// reconfigure orders the next epoch. Its members are the same, but for those that are replaced.
func (c *command) reconfigure() {
	next := change{next: c.inForce()}
	next.next.Epoch++
	if commit := c.option("commit", ""); commit != "" {
		next.next.Format, next.next.LocalCommit = cluster.Format2, commit == "local"
	}
	c.sealEpoch(&next.next)
	for r := range c.set(c.option("replace", "none")).All() {
		next.leave, next.join = append(next.leave, c.replicas[r]), append(next.join, c.replicas[r].member.Trust)
	}
	c.addMembers(&next)
	c.foldersLackChain = c.option("chain", "given") == "missing"
	order := wire.Request{Kind: wire.RequestReconfigure, Body: next.next.Encode()}
	signed := order.Sign(wire.NewSigner(c.operator, c.inForce().Config))
	c.epochs = append(c.epochs, next.next)
	c.submit(c.running(c.option("at", "primary")), signed)
	c.runFor(scriptStep)
}

// crash cuts the power. What was waiting for the disk is lost.
func (s *scenario) crash(r *replica) {
	if r.process != nil {
		r.process.syncing = false
	}
	r.stop(true)
}

func (s *scenario) restart(r *replica) { r.start() }

// leave stops a replica as SIGTERM does.
func (s *scenario) leave(r *replica) {
	p := r.process
	p.input(p.core.Leave)
	s.await("the hand-over", func() bool { return !p.core.CanHandOver() })
	r.stop(false)
}

func (s *scenario) wipe(r *replica) {
	r.stop(false)
	r.fs, s.halts[r] = memfs.New(dataDir), nil
}

// copy starts a second machine on the replica's untouched folder from init.
func (s *scenario) copy(r *replica) {
	s.twin = s.addReplica(r.member.ID, r.member.Trust, r.keys)
	s.twin.folder, s.halts[s.twin] = r.folder, nil
	for _, other := range s.replicas {
		if p := other.process; p != nil {
			p.meet(p.members)
		}
	}
	s.twin.start()
}

func (s *scenario) corrupt(r *replica) {
	r.process.app.hash++
	r.drifted, s.halts[r] = true, nil
}

func (c *command) pause() {
	c.running(c.next()).pausedUntil = c.now + c.duration(c.option("for", ""))
}
