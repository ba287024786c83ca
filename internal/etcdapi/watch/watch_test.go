package watch

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

type observer struct{ *Hub }

func (observer) LeaseChanged(mvcc.Lease)             {}
func (observer) RenewersChanged(mvcc.Renewers)       {}
func (observer) Assembled(uint64, mvcc.Result)       {}
func (observer) LeaseEnded(int64)                    {}
func (o observer) Reset([]mvcc.Lease, mvcc.Renewers) { o.Advanced() }

// A rig runs a hub one step at a time, and checks every response against the full history.
type rig struct {
	t      *testing.T
	name   string
	store  *mvcc.Store
	hub    *Hub
	stream *Stream
	// events is every change ever made, and owed has for each watcher the place in it that it has reached.
	events   []mvcc.Event
	owed     map[int64]int
	requests map[int64]Request
	// progress is the last revision reported for the whole stream, and sent the highest of any event.
	progress, sent int64
	lost           int
	// meanwhile, if set, runs after each response, as the store and the hub go on during a send.
	meanwhile func(Response)
}

func newRig(t *testing.T, name string) *rig {
	r := &rig{t: t, name: name, store: mvcc.New(), owed: map[int64]int{}, requests: map[int64]Request{}}
	r.hub = NewHub(r.store)
	r.stream = r.hub.NewStream()
	r.store.Observe(observer{r.hub})
	return r
}

func (r *rig) apply(op mvcc.Op) {
	before := r.store.Status().Revision
	r.store.Apply(mvcc.Encode(op))
	history := r.store.History()
	r.events = slices.AppendSeq(r.events, history.Since(before+1))
}

func (r *rig) add(request Request) {
	id, revision, err := r.stream.Add(request)
	if err != nil {
		return
	}
	if request.Start == 0 {
		request.Start = revision + 1
	}
	r.requests[id], r.owed[id] = request, 0
}

// take returns the events that a watcher is still owed through a revision.
func (r *rig) take(id, through int64) (due []mvcc.Event) {
	request := r.requests[id]
	for ; r.owed[id] < len(r.events) && r.events[r.owed[id]].Revision() <= through; r.owed[id]++ {
		if e := r.events[r.owed[id]]; e.Revision() >= request.Start && request.Contains(e.Key()) && request.passes(e) {
			due = append(due, e)
		}
	}
	return due
}

func sameEvent(a, b mvcc.Event) bool {
	return a.Revision() == b.Revision() && bytes.Equal(a.Key(), b.Key())
}

func (r *rig) check(response Response) error {
	switch _, known := r.requests[response.ID]; {
	case response.ID == AllWatchers:
		for id := range r.requests {
			if len(r.take(id, response.Revision)) > 0 || response.Revision < r.sent {
				return fmt.Errorf("progress at %d is ahead of watcher %d or behind an event", response.Revision, id)
			}
		}
		r.progress = response.Revision
	case !known:
		return fmt.Errorf("watcher %d has ended", response.ID)
	case response.Compacted != 0:
		delete(r.requests, response.ID)
		r.lost++
	default:
		through := response.Revision
		if len(response.Events) > 0 {
			through = response.Events[len(response.Events)-1].Revision()
			r.sent = max(r.sent, through)
		}
		if !slices.EqualFunc(response.Events, r.take(response.ID, through), sameEvent) {
			return fmt.Errorf("watcher %d got the wrong events through %d", response.ID, through)
		}
	}
	if r.meanwhile != nil {
		r.meanwhile(response)
	}
	return nil
}

func (r *rig) deliver() {
	if err := r.stream.Deliver(r.check); err != nil {
		r.t.Fatalf("%s: %v", r.name, err)
	}
}

// drain delivers for as long as the stream says it is ready, and demands that this completes it.
func (r *rig) drain() {
	for r.stream.RequestProgress(); len(r.stream.Ready()) > 0; r.deliver() {
		<-r.stream.Ready()
	}
	if want := r.store.Status().Revision; len(r.requests) > 0 && r.progress != want {
		r.t.Fatalf("%s: progress is at %d, want %d", r.name, r.progress, want)
	}
}

var all = mvcc.Span{Key: []byte{0}, End: []byte{0}}

