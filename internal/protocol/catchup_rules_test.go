package protocol

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// asked returns who was asked for items of a kind.
func (s *solo) asked(kind wire.ItemKind) (items []wire.Item, who wire.Set) {
	for _, sent := range s.sent {
		if m, ok := sent.message.(*wire.Fetch); ok && m.Kind == kind && m.Slot > 0 {
			items, who = append(items, m.Item), who.Or(sent.to)
		}
	}
	return items, who
}

func (s *solo) hasAsked(kind wire.ItemKind) func() bool {
	return func() bool {
		items, _ := s.asked(kind)
		return len(items) > 0
	}
}

// answerFetches has the peers answer for a while, with the data that supply returns, or a denial.
func (s *solo) answerFetches(d time.Duration, supply func(from wire.Replica, item wire.Item) []byte) {
	s.until(d, func() bool {
		for len(s.sent) > 0 {
			sent := s.sent[0]
			s.sent = s.sent[1:]
			if m, ok := sent.message.(*wire.Fetch); ok {
				for r := range sent.to.And(s.alive).All() {
					s.hear(&wire.Supply{Item: m.Item, Data: supply(r, m.Item)}, r)
				}
			}
		}
		return false
	})
}

// emptyLog supplies the digests of a log of empty slots, up to a slot.
func (s *solo) emptyLog(through wire.Slot) func(wire.Replica, wire.Item) []byte {
	return func(_ wire.Replica, item wire.Item) []byte {
		if item.Kind != wire.ItemDigests || item.Slot > through || item.Slot == 0 {
			return nil
		}
		first := s.markAt(wire.Slot(item.Index)).Hash
		return append(first[:], bytes.Repeat(wire.NoOp[:], int(uint64(item.Slot)-item.Index))...)
	}
}

func TestWhoIsTakenToHoldAnItem(t *testing.T) {
	digest := wire.Hash([]byte("a batch"))
	batch, chunk := wire.Item{Kind: wire.ItemBatch, Slot: 1, Digest: digest}, wire.Item{Kind: wire.ItemChunk, Slot: 8}
	page := wire.Item{Kind: wire.ItemDigests, Slot: 1, Digest: digest}
	accepts := func(digest wire.Digest) func(*solo) {
		return func(s *solo) { s.hear(&wire.Accept{DigestRange: commitOf(1, digest).DigestRange}, 4) }
	}
	// Replica 2 is the primary.
	for name, tc := range map[string]struct {
		item  wire.Item
		cause func(*solo)
		want  wire.Set
	}{
		"the primary":                    {batch, func(*solo) {}, wire.SetOf(2)},
		"not for a page":                 {page, func(*solo) {}, wire.Set{}},
		"not in a view change":           {batch, func(s *solo) { s.hear(s.relayedStart(), 0) }, wire.Set{}},
		"one that has committed it":      {batch, func(s *solo) { s.says[4] = committedTo(1) }, wire.SetOf(2, 4)},
		"unless it is caught":            {batch, func(s *solo) { s.says[4] = committedTo(1); s.core.Malformed(4) }, wire.SetOf(2)},
		"one that has accepted it":       {batch, accepts(digest), wire.SetOf(2, 4)},
		"not another batch":              {batch, accepts(wire.NoOp), wire.SetOf(2)},
		"one that has announced it":      {batch, func(s *solo) { s.hear(commitOf(1, digest), 4) }, wire.SetOf(2, 4)},
		"one that has endorsed it":       {batch, func(s *solo) { s.hear(s.endorsement(4, s.prepare(1, []byte("a batch")).Offer), 4) }, wire.SetOf(2, 4)},
		"one that has shown a mark":      {page, func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(4)}, 4) }, wire.SetOf(4)},
		"one with that checkpoint":       {chunk, func(s *solo) { s.says[4] = func(m *wire.Heartbeat) { m.Stable = 8 } }, wire.SetOf(4)},
		"not one that has only that log": {chunk, func(s *solo) { s.says[4] = committedTo(8) }, wire.Set{}},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 3, cluster.Peacock)
			tc.cause(s)
			s.heartbeats()
			if got := s.core.likelyHolders(tc.item); got != tc.want {
				t.Errorf("the holders are %v", slices.Collect(got.All()))
			}
		})
	}
}

