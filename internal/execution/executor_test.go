package execution

import (
	"math"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

var firstSession = wire.SessionAt(1, 0)

func (r *replica) expect(want wire.Outcome, q wire.Request) wire.Reply {
	r.t.Helper()
	got := r.apply(q)
	if len(got) != 1 || got[0].Outcome != want {
		r.t.Fatalf("got %v, want outcome %d", got, want)
	}
	return got[0].Reply
}

// registered returns a replica on which client 1 has firstSession.
func registered(t *testing.T) *replica {
	r := newReplica(t, DefaultLimits(1<<30))
	r.expect(wire.OutcomeRegistered, register(1, 0))
	return r
}

func TestAReplayedRegistrationRevivesNothing(t *testing.T) {
	r := newReplica(t, Limits{CheckpointBytes: 1 << 30, Sessions: 1, ResultBytes: 100})
	write := request(wire.RequestApply, 1, firstSession, 1, 1, "a")
	r.expect(wire.OutcomeRegistered, register(1, 0))
	r.expect(wire.OutcomeDone, write)
	r.expect(wire.OutcomeRegistered, register(2, 2))
	r.expect(wire.OutcomeExpired, write)
	stale := r.expect(wire.OutcomeStale, register(1, 0))
	r.expect(wire.OutcomeRegistered, register(1, wire.Slot(stale.Number)))
	r.expect(wire.OutcomeExpired, write)
	if string(r.ledger.text) != "a\n" {
		t.Fatalf("applied %q", r.ledger.text)
	}
}

func TestABundleStopsWhenItsResultsAreFull(t *testing.T) {
	r, write := registered(t), request(wire.RequestApply, 1, firstSession, 1, 1, "a", "large", "b")
	write.Origin = wire.OriginPublic
	for _, want := range []Traffic{{Bundles: 1, Operations: 2, NearPublic: 1}, {}} {
		results, err := wire.ParseResults(nil, r.expect(wire.OutcomeDone, write).Results)
		if err != nil || len(results) != 2 || string(r.ledger.text) != "a\nlarge\n" || r.traffic != want {
			t.Fatalf("%d results, %v; applied %q; %+v", len(results), err, r.ledger.text, r.traffic)
		}
	}
}

func TestBadRequestsRunNothing(t *testing.T) {
	r := registered(t)
	cut := request(wire.RequestApply, 1, firstSession, 2, 0, "a", "bc")
	cut.Body = cut.Body[:len(cut.Body)-1]
	r.expect(wire.OutcomeMalformed, cut)
	r.expect(wire.OutcomeMalformed, request(wire.RequestApply, 1, firstSession, 1, 0))
	r.expect(wire.OutcomeMalformed, request(wire.RequestApply, 1, firstSession, 3, math.MaxUint64, "a"))
	r.expect(wire.OutcomeMalformed, request(wire.RequestApply, 1, firstSession, wire.MaxBundlesInFlight, 0, "a"))
	r.expect(wire.OutcomeExpired, request(wire.RequestApply, 2, firstSession, 1, 1, "a"))
	silent := r.apply(request(wire.RequestBarrier, 1, firstSession, 4, 4, "a"), request(wire.RequestSealed, 1, firstSession, 5, 5, "a"))
	if silent != nil || r.ledger.text != nil {
		t.Fatalf("answered %v, applied %q", silent, r.ledger.text)
	}
}

func TestAFullWindowOfRepliesSurvivesASnapshot(t *testing.T) {
	r := registered(t)
	for sequence := range uint64(3 * wire.MaxBundlesInFlight) {
		floor := sequence - min(sequence, wire.MaxBundlesInFlight-1)
		r.expect(wire.OutcomeDone, request(wire.RequestApply, 1, firstSession, sequence, floor, "a"))
	}
	check(t, registered(t).restore(r.At(), r.snapshot()))
}

func TestQueries(t *testing.T) {
	r := registered(t)
	if got := r.Query(7, bundle("a")); got.Sequence != 7 || string(got.Results) != "\x04a@0" || r.ledger.text != nil {
		t.Errorf("got %+v, applied %q", got, r.ledger.text)
	}
	writeOnly := struct{ Application }{r.ledger}
	if got := New(writeOnly, testLimits).Query(7, bundle("a")); got.Outcome != wire.OutcomeNoQueries {
		t.Errorf("got %+v", got)
	}
}

func TestApplyRefuses(t *testing.T) {
	r := registered(t)
	try := func(n wire.Slot, batch []byte) error {
		_, err := r.Apply(wire.Point{Slot: n}, batch, nil)
		return err
	}
	wantError(t, try(1, nil), "cannot be applied")
	wantError(t, try(3, nil), "cannot be applied")
	wantError(t, try(2, []byte{1}), "malformed")
	r.apply(request(wire.RequestReconfigure, 1, 0, 0, 0))
	wantError(t, try(3, nil), "cannot be applied") // the checkpoint that ends an epoch comes first
	r.snapshot()
	check(t, try(3, nil))
}
