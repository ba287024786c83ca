package session

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestWhereABundleEnds(t *testing.T) {
	for name, tc := range map[string]struct{ calls, bytes, first int }{
		"at the most operations": {wire.MaxBundleOperations + 1, 1, wire.MaxBundleOperations},
		"at the most bytes":      {5, bundleBytes / 4, 4},
		"after one large one":    {2, bundleBytes + 1, 1},
	} {
		r := registered(t)
		for range tc.calls {
			r.call(strings.Repeat("x", tc.bytes))
		}
		if ops, err := wire.ParseBundle(nil, r.flush()[0].Body); len(ops) != tc.first {
			t.Errorf("%s: the first has %d operations: %v", name, len(ops), err)
		}
	}
}

func TestWhatEachOutcomeMeansToACaller(t *testing.T) {
	for name, tc := range map[string]struct {
		reply      wire.Reply
		write      error
		queryAgain bool
	}{
		"evicted":          {wire.Reply{Outcome: wire.OutcomeExpired}, errEvicted, true},
		"forgotten":        {wire.Reply{Outcome: wire.OutcomeForgotten}, errForgotten, true},
		"malformed":        {wire.Reply{Outcome: wire.OutcomeMalformed}, errMalformed, false},
		"no queries":       {wire.Reply{Outcome: wire.OutcomeNoQueries}, errNoQueries, false},
		"unknown":          {wire.Reply{Outcome: 99}, errUnreadable, false},
		"no results":       {*done(sent{}), errUnreadable, false},
		"too many results": {*done(sent{}, "a", "b"), errUnreadable, false},
		"too large":        {wire.Reply{Outcome: wire.OutcomeDone, Results: wire.AppendResult(nil, make([]byte, wire.MaxResultBytes+1))}, errLongResult, false},
	} {
		r := registered(t)
		query := r.start("q", true)
		tc.reply.Sequence = r.one().Sequence
		if r.hear(&wire.Answer{Reply: tc.reply}, 0); query.Pending() != tc.queryAgain || !tc.queryAgain && !errors.Is(query.err, tc.write) {
			t.Errorf("%s: a query gives %v", name, query.err)
		}
		r.Cancel(&query.Call)
		write := r.call("a")
		tc.reply.Sequence = r.one().Sequence
		if r.hear(&tc.reply, 0); !errors.Is(write.err, tc.write) || !r.Idle() {
			t.Errorf("%s: a write gives %v", name, write.err)
		}
	}
}

func TestAQueryGoesThroughTheLogAfterThreeRetries(t *testing.T) {
	r := registered(t)
	r.start("q", true)
	r.one()
	for retry := 1; retry <= 3; retry++ {
		r.wait(2 * time.Second)
		if all := r.flush(); all[len(all)-1].direct != (retry < 3) {
			t.Fatalf("retry %d sends %+v", retry, all)
		}
	}
}

func TestOnlyABusyClientGreetsAgainAndFindsWhoIsSilent(t *testing.T) {
	r := registered(t)
	r.hear(&wire.Notice{Mode: cluster.Lion}, 1, 2, 3, 4, 5)
	for _, busy := range []bool{false, true} {
		if r.wait(probeEvery * time.Second); busy {
			r.start("q", true)
		}
		r.flush()
		r.hear(&wire.Notice{Mode: cluster.Lion}, 0, 1, 2, 3, 4)
		if r.wait(time.Second/2 - 1); !r.Silent().Empty() {
			t.Errorf("%b are silent too soon", r.Silent()[0])
		}
		if r.wait(1); r.Silent().Has(5) != busy || r.Silent().Len() > 1 {
			t.Errorf("busy is %t, and %b are silent", busy, r.Silent()[0])
		}
	}
}

func TestLinksFollowTheirReplicasIntoTheNextEpoch(t *testing.T) {
	r := registered(t)
	r.LinkDown(1)
	end := &wire.EpochCertificate{Mark: wire.Mark{Claim: wire.Claim{Epoch: 1, State: wire.NoOp, Next: membership(2, 1, 9, 2, 3, 4, 5).Encode()}}}
	forged := *end
	for i := range 6 {
		end.Signatures = append(end.Signatures, wire.Signed{Signer: wire.Replica(i), Signature: wire.NewSigner(keyOf(i), r.members.Config).Sign(&end.Claim)})
	}
	r.hear(&forged, 5)
	if r.hear(end, 5, 6); r.Membership().Epoch != 1 {
		t.Fatal("a forger or a stranger gets to have signatures checked")
	}
	if r.hear(end, 4); r.Up() != wire.Range(2, 6) {
		t.Errorf("links are up to %b", r.Up()[0])
	}
}

// An answer that is overdue has another cause, which more bundles would add to.
func TestWhichAnswersShowALongLink(t *testing.T) {
	for took, want := range map[time.Duration]bool{slowFlight - 1: false, slowFlight: true, time.Second / 4: false} {
		r := registered(t)
		r.call("a")
		s := r.one()
		r.wait(took)
		if r.hear(done(s, "ok"), 0); r.distant(&r.ordered) != want {
			t.Errorf("after %v, distant is %t", took, !want)
		}
	}
}
