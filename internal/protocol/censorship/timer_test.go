package censorship

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

const ms = time.Millisecond

var terms = Terms{Timeout: time.Second, Base: time.Second, Liars: 1}

// exceededAt plays a primary that commits one request every so often, to a replica that sees the
// log late. It returns when the budget is used up, or 0 if it lasts a minute.
func exceededAt(timer *Timer, terms Terms, every, late time.Duration) time.Duration {
	for now := late; now < time.Minute; now += 10 * ms {
		oldest := wire.RequestID{Sequence: uint64((now - late) / every)}
		if timer.Observe(now-late, now, &oldest, terms); timer.Exceeded(now-late, terms) {
			return now
		}
	}
	return 0
}

func TestWhenAPrimaryIsSuspected(t *testing.T) {
	for _, c := range []struct {
		name                string
		every, late, needed time.Duration
		deposed             int
		want                time.Duration
	}{
		{name: "prompt", every: 100 * ms},
		{name: "never commits the request", every: time.Hour, want: 1130 * ms},
		{name: "just inside the timeout", every: 900 * ms, want: 1310 * ms},
		{name: "keeps the replica behind", every: time.Hour, late: 500 * ms, want: 2130 * ms},
		{name: "slow disks", every: 1400 * ms, needed: 2800 * ms},
		{name: "after a liar", every: time.Hour, deposed: 1, want: 1130 * ms},
		{name: "after more than can be liars", every: time.Hour, deposed: 2, want: 2260 * ms},
	} {
		timer, terms := new(Timer), terms
		terms.Needed = c.needed
		for range c.deposed {
			timer.Depose(0, terms)
		}
		if got := exceededAt(timer, terms, c.every, c.late); got != c.want {
			t.Errorf("%s: suspected after %v, not %v", c.name, got, c.want)
		}
	}
}

func TestAccountsAreForgotten(t *testing.T) {
	var timer Timer
	at := exceededAt(&timer, terms, time.Hour, 0)
	if timer.Reset(at); timer.Exceeded(at+time.Hour, terms) {
		t.Error("a new primary inherits the debt")
	}
	timer.Depose(at, terms)
	timer.Depose(at, terms)
	if timer.Observe(time.Minute, time.Minute, nil, terms); timer.Budget(terms) != time.Second {
		t.Errorf("the budget stays at %v", timer.Budget(terms))
	}
}
