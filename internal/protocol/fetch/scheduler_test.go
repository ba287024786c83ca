package fetch

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	timeout   = time.Second
	roundTrip = 40 * time.Millisecond
	step      = 5 * time.Millisecond
	mbit      = 125_000
	liar      = wire.Replica(2) // the first that is asked
)

var (
	hybrid  = cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}
	publics = wire.Range(2, 6)
)

// conduct is how a source answers. The zero value is honest.
type conduct struct {
	delay          time.Duration // before each answer
	bytesPerSecond int           // 0 is its share of the link
	denies, silent bool
	losesUntil     time.Duration // requests before then never reach it
}

// transfer plays four public sources behind one link, which the busy ones share equally.
type transfer struct {
	*Scheduler
	now      time.Duration
	rate     int
	distance time.Duration // what the scheduler is told of the round trip, beyond the usual
	conduct  map[wire.Replica]conduct
	data     map[wire.Item][]byte
	missing  []Want
	queues   [6][]owed
	carried  int
	gaveUpOn []wire.Item
}

type owed struct {
	item    wire.Item
	readyAt time.Duration
	sent    int
}

func newTransfer(items, bytes, rate int, conducts map[wire.Replica]conduct) *transfer {
	t := &transfer{Scheduler: NewScheduler(hybrid, timeout), rate: rate, conduct: conducts, data: map[wire.Item][]byte{}}
	data := make([]byte, bytes)
	digest := wire.Hash(data)
	for i := range items {
		item := wire.Item{Kind: wire.ItemChunk, Slot: 1, Index: uint64(i), Digest: digest}
		t.data[item], t.missing = data, append(t.missing, Want{item, bytes})
	}
	return t
}

func (t *transfer) run(limit time.Duration) time.Duration {
	peers := Peers{
		InReach:   publics,
		RoundTrip: func(wire.Replica) time.Duration { return roundTrip + t.distance },
		Holders:   func(wire.Item) wire.Set { return publics },
	}
	for ; len(t.missing) > 0 && t.now < limit; t.now += step {
		asks, unavailable := t.Plan(t.now, peers, t.missing[:min(len(t.missing), 1024)])
		t.gaveUpOn = append(t.gaveUpOn, unavailable...)
		for _, ask := range asks {
			if c := t.conduct[ask.From]; !c.silent && t.now >= c.losesUntil {
				t.queues[ask.From] = append(t.queues[ask.From], owed{item: ask.Item, readyAt: t.now + roundTrip + c.delay})
			}
		}
		t.carry()
	}
	return t.now
}

func (t *transfer) carry() {
	ready := func(r wire.Replica) bool { return len(t.queues[r]) > 0 && t.queues[r][0].readyAt <= t.now }
	sharing, left := 0, t.rate
	for r := range publics.All() {
		if limit := t.conduct[r].bytesPerSecond; ready(r) && limit == 0 {
			sharing++
		} else if ready(r) {
			left -= limit
		}
	}
	for r := range publics.All() {
		rate := t.conduct[r].bytesPerSecond
		if rate == 0 {
			rate = left / max(sharing, 1)
		}
		for budget := rate / int(time.Second/step); ready(r); {
			o, answer := &t.queues[r][0], &wire.Supply{Item: t.queues[r][0].item}
			if !t.conduct[r].denies {
				answer.Data = t.data[o.item]
			}
			n := min(budget, len(answer.Data)-o.sent)
			budget, o.sent, t.carried = budget-n, o.sent+n, t.carried+n
			if o.sent < len(answer.Data) {
				if whole := o.sent / recordBytes * recordBytes; whole > o.sent-n {
					t.Arriving(t.now, r, whole)
				}
				break
			}
			if t.queues[r] = t.queues[r][1:]; t.Answer(t.now, r, answer) == Supplied {
				t.missing = slices.DeleteFunc(t.missing, func(w Want) bool { return w.Item == answer.Item })
			}
		}
	}
}

