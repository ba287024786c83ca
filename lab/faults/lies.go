package main

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/internal/workload"
)

// aClient stands for any client, where a frame's receiver is expected.
const aClient wire.Replica = cluster.MaxReplicas

// A lie changes what a hijacked replica is about to say, and reports whether it found a way to.
type lie struct {
	name string
	tell func(*liar, *speech) bool
}

// speech is one frame on its way to one receiver.
type speech struct {
	wire.Frame
	to       wire.Replica
	withheld bool
	extra    [][]byte // frames to send after it
}

var (
	equivocation   = lie{"equivocation", (*liar).equivocate}
	falseVotes     = lie{"false votes", (*liar).voteFalsely}
	falseReplies   = lie{"false replies", (*liar).replyFalsely}
	falseSnapshots = lie{"false snapshots", (*liar).supplyFalsely}

	allLies = []lie{
		equivocation, falseVotes, falseReplies, falseSnapshots,
		{"forged requests", (*liar).forgeRequests},
		{"false reports", (*liar).reportFalsely},
		{"garbage", (*liar).addGarbage},
		{"replays", (*liar).addReplay},
		{"selective silence", func(l *liar, s *speech) bool { s.withheld = l.picksOn(s.to); return s.withheld }},
		{"silence", func(_ *liar, s *speech) bool { s.withheld = true; return true }},
	}
)

// liesTold is the tally's topic for falsified frames.
const liesTold = "lies told"

// remembered bounds each of a liar's memories.
const remembered = 512

// liar is a hijacker's mind. It is safe for concurrent use.
type liar struct {
	signer wire.Signer
	parity wire.Replica
	tally  *tally

	mu    sync.Mutex
	lies  []lie
	rng   *rand.Rand
	twins map[wire.Digest]wire.Digest // what half of the peers were told instead
	past  [][]byte
}

func newLiar(signer wire.Signer, seed uint64, t *tally) *liar {
	return &liar{signer: signer, parity: wire.Replica(seed % 2), tally: t,
		rng: rand.New(rand.NewPCG(seed, 0)), twins: map[wire.Digest]wire.Digest{}}
}

func (l *liar) begin(lies ...lie) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lies = lies
}