func (s *solo) endorsement(by int, offer wire.Offer) *wire.Endorse {
	return &wire.Endorse{Offer: offer, Endorsement: s.signer(by).Sign(wire.Endorsement(offer.Proposal))}
}

func TestAReplicaWhoseDiskIsBehindTakesAndFetchesNoBatch(t *testing.T) {
	const first = 1000
	s := soloIn(t, 1, cluster.Lion, func(c *Config) { c.Limits.UnsyncedBytes = first + wire.RequestOverhead })
	s.diskHangs = true
	s.hear(s.prepare(1, s.write(first).Encoded), 0)
	second := s.prepare(2, s.write(0).Encoded)
	s.hear(second, 0)
	s.hear(s.prepare(3, s.write(0).Encoded), 0)
	if s.wait(500 * milli); s.core.holds(2, second.Digest) || s.hasAsked(wire.ItemBatch)() {
		t.Fatal("more is taken in while the disk is behind")
	}
	s.diskHangs = false
	if s.settle(); !s.hasAsked(wire.ItemBatch)() {
		t.Error("the dropped batch is not fetched once the disk has room")
	}
}

// A liar can show a true mark whose log only a dead replica holds.
func TestALeaderFallsBackOnTheMarkOfAViewChange(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	s.must(s.core.Switch(cluster.Lion, false))
	s.hear(&wire.MarkProof{Mark: s.markAt(12)}, 2)
	s.hear(&wire.ViewChange{View: 1, Mark: s.markAt(4)}, 2)
	s.answerViewChange(wire.SetOf(3, 4))
	if s.answerFetches(900*milli, s.emptyLog(4)); s.core.installed() != 1 {
		t.Errorf("no view has begun, and the log ends at slot %d", s.core.committed())
	}
}

// transferring returns a replica that has found the log gone, and has the manifest of the snapshot at slot 16.
func transferring(t *testing.T) *solo {
	s := soloIn(t, 1, cluster.Lion)
	s.allSay(s.alive, func(m *wire.Heartbeat) { m.Committed, m.Stable = 16, 16 })
	s.heartbeats()
	s.hear(&wire.MarkProof{Mark: s.markAt(16, asCheckpoint)}, 2)
	s.answerFetches(200*milli, onlyManifest)
	if transfer := s.core.transfer.snapshot; transfer == nil || !transfer.Begun() {
		t.Fatal("no transfer has begun")
	}
	return s
}

func onlyManifest(_ wire.Replica, item wire.Item) []byte {
	if item.Kind == wire.ItemManifest {
		return soloManifest
	}
	return nil
}

func wholeSnapshot(from wire.Replica, item wire.Item) []byte {
	if item.Kind == wire.ItemChunk {
		return soloChunk
	}
	return onlyManifest(from, item)
}

func TestWhenATransferIsGivenUp(t *testing.T) {
	showsLater := func(s *solo, r wire.Replica) {
		s.says[r] = func(m *wire.Heartbeat) { m.Committed, m.Stable = 24, 24 }
		s.heartbeats()
		s.hear(&wire.MarkProof{Mark: s.markAt(24, asCheckpoint)}, r)
	}
	chunk := wire.Item{Kind: wire.ItemChunk, Slot: 16}
	for name, tc := range map[string]struct {
		cause   func(*solo)
		dropped bool
	}{
		"denied, and there is no other":        {func(s *solo) { s.core.onUnavailable(chunk) }, false},
		"denied, and there is a later one":     {func(s *solo) { showsLater(s, 3); s.core.onUnavailable(chunk) }, true},
		"but its holder has gone":              {func(s *solo) { showsLater(s, 3); s.hangUp(3); s.core.onUnavailable(chunk) }, false},
		"another snapshot is denied":           {func(s *solo) { showsLater(s, 3); s.core.onUnavailable(wire.Item{Kind: wire.ItemChunk, Slot: 8}) }, false},
		"pruned, and an honest one moved on":   {func(s *solo) { showsLater(s, 3); showsLater(s, 4); s.core.onPruned(chunk) }, true},
		"only a liar may have moved on":        {func(s *solo) { showsLater(s, 3); s.core.onPruned(chunk) }, false},
		"the honest one that did is now gone":  {func(s *solo) { showsLater(s, 3); showsLater(s, 4); s.hangUp(4); s.core.onPruned(chunk) }, false},
		"the log has come after all":           {func(s *solo) { s.commitEmpty(16); s.wait(100 * milli) }, true},
		"the log has come up to the last slot": {func(s *solo) { s.commitEmpty(15) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := transferring(t)
			tc.cause(s)
			if dropped := slices.Contains(s.diskTasks, StorageTask(DropSnapshot{})); dropped != tc.dropped {
				t.Errorf("dropped is %t", dropped)
			}
		})
	}
}

