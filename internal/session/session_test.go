package session

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOnePublicReplicaIsNotBelieved(t *testing.T) {
	r := registered(t)
	call := r.call("a")
	s := r.one()
	for i := range 1000 {
		r.hear(done(s, strings.Repeat("x", i)), 5, 5)
	}
	r.hear(&wire.Reply{Sequence: s.Sequence, Outcome: wire.OutcomeExpired}, 5)
	r.hear(done(s, "true"), 2, 77)
	r.Receive(0, wire.Frame{Epoch: 2, Message: done(s, "of another epoch")})
	call.want("")
	if words := len(r.ordered.flights[0].words); words != 2 {
		t.Fatalf("%d replies are kept from two replicas", words)
	}
	r.hear(done(s, "true"), 3)
	call.want("true")
}

func TestOnlyABelievedViewIsFollowed(t *testing.T) {
	r := registered(t)
	r.call("a")
	first := r.oneTo(wire.SetOf(0))
	r.hear(&wire.Notice{View: 1 << 40, Mode: cluster.Peacock, Primary: 5}, 5, 5)
	r.hear(&wire.Notice{View: 1, Mode: cluster.Lion, Primary: 1}, 2)
	r.none()
	r.hear(&wire.Notice{View: 1, Mode: cluster.Lion, Primary: 1}, 3)
	if again := r.oneTo(wire.SetOf(1)); !bytes.Equal(again.Encoded, first.Sign(r.signer)) {
		t.Fatal("the retry is another request")
	}
	r.hear(&wire.Notice{Mode: cluster.Lion}, 0) // an old view
	r.none()

	r.LinkDown(1)
	r.oneTo(everyone.Without(1))
	r.LinkUp(1)
	r.oneTo(wire.SetOf(1))
}

func TestOnlyTheFirstCopyForAPrivatePrimaryIsUnsigned(t *testing.T) {
	for cause, repeat := range map[string]func(*rig){
		"a timeout":       func(r *rig) { r.wait(time.Second) },
		"a switch to Dog": func(r *rig) { r.hear(&wire.Notice{View: 2, Mode: cluster.Dog}, 0) },
		"a new primary":   func(r *rig) { r.hear(&wire.Notice{View: 1, Mode: cluster.Lion, Primary: 1}, 0) },
		"Peacock":         func(r *rig) { r.hear(&wire.Notice{View: 1, Mode: cluster.Peacock, Primary: 2}, 0) },
		"a hang-up":       func(r *rig) { r.LinkDown(0) },
	} {
		r := registered(t)
		r.call("a")
		first := r.oneTo(wire.SetOf(0))
		repeat(r)
		if again := r.one(); !first.Unsigned() || !bytes.Equal(again.Encoded, first.Sign(r.signer)) {
			t.Errorf("the first copy is %x, and the one after %s is %x", first.Encoded, cause, again.Encoded)
		}
	}
}

func TestInDogAClientSignsUnlessItHearsTheProxies(t *testing.T) {
	r := registered(t)
	dog := &wire.Notice{View: 1, Mode: cluster.Dog, Primary: 1}
	signs := func() bool {
		r.call("a")
		s := r.oneTo(wire.SetOf(1))
		r.hear(done(s, "ok"), 1)
		return !s.Unsigned()
	}
	r.hear(dog, 1, 2, 3, 4)
	if r.wait(time.Second); signs() {
		t.Error("it signs while one proxy is silent")
	}
	if r.LinkDown(4); !signs() {
		t.Error("it does not sign while one proxy is silent and another is gone")
	}
}

func TestRetriesGoToAllAndBackOff(t *testing.T) {
	r := registered(t)
	r.hear(&wire.Notice{View: 1, Mode: cluster.Peacock, Primary: 2}, 1)
	r.call("a")
	s := r.oneTo(wire.SetOf(2))
	for _, pause := range []int{250, 500, 1000, 2000, 2000} {
		r.wait(time.Duration(pause)*time.Millisecond - 1)
		r.none()
		r.wait(1)
		r.oneTo(everyone)
	}
	r.hear(done(s, "ok"), 3, 4)
	r.call("b")
	r.hear(done(r.oneTo(wire.SetOf(2, 3, 4, 5)), "ok"), 3, 4)
	r.wait(waryFor * time.Second)
	r.call("c")
	r.oneTo(wire.SetOf(2))
}

