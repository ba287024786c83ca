package pool

import (
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

func id(n int) wire.RequestID { return wire.RequestID{Sequence: uint64(n)} }

func add(p *Pool, queue Queue, numbers ...int) {
	for _, n := range numbers {
		p.Add(&Request{Request: wire.Request{RequestID: id(n), Encoded: make([]byte, 10)}, Source: wire.Replica(queue)}, queue, 0)
	}
}

func take(p *Pool, most int) (taken []int) {
	for r := p.Peek(); r != nil && len(taken) < most; r = p.Peek() {
		taken = append(taken, int(r.Sequence))
		p.Take(0)
	}
	return taken
}

func TestOrder(t *testing.T) {
	for _, c := range []struct {
		name    string
		prepare func(*Pool)
		want    []int
	}{
		{"the queues take turns", func(p *Pool) { add(p, FromClients, 1, 2, 3); add(p, FromPeers, 8) }, []int{1, 8, 2, 3}},
		{"a committed request is passed over", func(p *Pool) { add(p, FromClients, 1, 2); p.Remove(id(1)); p.Remove(id(7)) }, []int{2}},
		{"a new primary gets what was sent first", func(p *Pool) {
			add(p, FromPeers, 1, 2, 3, 4)
			take(p, 3)
			p.Remove(id(2))
			p.Rewind(0)
		}, []int{1, 3, 4}},
	} {
		p := New(2)
		c.prepare(&p)
		if bytes, got := p.QueuedBytes(), take(&p, 100); !slices.Equal(got, c.want) || bytes != 10*len(got) {
			t.Errorf("%s: %d bytes were queued, and the order is %v", c.name, bytes, got)
		}
		for _, n := range c.want {
			if oldest := p.OldestSent(); oldest != p.Find(id(n)) {
				t.Errorf("%s: the oldest is not %d", c.name, n)
			}
			p.Remove(id(n))
		}
		if p.Len() > 0 || p.InFlight() != (Quota{}) || p.Used(0) != (Quota{}) || p.Used(1) != (Quota{}) {
			t.Errorf("%s: an empty pool takes up room", c.name)
		}
	}
}

func TestAStuckRequestKeepsNoOthers(t *testing.T) {
	p := New(1)
	for n := range 1000 {
		add(&p, FromClients, n)
		if take(&p, 1); n > 0 {
			p.Remove(id(n))
		}
	}
	if sent := slices.Collect(p.Sent(1000)); p.Entries() > 70 || len(sent) != 1 {
		t.Errorf("%d entries, of which %d are sent, for one request", p.Entries(), len(sent))
	}
}

func TestRate(t *testing.T) {
	for _, c := range []struct{ bytes, times, atOnce, eachPeriod int }{
		{bytes: 1, times: 1, atOnce: 10, eachPeriod: 10},
		{bytes: 500, times: 1, atOnce: 2, eachPeriod: 2},
		{bytes: 1, times: 2, atOnce: 40, eachPeriod: 20},
	} {
		p, rate := New(2), Rate{Quota{Requests: 10, Bytes: 1000}, time.Second, c.times}
		spend := func(now time.Duration) (n int) {
			for p.Spend(1, c.bytes, rate, now) {
				n++
			}
			return n
		}
		if first, next := spend(0), spend(time.Second); first != c.atOnce || next != c.eachPeriod || !p.Spend(0, 1, rate, 0) {
			t.Errorf("%+v: %d at once, and then %d", c, first, next)
		}
	}
}

func TestAReplicasOwnRequestsTakeNoRoomFromClients(t *testing.T) {
	p := New(2)
	own, clients := wire.RequestID{Sequence: 1}, wire.RequestID{Sequence: 2}
	p.Add(&Request{Request: wire.Request{RequestID: own, Encoded: make([]byte, 3)}}, FromPeers, 0)
	p.Add(&Request{Request: wire.Request{RequestID: clients, Encoded: make([]byte, 5)}}, FromClients, 0)
	if p.Remove(own); p.UsedByClients() != (Quota{1, 5}) {
		t.Errorf("one client's request takes %+v", p.UsedByClients())
	}
	if p.Remove(clients); p.UsedByClients() != (Quota{}) {
		t.Errorf("no request takes %+v", p.UsedByClients())
	}
}
