package pool

import (
	"encoding/binary"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

func idOf(client int, sequence uint64) wire.RequestID {
	id := wire.RequestID{Sequence: sequence}
	binary.BigEndian.PutUint64(id.Client[:], uint64(client))
	return id
}

func TestARequestThatWasOvertakenIsNotCommitted(t *testing.T) {
	var c Committed
	for _, sequence := range []uint64{98, 100, 97} {
		c.Add(idOf(1, sequence))
	}
	oldest := uint64(100 - wire.MaxBundlesInFlight + 1)
	for sequence, want := range map[uint64]bool{101: false, 100: true, 99: false, 98: true, 97: true, oldest: false, oldest - 1: true} {
		if c.Has(idOf(1, sequence)) != want || c.Has(idOf(2, sequence)) {
			t.Errorf("wrong about request %d", sequence)
		}
	}
}

func TestOnlyRecentClientsAreRemembered(t *testing.T) {
	var c Committed
	const clients = 2*recentClients + 1
	for client := range clients {
		c.Add(idOf(client, 1))
	}
	if c.Has(idOf(0, 1)) || !c.Has(idOf(clients-recentClients, 1)) {
		t.Error("the first client must be forgotten, and the recent ones kept")
	}
}
