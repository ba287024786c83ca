package execution

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOneKeyCannotCrowdOutAnother(t *testing.T) {
	table := newTable(testLimits)
	slot := wire.Slot(0)
	open := func(author, client byte, seen wire.Slot) (wire.Caller, *wire.Reply) {
		q := register(client, seen)
		q.Author = cluster.PublicKey{author}
		slot++
		return q.Caller, table.register(&q, wire.SessionAt(slot, 0), cluster.NewestFormat)
	}
	modest, first := open(1, 1, 0)
	for client := range byte(20) {
		open(2, client, slot)
	}
	if table.find(modest, wire.SessionID(first.Number)) == nil {
		t.Error("the modest key's idle session was evicted")
	}
	if _, reply := open(1, 2, 0); reply.Outcome != wire.OutcomeRegistered {
		t.Errorf("the other key's evictions made a registration stale: outcome %d", reply.Outcome)
	}
	if len(table.sessions) != testLimits.Sessions {
		t.Errorf("%d sessions, not %d", len(table.sessions), testLimits.Sessions)
	}
}