func TestRegistration(t *testing.T) {
	r := connected(t)
	call := r.call("a")
	first := r.oneTo(everyone)
	r.hear(&wire.Reply{Sequence: first.Sequence, Outcome: wire.OutcomeStale, Number: 90}, 0)
	second := r.one()
	if second.Kind != wire.RequestRegister || second.Floor != 90 || second.Sequence == first.Sequence {
		t.Fatalf("after a stale registration came %+v", second.Request)
	}
	r.hear(&wire.Reply{Sequence: second.Sequence, Outcome: wire.OutcomeRegistered, Number: 8888}, 1)
	s := r.one()
	if s.Session != 8888 {
		t.Fatalf("the session is %d", s.Session)
	}
	r.hear(&wire.Reply{Sequence: s.Sequence, Outcome: wire.OutcomeExpired}, 0)
	if !errors.Is(call.err, ErrOutcomeUnknown) {
		t.Fatalf("an evicted call gave %v", call.err)
	}
	if r.call("b"); r.one().Kind != wire.RequestRegister {
		t.Fatal("it did not register after its eviction")
	}

	r = registered(t)
	r.wait(renewAfter*time.Second + 1)
	if r.call("a"); r.one().Kind != wire.RequestRegister {
		t.Fatal("it did not register after a long pause")
	}
}

func TestOperationsThatDidNotRunGoIntoANewBundle(t *testing.T) {
	r := registered(t)
	a, b, c, d := r.call("a"), r.call("b"), r.call("c"), r.call("d")
	first := r.one()
	r.Cancel(&c.Call)
	r.hear(done(first, "A"), 0)
	second := r.one()
	if want := wire.AppendOperation(wire.AppendOperation(nil, b.Op), d.Op); !bytes.Equal(second.Body, want) || second.Sequence == first.Sequence {
		t.Fatalf("the rest went as %+v", second.Request)
	}
	r.hear(done(second, "B", "D"), 0)
	a.want("A")
	b.want("B")
	c.want("")
	d.want("D")
}

func TestBundlesGrowWithLoad(t *testing.T) {
	r := registered(t)
	for range 1000 {
		r.call("")
		r.Flush()
	}
	if sent := len(r.flush()); sent > maxPartFlights {
		t.Fatalf("%d part bundles are in flight", sent)
	}
	for range 100 {
		r.call(strings.Repeat("x", bundleBytes))
	}
	if r.flush(); len(r.ordered.flights) != maxFlights {
		t.Fatalf("%d bundles are in flight", len(r.ordered.flights))
	}
}

func TestAStuckBundleHoldsTheWindowUntilItIsCancelled(t *testing.T) {
	r := registered(t)
	stuck := r.call("stuck")
	floor := r.one().Sequence
	for range wire.MaxBundlesInFlight - 1 {
		r.call("a")
		s := r.one()
		if r.hear(done(s, "ok"), 0); s.Floor != floor {
			t.Fatalf("the floor is %d, want %d", s.Floor, floor)
		}
	}
	held, never := r.call("held"), r.call("never")
	r.none()
	if r.Cancel(&never.Call) || !r.Cancel(&stuck.Call) {
		t.Fatal("exactly the call that was sent may have run")
	}
	if s := r.one(); s.Floor != s.Sequence {
		t.Fatalf("the floor stayed at %d", s.Floor)
	}

	unsent := r.call("unsent")
	r.Abort(errors.New("closed"))
	if !errors.Is(held.err, ErrOutcomeUnknown) || !errors.Is(unsent.err, ErrNotExecuted) || !r.Idle() {
		t.Fatalf("Abort gave %v and %v", held.err, unsent.err)
	}
}