func TestHonestSourcesFillTheLinkOnce(t *testing.T) {
	for _, c := range []struct {
		name               string
		items, bytes, rate int
	}{
		{"chunks at 50 Mbit/s", 32, 1 << 20, 50 * mbit},
		{"chunks at 2 Mbit/s", 9, 1 << 20, 2 * mbit},
		{"fewer chunks than sources", 3, 1 << 20, 2 * mbit},
		{"records that take longer than the timeout", 24, 16 << 10, mbit / 4},
		{"small batches", 4000, 1 << 10, 10 * mbit},
		{"large batches", 200, 64 << 10, 20 * mbit},
	} {
		x, total := newTransfer(c.items, c.bytes, c.rate, nil), c.items*c.bytes
		took, least := x.run(time.Hour), time.Duration(total)*time.Second/time.Duration(c.rate)
		if took > least*11/10 || x.carried != total {
			t.Errorf("%s: took %v for the link's %v, and %d bytes for %d", c.name, took, least, x.carried, total)
		}
	}
}

func TestAProbeFindsLostRequests(t *testing.T) {
	loses := conduct{losesUntil: timeout / 4}
	for _, bytes := range []int{1 << 10, 1 << 20} {
		x := newTransfer(8, bytes, 500*mbit, map[wire.Replica]conduct{2: loses, 3: loses, 4: loses, 5: loses})
		if took := x.run(time.Minute); took > 3*timeout/2 {
			t.Errorf("items of %d bytes took %v", bytes, took)
		}
	}
}

func TestALiarGainsLittle(t *testing.T) {
	for name, lie := range map[string]conduct{
		"silent":           {silent: true},
		"denies at once":   {denies: true},
		"denies late":      {denies: true, delay: 900 * time.Millisecond},
		"answers late":     {delay: 900 * time.Millisecond},
		"answers in slack": {delay: 150 * time.Millisecond},
		"drips":            {bytesPerSecond: 2 << 10},
		"crawls":           {bytesPerSecond: 300 << 10},
	} {
		for _, size := range []struct{ items, bytes int }{{1, 1 << 10}, {1, 1 << 20}, {24, 1 << 20}, {3000, 512}} {
			honest := newTransfer(size.items, size.bytes, 50*mbit, nil).run(time.Hour)
			took := newTransfer(size.items, size.bytes, 50*mbit, map[wire.Replica]conduct{liar: lie}).run(time.Minute)
			if took > honest*3/2+timeout*3/4 {
				t.Errorf("%s, %d items of %d bytes: took %v, and %v without the liar", name, size.items, size.bytes, took, honest)
			}
		}
	}
}

func TestAnEndlessFrameHoldsABatchForOneTimeout(t *testing.T) {
	x := newTransfer(200, 2<<10, 2*mbit, map[wire.Replica]conduct{liar: {silent: true}})
	for i := range x.missing {
		x.missing[i].Bytes = 0
	}
	for range 40 {
		x.NoteBatch(2 << 10)
	}
	for len(x.missing) > 0 && x.now < time.Minute {
		x.Arriving(x.now, liar, int(x.now*mbit/time.Second))
		x.run(x.now + step)
	}
	if least := 200 * (2 << 10) * time.Second / (2 * mbit); x.now > least+3*timeout/2 {
		t.Errorf("took %v, and the link needs %v", x.now, least)
	}
}

// The liar is the only one that has not denied the later items, and it never has room to be asked.
func TestAFullWindowDoesNotKeepOthersFromBeingAskedAgain(t *testing.T) {
	denies := conduct{denies: true}
	x := newTransfer(8, 1<<20, 500*mbit, map[wire.Replica]conduct{liar: {bytesPerSecond: 70 << 10}, 3: denies, 4: denies, 5: denies})
	x.run(timeout / 2)
	x.conduct[3] = conduct{}
	if took := x.run(time.Minute); took > 3*timeout {
		t.Errorf("took %v", took)
	}
}

func TestAFullWindowDoesNotKeepAnItemOpen(t *testing.T) {
	denies := conduct{denies: true}
	x := newTransfer(20, 2<<10, 50*mbit, map[wire.Replica]conduct{liar: {silent: true}, 3: denies, 4: denies, 5: denies})
	for i := range x.missing {
		x.missing[i].Bytes = 0
	}
	for x.now < 3*timeout {
		x.Arriving(x.now, liar, int(x.now*mbit/time.Second))
		x.run(x.now + step)
	}
	if !slices.Contains(x.gaveUpOn, x.missing[len(x.missing)-1].Item) {
		t.Error("the last item is not given up")
	}
}

