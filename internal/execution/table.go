package execution

import (
	"container/list"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// table is the exactly-once table: which bundles each client has had executed, and their replies.
type table struct {
	limits   Limits
	sessions map[wire.Caller]*session
	byUse    list.List // of *session, the longest unused first
	byAge    list.List // of *kept that still have results, the oldest first
	bytes    int       // in those results
	serial   uint64

	counts map[cluster.PublicKey]int // sessions by author
	// horizons has, by author, the latest slot in which an evicted session was opened.
	// A registration that was signed before it could be a replay, and is refused.
	horizons map[cluster.PublicKey]wire.Slot
}

type session struct {
	caller wire.Caller
	id     wire.SessionID
	floor  uint64
	kept   []*kept
	use    *list.Element
}

type kept struct {
	serial uint64
	reply  *wire.Reply
	age    *list.Element
}

func newTable(limits Limits) *table {
	return &table{
		limits: limits, sessions: map[wire.Caller]*session{},
		counts: map[cluster.PublicKey]int{}, horizons: map[cluster.PublicKey]wire.Slot{},
	}
}

func (t *table) find(caller wire.Caller, id wire.SessionID) *session {
	if s := t.sessions[caller]; s != nil && s.id == id {
		return s
	}
	return nil
}

// register opens a session, or names the one that the client has. From format 2 on, executing a
// registration again changes nothing, or a liar could pick the next victim by replaying old ones.
func (t *table) register(r *wire.Request, place wire.SessionID, format cluster.Format) *wire.Reply {
	s, seen := t.sessions[r.Caller], wire.Slot(r.Floor)
	switch {
	case s == nil:
		if seen < t.horizons[r.Author] || seen >= place.Slot() {
			return &wire.Reply{Sequence: r.Sequence, Outcome: wire.OutcomeStale, Number: uint64(place.Slot())}
		}
		if len(t.sessions) >= t.limits.Sessions {
			t.evict(t.victim())
		}
		s = t.open(r.Caller, place)
	case format == cluster.Format1:
		t.byUse.MoveToBack(s.use)
	case s.id.Slot() <= seen && seen < place.Slot():
		// It was signed after the session began, so evicting that would not put it past the horizon.
		t.horizons[r.Author] = max(t.horizons[r.Author], seen+1)
	}
	return &wire.Reply{Sequence: r.Sequence, Outcome: wire.OutcomeRegistered, Number: uint64(s.id)}
}

func (t *table) open(caller wire.Caller, id wire.SessionID) *session {
	s := &session{caller: caller, id: id}
	s.use = t.byUse.PushBack(s)
	t.sessions[caller] = s
	t.counts[caller.Author]++
	return s
}

// victim returns the longest unused session of the keys that have the most, so that one key
// cannot crowd out the others.
func (t *table) victim() *session {
	most := 0
	for _, count := range t.counts {
		most = max(most, count)
	}
	for use := t.byUse.Front(); ; use = use.Next() {
		if s := use.Value.(*session); t.counts[s.caller.Author] == most {
			return s
		}
	}
}

func (t *table) evict(s *session) {
	for _, k := range s.kept {
		t.dropResults(k)
	}
	t.byUse.Remove(s.use)
	delete(t.sessions, s.caller)
	author := s.caller.Author
	t.counts[author]--
	t.horizons[author] = max(t.horizons[author], s.id.Slot())
}

func (s *session) reply(sequence uint64) *wire.Reply {
	for _, k := range s.kept {
		if k.reply.Sequence == sequence {
			return k.reply
		}
	}
	return nil
}

// remember keeps a reply until the client's floor passes it.
func (t *table) remember(s *session, floor uint64, reply *wire.Reply) {
	s.floor = max(s.floor, floor)
	s.kept = slices.DeleteFunc(s.kept, func(k *kept) bool {
		if k.reply.Sequence >= s.floor {
			return false
		}
		t.dropResults(k)
		return true
	})
	t.serial++
	k := &kept{serial: t.serial, reply: reply}
	s.kept = append(s.kept, k)
	t.byUse.MoveToBack(s.use)
	t.countResults(k)
	for t.bytes > t.limits.ResultBytes {
		oldest := t.byAge.Front().Value.(*kept)
		t.dropResults(oldest)
		oldest.reply = &wire.Reply{Sequence: oldest.reply.Sequence, Outcome: wire.OutcomeForgotten}
	}
}

func (t *table) countResults(k *kept) {
	if len(k.reply.Results) > 0 {
		k.age = t.byAge.PushBack(k)
		t.bytes += len(k.reply.Results)
	}
}

func (t *table) dropResults(k *kept) {
	if k.age != nil {
		t.byAge.Remove(k.age)
		t.bytes -= len(k.reply.Results)
		k.age = nil
	}
}