// A witness fetches each checkpoint, and its peers' votes are all that tells it of one.
func TestWhichVotesSendAWitnessForASnapshot(t *testing.T) {
	for name, tc := range map[string]struct {
		claim   func(*wire.Claim)
		signers []wire.Replica
		want    bool
	}{
		"a private replica's checkpoint": {asCheckpoint, []wire.Replica{0}, true},
		"other witnesses' word":          {asCheckpoint, []wire.Replica{2, 4, 5}, false},
		"a plain mark":                   {func(*wire.Claim) {}, []wire.Replica{0}, false},
	} {
		s := soloIn(t, 3, cluster.Lion, sealed)
		s.commitEmpty(4)
		claim := s.markAt(4, tc.claim).Claim
		for _, r := range tc.signers {
			s.hear(&wire.MarkVote{Claim: claim, Signature: s.signer(int(r)).Sign(&claim)}, r)
		}
		if s.wait(50 * milli); s.hasAsked(wire.ItemManifest)() != tc.want {
			t.Errorf("%s: fetching is %t", name, !tc.want)
		}
	}
}

func TestOnlyThisTransfersLastChunkEndsIt(t *testing.T) {
	s := transferring(t)
	s.answerFetches(500*milli, wholeSnapshot)
	chunk, ok := s.diskTasks[len(s.diskTasks)-1].(StoreChunk)
	if s.core.ChunkStored(chunk.Transfer - 1); !ok || !chunk.Last || s.core.committed() != 0 {
		t.Fatalf("after %+v the log ends at slot %d", s.diskTasks, s.core.committed())
	}
	s.core.ChunkStored(chunk.Transfer)
	s.settle()
	if status := s.core.Status(); status.Transferring || status.Committed.Slot != 16 || status.Stable != 16 || status.Mark != 16 || s.applied != 16 {
		t.Errorf("the replica stands at %+v", status)
	}
}

func (s *solo) lastPrune() (prune Prune) {
	for _, task := range s.diskTasks {
		if p, ok := task.(Prune); ok {
			prune = p
		}
	}
	return prune
}

// frees reports whether a prune removes the snapshot at a slot.
func (p Prune) frees(n wire.Slot) bool { return n <= p.Through && !slices.Contains(p.Keep, n) }

func TestAPruneKeepsTheSnapshotThatIsBeingStored(t *testing.T) {
	s := transferring(t)
	s.answerFetches(500*milli, wholeSnapshot)
	s.checkpoint(20)
	if prune := s.lastPrune(); prune.Through != 20 || prune.frees(16) {
		t.Fatalf("while the last chunk is on its way to disk: %+v", prune)
	}
	s.core.ChunkStored(s.core.transfers.begun)
	if s.settle(); !s.lastPrune().frees(16) || s.core.committed() != 20 {
		t.Errorf("once it is there, and of no use: %+v", s.lastPrune())
	}
}