func TestASlowDenialDoesNotKeepAnItemOpen(t *testing.T) {
	denies := conduct{denies: true}
	for delay := 100 * time.Millisecond; delay < timeout; delay += 50 * time.Millisecond {
		x := newTransfer(1, 1<<10, 50*mbit, map[wire.Replica]conduct{2: {denies: true, delay: delay}, 3: denies, 4: denies, 5: denies})
		x.run(2 * timeout)
		for x.now < 10*timeout {
			x.gaveUpOn = nil
			if x.run(x.now + timeout); len(x.gaveUpOn) == 0 {
				t.Fatalf("with denials after %v, the item is not given up in the timeout before %v", delay, x.now)
			}
		}
	}
}

func TestWhenAnItemIsGivenUp(t *testing.T) {
	denies := conduct{denies: true}
	slow := conduct{delay: 3 * timeout}
	for _, c := range []struct {
		name             string
		sources          [4]conduct
		gaveUp, supplied bool
	}{
		{"all deny it", [4]conduct{denies, denies, denies, denies}, true, false},
		{"one is silent, and the rest deny it", [4]conduct{{silent: true}, denies, denies, denies}, true, false},
		{"one drips, and the rest deny it", [4]conduct{{bytesPerSecond: 1 << 10}, denies, denies, denies}, true, false},
		{"one sends it over a thin link", [4]conduct{{bytesPerSecond: 128 << 10}, denies, denies, denies}, false, true},
		{"only a liar denies it, and the rest are slow", [4]conduct{denies, slow, slow, slow}, false, true},
	} {
		conducts := map[wire.Replica]conduct{}
		for i, source := range c.sources {
			conducts[liar+wire.Replica(i)] = source
		}
		x := newTransfer(1, 512<<10, 50*mbit, conducts)
		x.run(10 * timeout)
		if gaveUp, supplied := len(x.gaveUpOn) > 0, len(x.missing) == 0; gaveUp != c.gaveUp || supplied != c.supplied {
			t.Errorf("%s: given up %v, supplied %v", c.name, gaveUp, supplied)
		}
	}
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		name string
		from wire.Replica
		data []byte
		want Verdict
	}{
		{"the item", liar, make([]byte, 8), Supplied},
		{"nothing", liar, nil, Denied},
		{"other bytes", liar, []byte("other"), False},
		{"from one that was not asked", liar + 1, make([]byte, 8), Unasked},
	} {
		x := newTransfer(1, 8, mbit, map[wire.Replica]conduct{liar: {silent: true}})
		x.run(step)
		answer := &wire.Supply{Item: x.missing[0].Item, Data: c.data}
		if first, again := x.Answer(step, c.from, answer), x.Answer(step, c.from, answer); first != c.want || again != Unasked {
			t.Errorf("%s: verdicts %v and %v", c.name, first, again)
		}
	}
}

func TestRouteVerifiesBackwardsAndDeliversForwards(t *testing.T) {
	const slots, pageSlots = 20, 8
	digests, hashes := make([]wire.Digest, slots+1), make([]wire.Digest, slots+1)
	for n := 1; n <= slots; n++ {
		digests[n] = wire.Hash(binary.AppendUvarint(nil, uint64(n)))
		hashes[n] = hashes[n-1].Extend(digests[n])
	}
	var route Route
	route.Aim(wire.Point{Slot: slots, Hash: hashes[slots]})
	known, pages := wire.Slot(1), 0
	for _, aimed := route.Goal(known); aimed; _, aimed = route.Goal(known) {
		item := route.Next(known, pageSlots).Item
		page := slices.Clone(hashes[item.Index][:])
		for _, digest := range digests[item.Index+1 : item.Slot+1] {
			page = append(page, digest[:]...)
		}
		forged := slices.Clone(page)
		forged[len(forged)-1]++
		if pages++; !matches(item, page) || matches(item, forged) || matches(item, page[digestBytes:]) || pages > 5 {
			t.Fatalf("page %d, %+v", pages, item)
		}
		route.Add(item, page, known)
		for digest, found := route.Digest(known + 1); found; digest, found = route.Digest(known + 1) {
			if known++; digest != digests[known] {
				t.Fatalf("slot %d has another digest", known)
			}
		}
	}
	if known != slots {
		t.Errorf("the route ended at slot %d", known)
	}
}

