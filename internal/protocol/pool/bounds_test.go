package pool

import (
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

func TestAQuotaIsFullByCountOrByBytes(t *testing.T) {
	for used, want := range map[Quota]bool{{1, 9}: true, {2, 9}: false, {1, 10}: false} {
		if used.Within(Quota{2, 10}) != want {
			t.Errorf("room beside %+v is %t", used, !want)
		}
	}
}

func TestOnlyTheLatestCommitsAreRemembered(t *testing.T) {
	p := New(1)
	for n := 1; n <= 3*remembered; n++ {
		p.Remember(id(n), 1)
		p.Remember(id(n), wire.Slot(n)) // a request may be ordered twice
		if oldest := max(n-remembered+1, 1); p.CommittedIn(id(oldest)) != wire.Slot(oldest) || p.CommittedIn(id(oldest-1)) != 0 {
			t.Fatalf("after %d requests, number %d is not the oldest that is remembered", n, oldest)
		}
	}
}

func TestARequestStartsAfreshUnderANewPrimary(t *testing.T) {
	p := New(1)
	first, second := &Request{Request: wire.Request{RequestID: id(1), Encoded: []byte("a"), Body: []byte("a")}}, &Request{Request: wire.Request{RequestID: id(2)}}
	p.Add(first, FromClients, 1)
	p.Add(second, FromClients, 2)
	take(&p, 2)
	second.SentTo, second.Retries = wire.SetOf(1), 3
	if sent := slices.Collect(p.Sent(2)); p.WaitingSince() != 1 || len(sent) != 2 {
		t.Errorf("%d are sent, and wait since %d", len(sent), p.WaitingSince())
	}
	p.Rewind(5)
	// It lingers in a list, and must not keep its bytes there.
	if p.Remove(id(1)); first.Encoded != nil || first.Body != nil || p.InFlight() != (Quota{}) || p.WaitingSince() != 5 {
		t.Errorf("%+v is in flight, and waits since %d; the committed request is %+v", p.InFlight(), p.WaitingSince(), first)
	}
	p.Peek()
	if p.Take(6); second.SentAt != 6 || !second.SentTo.Empty() || second.Retries != 0 {
		t.Errorf("it is sent as %+v", second)
	}
}

func TestCommittedRequestsDoNotHideTheOldestThatWaits(t *testing.T) {
	p := New(1)
	add(&p, FromClients, 1, 2)
	take(&p, 2)
	if p.Remove(id(1)); len(slices.Collect(p.Sent(1))) != 1 {
		t.Error("none is up for a retry")
	}
}
