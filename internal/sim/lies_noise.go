package sim

import (
	"hash/crc32"
	"reflect"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// silences cannot be told from a bad network.
var silences = []tactic{
	{name: "silence toward some", steady: true, rewrite: func(l liar, to endpoint, m wire.Message) wire.Message {
		return unless(!l.favors(to), m)
	}},
	{name: "silence on some subjects", steady: true, rewrite: func(l liar, _ endpoint, m wire.Message) wire.Message {
		_, alive := m.(*wire.Heartbeat)
		return unless(!alive && l.world.adversary.muted>>(crc32.ChecksumIEEE([]byte(reflect.TypeOf(m).String()))%64)&1 == 1, m)
	}},
	{name: "withheld batches", steady: true, rewrite: withhold},
	{name: "crawling", steady: true, rewrite: crawl},
	{name: "censorship", steady: true, suits: inPeacock, ignores: censor, act: lookBusy},
}

const lostDisksTactic = "lost disks"

// noises know nothing of the protocol's rules.
var noises = []tactic{
	{name: "replays", act: replay},
	{name: "floods", act: flood},
	{name: lostDisksTactic, act: func(l liar, _ *replica) {
		if l.world.chance(0.05) {
			l.forget()
		}
	}},
	{name: "changed fields", blatant: true, rewrite: func(l liar, _ endpoint, m wire.Message) wire.Message {
		if l.world.chance(0.7) {
			return m
		}
		return l.scramble(m)
	}},
	{name: "changed replays", blatant: true, act: func(l liar, to *replica) {
		if heard := l.world.adversary.overheard; len(heard) > 0 {
			l.tell(to, l.scramble(pick(l.world.rng, heard...)))
		}
	}},
}

func unless(drop bool, m wire.Message) wire.Message {
	if drop {
		return nil
	}
	return m
}

func withhold(l liar, to endpoint, message wire.Message) wire.Message {
	switch m := message.(type) {
	case *wire.Prepare:
		if !l.favors(to) {
			return &wire.Prepare{Offer: m.Offer}
		}
	case *wire.Supply:
		return unless(l.favors(to), &wire.Supply{Item: m.Item})
	}
	return message
}

// crawl delays all but heartbeats by nearly as long as it can without being suspected.
func crawl(l liar, to endpoint, m wire.Message) wire.Message {
	if _, alive := m.(*wire.Heartbeat); alive {
		return m
	}
	l.tellAfter(Timeout/2+l.world.upTo(Timeout/3), to, m)
	return nil
}

// censor starves the first client, and serves the rest.
func censor(l liar, message wire.Message) bool {
	var encoded []byte
	switch m := message.(type) {
	case *wire.Submit:
		encoded = m.Request
	case *wire.Forward:
		encoded = m.Request
	default:
		return false
	}
	r, err := wire.ParseRequest(encoded)
	if err != nil {
		return false
	}
	// A sealed request goes by a hash of its caller, which is the same each time.
	victim := l.world.clients[0]
	if r.Kind == wire.RequestSealed {
		author := victim.keys.Public()
		hash := wire.Hash(slices.Concat(author[:], victim.id[:]))
		return r.Client == wire.ClientID(hash[:])
	}
	return r.Client == victim.id
}

// lookBusy orders an old request again, so that the log grows while a client starves.
func lookBusy(l liar, _ *replica) {
	if l.firstRequest == nil || l.world.chance(0.7) {
		return
	}
	if view := l.core.Status().View; view != nil && view.Primary == l.self() {
		l.input(func() { _ = l.core.Submit(*l.firstRequest) }) // if there is no room, the log grows anyway
	}
}

// replay passes off what was once said, by anyone and in any epoch, as the liar's own word of today.
func replay(l liar, to *replica) {
	w := l.world
	if heard := w.adversary.overheard; len(heard) > 0 {
		l.tell(to, pick(w.rng, heard...))
	}
	if len(l.views) > 0 && len(l.marks) > 0 && len(l.requests) > 0 {
		l.tell(to, pick[wire.Message](w.rng, pick(w.rng, l.views...), &wire.MarkProof{Mark: pick(w.rng, l.marks...)},
			&wire.Forward{Request: pick(w.rng, l.requests...).Encoded}))
	}
}

// flood tries to fill each table that a peer can add to.
func flood(l liar, to *replica) {
	w, s := l.world, to.process.core.Status()
	run := wire.DigestRange{First: s.Committed.Slot + 3 + wire.Slot(w.rng.IntN(1000)), Digests: slices.Repeat([]wire.Digest{bogusDigest(0)}, wire.MaxWindow)}
	switch view := max(s.Promised, 0); w.rng.IntN(12) {
	case 0:
		l.tell(to, &wire.Commit{DigestRange: run})
	case 1:
		run.First += 2 * w.plan.Core.Window
		l.tell(to, &wire.Accept{View: view, DigestRange: run})
	case 2:
		for _, r := range l.requests[:min(len(l.requests), 16)] {
			l.tell(to, &wire.Forward{Request: r.Encoded})
		}
	case 3:
		for kind := wire.ItemBatch; kind <= wire.ItemChunk; kind++ {
			l.tell(to, &wire.Fetch{Item: wire.Item{Kind: kind, Slot: pick(w.rng, s.Stable, s.Committed.Slot), Index: w.rng.Uint64N(3), Digest: s.Committed.Hash}})
		}
	}
}