func TestEventsAreWholeOrderedAndGaplessAtAnyPace(t *testing.T) {
	big := make([]byte, 1<<19)
	for seed := range uint64(12) {
		r, rng := newRig(t, fmt.Sprint("seed ", seed)), rand.New(rand.NewPCG(seed, 0))
		key := func() []byte { return []byte{'a' + byte(rng.IntN(20))} }
		span := func() mvcc.Span { return mvcc.Span{Key: key(), End: [][]byte{nil, key(), {0}}[rng.IntN(3)]} }
		r.meanwhile = func(Response) {
			if rng.IntN(50) == 0 {
				r.apply(&mvcc.Put{Key: key()})
				r.hub.dispatch(r.store.History())
			}
		}
		for range 6000 {
			revision := r.store.Status().Revision
			switch n := rng.IntN(1000); {
			case n < 600:
				r.apply(&mvcc.Txn{Then: []mvcc.Op{&mvcc.Put{Key: key()}, &mvcc.Put{Key: key()}}})
			case n < 615:
				r.apply(&mvcc.Put{Key: key(), Value: big})
			case n < 700:
				r.apply(&mvcc.Delete{Span: span()})
			case n < 701:
				r.apply(&mvcc.Compact{Revision: revision - rng.Int64N(500)})
			case n < 725:
				r.add(Request{Span: span(), Start: rng.Int64N(2) * rng.Int64N(revision+1), NoPut: n%5 == 0, NoDelete: n%7 == 0, PeriodicProgress: true})
			case n < 735:
				id := rng.Int64N(r.stream.nextID + 1)
				r.stream.Cancel(id)
				delete(r.requests, id)
			case n < 750:
				r.stream.RequestProgress()
				r.stream.Tick()
			case n < 752+int(seed%3)*30:
				r.deliver()
			case n > 950:
				r.hub.dispatch(r.store.History())
			}
			if r.stream.busy.bytes > maxQueuedBytes+3*len(big) {
				t.Fatalf("seed %d: %d bytes are queued", seed, r.stream.busy.bytes)
			}
		}
		r.meanwhile = nil
		r.drain()
		if r.stream.Close(); !r.hub.live.empty() {
			t.Fatalf("seed %d: watchers outlive their stream", seed)
		}
	}
}

func TestACompactionSparesAWatcherThatKeptUp(t *testing.T) {
	r := newRig(t, "compaction")
	r.add(Request{Span: all})
	for range 5 {
		r.apply(&mvcc.Put{Key: []byte("k")})
	}
	r.apply(&mvcc.Compact{Revision: 6})
	r.add(Request{Span: all, Start: 5})
	r.add(Request{Span: all, Start: 6})
	if r.drain(); r.lost != 1 || r.requests[1].Start != 0 {
		t.Fatalf("%d watchers were lost, leaving %v", r.lost, r.requests)
	}
}

func TestWatchersCrossARestoreUnlessItSkipsTheirHistory(t *testing.T) {
	for compacted, lost := range map[int64]int{2: 0, 3: 1} {
		ahead, r := newRig(t, "source"), newRig(t, "restore")
		for range 5 {
			ahead.apply(&mvcc.Put{Key: []byte("k")})
		}
		ahead.apply(&mvcc.Compact{Revision: compacted})
		r.add(Request{Span: all})
		r.add(Request{Span: all, Start: 4})
		var snapshot bytes.Buffer
		if _, err := ahead.store.View().WriteTo(&snapshot); err != nil {
			t.Fatal(err)
		}
		if err := r.store.Restore(&snapshot); err != nil {
			t.Fatal(err)
		}
		r.events = ahead.events
		if r.drain(); r.lost != lost {
			t.Fatalf("compacted at %d: %d watchers were lost, want %d", compacted, r.lost, lost)
		}
	}
}

func TestAQuietWatcherDoesNotWaitForItsStreamsBacklog(t *testing.T) {
	const backlog, valueBytes = 2000, 32 << 10
	busy, quiet := mvcc.Span{Key: []byte("busy")}, mvcc.Span{Key: []byte("quiet")}
	for _, test := range []struct {
		name string
		// Whether each watcher is there before the backlog builds up, or starts in the past.
		busyLive, quietLive bool
		allowed             int
	}{
		{"both live", true, true, 2 * pieceBytes},
		{"beside a replay", false, true, 2 * pieceBytes},
		{"both in the past", false, false, 3 * strideBytes},
	} {
		r := newRig(t, test.name)
		if test.busyLive {
			r.add(Request{Span: busy})
		}
		if test.quietLive {
			r.add(Request{Span: quiet})
		}
		for range backlog {
			r.apply(&mvcc.Put{Key: busy.Key, Value: make([]byte, valueBytes)})
		}
		r.hub.dispatch(r.store.History())
		if !test.busyLive {
			r.add(Request{Span: busy, Start: 1})
		}
		write := func() {
			r.apply(&mvcc.Put{Key: quiet.Key})
			r.hub.dispatch(r.store.History())
		}
		if !test.quietLive {
			write()
			r.add(Request{Span: quiet, Start: backlog})
		}
		// Each event of the quiet key is written once the one before it has arrived.
		waited, arrived, pending := 0, 0, !test.quietLive
		r.meanwhile = func(response Response) {
			switch {
			case bytes.Equal(response.Key, quiet.Key):
				waited, arrived, pending = 0, arrived+1, false
			case !pending:
				write()
				pending = true
			default:
				if waited += len(response.Events) * valueBytes; waited > test.allowed {
					t.Fatalf("%s: an event has waited for %d bytes", test.name, waited)
				}
			}
		}
		for ; len(r.stream.Ready()) > 0; r.deliver() {
			<-r.stream.Ready()
		}
		r.meanwhile = nil
		if r.drain(); arrived < 10 {
			t.Fatalf("%s: %d events arrived during the backlog", test.name, arrived)
		}
	}
}