func TestSnapshotBoundsWhatWaitsForTheDisk(t *testing.T) {
	manifest := make([]byte, (MaxChunks+1)*digestBytes)
	s := Snapshot{Checkpoint: wire.Mark{Claim: wire.Claim{State: wire.Hash(manifest), SizeBytes: 1}}}
	if item := s.Wants(nil)[0].Item; !s.AddManifest(item, manifest) || s.AddManifest(item, manifest) {
		t.Fatal("the manifest must count once")
	}
	for _, w := range s.Wants(nil) {
		if !s.AddChunk(w.Item) || s.AddChunk(w.Item) {
			t.Fatalf("chunk %d must count once", w.Index)
		}
	}
	if len(s.Wants(nil)) != 0 || s.Stored() || !s.AddChunk(s.Wants(nil)[0].Item) || !s.Received() {
		t.Fatal("the last chunk must wait for one to be stored")
	}
	for left := MaxChunks - 1; left >= 0; left-- {
		if whole := s.Stored(); whole != (left == 0) {
			t.Fatalf("whole is %v with %d chunks left to store", whole, left)
		}
	}
}

// The liar's frame never grows too large, and the liar is never silent.
func TestADrippedFrameDoesNotKeepAnItemOpen(t *testing.T) {
	denies := conduct{denies: true}
	x := newTransfer(20, 16<<10, 50*mbit, map[wire.Replica]conduct{liar: {silent: true}, 3: denies, 4: denies, 5: denies})
	for x.now < 3*timeout {
		x.Arriving(x.now, liar, 1+int(x.now/step))
		x.run(x.now + step)
	}
	if !slices.Contains(x.gaveUpOn, x.missing[len(x.missing)-1].Item) {
		t.Error("the last item is not given up")
	}
}

// On a full link an honest denial can take longer than the timeout.
func TestAPassEndsThoughEachDenialIsSlow(t *testing.T) {
	const distance = 3 * timeout / 2
	denies := conduct{denies: true, delay: distance}
	x := newTransfer(1, 1<<10, 50*mbit, map[wire.Replica]conduct{2: denies, 3: denies, 4: denies, 5: denies})
	x.distance = distance
	if x.run(8 * distance); len(x.gaveUpOn) == 0 {
		t.Error("the item is not given up")
	}
}

// One liar drips an item that the honest sources lacked at first. The other has made itself seem too
// slow to be asked, which must not keep the pass from ending.
func TestTwoLiarsDoNotKeepHonestSourcesFromBeingAskedAgain(t *testing.T) {
	const dripping, slow = liar, wire.Replica(3)
	all := wire.Range(2, 9)
	s := NewScheduler(cluster.Shape{Private: 2, Public: 7, Crash: 1, Byzantine: 2}, timeout)
	peers := Peers{
		InReach:   wire.SetOf(slow),
		RoundTrip: func(wire.Replica) time.Duration { return roundTrip },
		Holders:   func(wire.Item) wire.Set { return all },
	}
	data := make([]byte, 100)
	first := wire.Item{Kind: wire.ItemBatch, Slot: 1, Digest: wire.Hash(data)}
	second := wire.Item{Kind: wire.ItemBatch, Slot: 2, Digest: first.Digest}
	const began = 20 * timeout
	for now := time.Duration(0); now < began; now += step {
		s.Plan(now, peers, []Want{{Item: first}})
		s.Arriving(now, slow, 1)
	}
	s.Answer(began, slow, &wire.Supply{Item: first, Data: data})

	peers.InReach = all
	var denied wire.Set
	for now := began; now < began+3*timeout; now += step {
		s.Arriving(now, dripping, 1)
		asks, _ := s.Plan(now, peers, []Want{{Item: second}})
		for _, ask := range asks {
			switch {
			case ask.From <= slow || ask.Item != second:
			case denied.Has(ask.From):
				return
			default:
				denied = denied.With(ask.From)
				s.Answer(now, ask.From, &wire.Supply{Item: second})
			}
		}
	}
	t.Errorf("%v have denied the item, and none is asked again", denied)
}