func TestWhatAPruneKeepsForAPeer(t *testing.T) {
	fetches := func(s *solo) {
		s.says[4] = committedTo(0)
		s.hear(&wire.Fetch{Item: wire.Item{Kind: wire.ItemChunk, Slot: 4}}, 4)
	}
	for name, tc := range map[string]struct {
		cause         func(*solo)
		snapshotBytes uint64
		floor         wire.Slot
		keepsFirst    bool
	}{
		"none is behind":                  {func(*solo) {}, 1 << 20, 8, false},
		"the log that it lacks":           {func(s *solo) { s.says[4] = committedTo(6) }, 1 << 20, 6, false},
		"the snapshot that it fetches":    {fetches, 4 * slotWeight, 4, true},
		"not if a new one is the shorter": {fetches, 4*slotWeight - 1, 8, false},
		"not for a proven liar":           {func(s *solo) { fetches(s); s.core.Malformed(4) }, 1 << 20, 8, false},
		"not for one that has gone":       {func(s *solo) { fetches(s); s.hangUp(4) }, 1 << 20, 8, false},
		"not for one that needs more":     {func(s *solo) { s.says[4] = committedTo(3) }, 1 << 20, 8, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 1, cluster.Lion)
			s.checkpoint(4)
			s.heartbeats()
			s.checkpoint(8)
			tc.cause(s)
			s.heartbeats()
			s.checkpoint(12, func(c *wire.Claim) { c.SizeBytes = tc.snapshotBytes })
			if p := s.lastPrune(); p.Floor != tc.floor || p.frees(4) == tc.keepsFirst || p.frees(8) || p.frees(12) {
				t.Errorf("the prune is %+v", p)
			}
		})
	}
}

func TestSnapshotsThatNobodyConfirmsDoNotPileUp(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	s.checkpoint(2)
	for n := wire.Slot(3); n <= 6; n++ {
		s.commitEmpty(1)
		s.core.Snapshotted(s.markAt(n).Point, wire.NoOp, 1)
		s.settle()
	}
	if p := s.lastPrune(); p.frees(2) || !p.frees(3) || !p.frees(4) || p.frees(5) || p.frees(6) {
		t.Errorf("the prune is %+v", p)
	}
}

func TestWhichPagesAreServed(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion, func(c *Config) { c.Limits.DigestPage = 4 })
	s.checkpoint(4)
	s.heartbeats()
	s.checkpoint(10)
	for from := range wire.Slot(12) {
		for to := range wire.Slot(12) {
			item := wire.Item{Kind: wire.ItemDigests, Index: uint64(from), Slot: to, Digest: s.markAt(to).Hash}
			var want []byte
			if 4 <= from && from < to && to <= min(from+4, 10) {
				want = s.emptyLog(10)(0, item)
			}
			forged := item
			forged.Digest[0]++
			s.sent = nil
			s.receive(&wire.Fetch{Item: item}, 2)
			s.receive(&wire.Fetch{Item: forged}, 2)
			if got, _ := sentOf[*wire.Supply](s); len(got) != 2 || !bytes.Equal(got[0].Data, want) || got[1].Data != nil {
				t.Errorf("after slot %d up to %d: %+v", from, to, got)
			}
		}
	}
}

// A source that owes an answer could otherwise keep a replica waiting by sending it anything else.
func TestOnlyBytesOfAnAnswerShowThatItIsComing(t *testing.T) {
	for _, bulk := range []bool{true, false} {
		s := newSolo(t, 1)
		s.alive = wire.SetOf(2)
		s.heartbeats()
		s.hear(&wire.MarkProof{Mark: s.markAt(12)}, 2)
		s.until(900*milli, func() bool {
			s.core.Arriving(2, bulk, 100)
			return false
		})
		if fetches, _ := sentOf[*wire.Fetch](s); (len(fetches) == 1) != bulk {
			t.Errorf("bulk is %t, and the source is sent %d requests and probes", bulk, len(fetches))
		}
	}
}

func TestASnapshotIsKeptForAWitnessUntilItHasIt(t *testing.T) {
	for stable, want := range map[wire.Slot]int{0: 1, 4: 0} {
		s := soloIn(t, 1, cluster.Lion, sealed)
		s.commitEmpty(8)
		s.says[4] = func(m *wire.Heartbeat) { m.Stable = stable }
		s.heartbeats()
		s.hear(&wire.Fetch{Item: wire.Item{Kind: wire.ItemChunk, Slot: 4}}, 4)
		if _, kept := s.core.retained(8, 1<<20); len(kept) != want {
			t.Errorf("for a witness whose checkpoint is at slot %d, %v are kept", stable, kept)
		}
	}
}