// retell returns the frames to send in place of an honest one.
func (l *liar) retell(honest []byte, to wire.Replica) [][]byte {
	frame, err := wire.DecodeFrame(honest)
	if err != nil {
		return [][]byte{honest}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s := speech{Frame: frame, to: to}
	for _, lie := range l.lies {
		if !s.withheld && lie.tell(l, &s) {
			l.tally.add(liesTold, lie.name, 1)
		}
	}
	if s.withheld {
		return s.extra
	}
	return append([][]byte{s.Encode()}, s.extra...)
}

func (l *liar) picksOn(r wire.Replica) bool { return r%2 == l.parity }

// propose signs another batch for a slot.
func (l *liar) propose(m *wire.Prepare, batch []byte) {
	m.Batch, m.Digest = batch, wire.Hash(batch)
	m.Signature = l.signer.Sign(wire.Endorsement(m.Proposal))
}

// equivocate gives half of the peers another valid batch, and votes for that one to them.
func (l *liar) equivocate(s *speech) bool {
	if !l.picksOn(s.to) {
		return false
	}
	switch m := s.Message.(type) {
	case *wire.Prepare:
		if len(m.Batch) == 0 {
			return false
		}
		if len(l.twins) == remembered {
			clear(l.twins)
		}
		honest := m.Digest
		l.propose(m, bytes.Repeat(m.Batch, 2))
		l.twins[honest] = m.Digest
		return true
	case *wire.Accept:
		for i, digest := range m.Digests {
			if twin, ok := l.twins[digest]; ok {
				m.Digests[i] = twin
			}
		}
	}
	return false
}

func (l *liar) voteFalsely(s *speech) bool {
	var run wire.DigestRange
	switch m := s.Message.(type) {
	case *wire.Accept:
		run = m.DigestRange
	case *wire.Commit:
		run = m.DigestRange
	case *wire.Endorse:
		m.Digest[0]++
		m.Endorsement = l.signer.Sign(wire.Endorsement(m.Proposal))
		return true
	case *wire.MarkVote:
		m.Hash[0]++
		m.Signature = l.signer.Sign(&m.Claim)
		return true
	}
	for i := range run.Digests {
		run.Digests[i][0]++
	}
	return len(run.Digests) > 0
}

// forged swaps the mark that every written value starts with. Colluding liars thus agree.
func forged(data []byte) (_ []byte, changed bool) {
	return bytes.ReplaceAll(data, []byte(workload.ValueMark), []byte("FORGED")), bytes.Contains(data, []byte(workload.ValueMark))
}

// replyFalsely changes the values that are read, and says of other calls that they never ran.
func (l *liar) replyFalsely(s *speech) bool {
	m, ok := s.Message.(*wire.Reply)
	if !ok || m.Outcome != wire.OutcomeDone {
		return false
	}
	if m.Results, ok = forged(m.Results); !ok && m.Sequence%2 == 0 {
		m.Outcome, m.Results, ok = wire.OutcomeMalformed, nil, true
	}
	return ok
}

func (l *liar) forgeRequests(s *speech) (told bool) {
	switch m := s.Message.(type) {
	case *wire.Prepare:
		if batch, changed := forged(m.Batch); changed {
			l.propose(m, batch)
			return true
		}
	case *wire.Forward:
		m.Request, told = forged(m.Request)
	}
	return told
}

func (l *liar) supplyFalsely(s *speech) bool {
	switch m := s.Message.(type) {
	case *wire.Supply:
		if len(m.Data) > 0 {
			m.Data[l.rng.IntN(len(m.Data))]++
			return true
		}
	case *wire.MarkVote:
		if m.IsCheckpoint() {
			m.State[0]++
			m.Signature = l.signer.Sign(&m.Claim)
			return true
		}
	case *wire.MarkProof:
		m.Slot += 1 << 20
		return true
	}
	return false
}

// reportFalsely suspects every primary, claims to be far ahead, hides its certificates in a
// view change, and slanders the others to whoever asks for its status.
func (l *liar) reportFalsely(s *speech) bool {
	const ahead = 1 << 20
	switch m := s.Message.(type) {
	case *wire.Heartbeat:
		m.Suspect, m.LoadPercent = true, 100
		if l.picksOn(s.to) {
			m.Committed, m.Mark, m.Stable = m.Committed+ahead, m.Mark+ahead, m.Stable+ahead
		}
	case *wire.ViewChange:
		if m.Certificates = nil; m.Signed != (wire.Signed{}) {
			m.Signed.Signature = l.signer.Sign(m)
		}
	case *wire.Notice:
		m.View += ahead
	case *wire.StatusReport:
		m.View += ahead
		m.Findings = []wire.Finding{{Culprit: l.rng.IntN(4), Offence: "equivocation"}}
	default:
		return false
	}
	return true
}

// addGarbage follows some frames with a copy that has one byte changed, or its end cut off.
func (l *liar) addGarbage(s *speech) bool {
	if l.rng.IntN(4) > 0 {
		return false
	}
	junk := s.Encode()
	if at := l.rng.IntN(len(junk)); l.rng.IntN(4) == 0 {
		junk = junk[:at]
	} else {
		junk[at] ^= 1 << l.rng.IntN(8)
	}
	s.extra = append(s.extra, junk)
	return true
}

func (l *liar) addReplay(s *speech) bool {
	if len(l.past) == remembered {
		at := l.rng.IntN(remembered)
		l.past = slices.Delete(l.past, at, at+1)
	}
	l.past = append(l.past, s.Encode())
	if l.rng.IntN(4) > 0 {
		return false
	}
	s.extra = append(s.extra, pick(l.rng, l.past))
	return true
}