func TestQueries(t *testing.T) {
	r := registered(t)
	query := r.start("q", true)
	s := r.oneTo(wire.SetOf(0))
	r.hear(&wire.Answer{Reply: *done(s, "stale")}, 2, 3, 4, 5)
	query.want("")
	r.LinkDown(0)
	r.oneTo(wire.SetOf(1))
	r.hear(&wire.Answer{Reply: *done(s, "fresh")}, 1)
	query.want("fresh")

	// Replica 1 stays connected, but no longer answers.
	query = r.start("q", true)
	for s = r.one(); s.direct && r.now < 5*time.Second; {
		r.wait(time.Second)
		all := r.flush()
		s = all[len(all)-1]
	}
	if s.Kind != wire.RequestQuery {
		t.Fatal("the query never went through the log")
	}
	r.hear(done(s, "ordered"), 2, 3)
	query.want("ordered")
}

func TestALiarCannotMoveTheOrigin(t *testing.T) {
	for want, milliseconds := range map[wire.Origin][]int{
		wire.OriginPrivate: {20, 20, 40, 40, 40, 0},
		wire.OriginPublic:  {40, 40, 1, 1, 1, 900},
	} {
		r := connected(t)
		for now := range 1000 {
			r.Tick(time.Duration(now) * time.Millisecond)
			for replica, trip := range milliseconds {
				if trip == now {
					r.hear(&wire.Notice{Mode: cluster.Lion}, wire.Replica(replica))
				}
			}
		}
		if r.call("a"); r.one().Origin != want {
			t.Errorf("with round trips of %v ms the origin is not %d", milliseconds, want)
		}
	}
}

func TestEpochCertificate(t *testing.T) {
	r := registered(t)
	call := r.call("a")
	before := r.one()
	next := membership(2, 1, 9, 2, 3, 4, 5)
	certificate := func(signers ...int) *wire.EpochCertificate {
		l := &wire.EpochCertificate{Mark: wire.Mark{Claim: wire.Claim{Epoch: 1, State: wire.NoOp, Next: next.Encode()}}}
		for _, i := range signers {
			signature := wire.NewSigner(keyOf(i), r.members.Config).Sign(&l.Claim)
			l.Signatures = append(l.Signatures, wire.Signed{Signer: wire.Replica(i), Signature: signature})
		}
		return l
	}
	r.hear(certificate(2, 3, 4, 5), 5) // no private replica has signed
	r.none()
	r.hear(certificate(0, 2, 3, 4), 2)
	after := r.oneTo(everyone.Without(1)) // the rig checks the signature
	if after.RequestID != before.RequestID || after.Session != before.Session || !slices.Equal(r.Membership().Replicas, next.Replicas) {
		t.Fatalf("%+v became %+v", before.Request, after.Request)
	}
	// The primary may still have been in the old epoch when that came.
	r.hear(&wire.Notice{Mode: cluster.Lion}, 0)
	r.oneTo(wire.SetOf(0))
	r.hear(done(after, "ok"), 0)
	call.want("ok")
}

func TestAnInProcessClientTalksOnlyToItsReplica(t *testing.T) {
	r, local := &rig{t: t}, wire.Replica(1)
	r.Session = New(Config{Membership: membership(1, 0, 1, 2, 3, 4, 5), Keys: keyOf(1), Local: &local}, r)
	r.hear(&wire.Notice{Mode: cluster.Lion}, local)
	call := r.call("a")
	r.hear(&wire.Reply{Sequence: r.oneTo(wire.SetOf(local)).Sequence, Outcome: wire.OutcomeRegistered, Number: 7777}, local)
	r.one()
	r.wait(time.Second)
	s := r.oneTo(wire.SetOf(local))
	reply := done(s, "ok")
	call.Done = func(result []byte, _ error) { clear(result) }
	if r.hear(reply, local); s.Origin != wire.OriginPrivate || !bytes.HasSuffix(reply.Results, []byte("ok")) {
		t.Fatalf("the origin is %d, and the executor's reply became %q", s.Origin, reply.Results)
	}
}
