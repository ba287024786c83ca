package execution

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var roomyLimits = Limits{CheckpointBytes: 1 << 30, Sessions: 3, ResultBytes: 40}

func newReplicaIn(t *testing.T, format cluster.Format) *replica {
	r := newReplica(t, roomyLimits)
	r.Found(cluster.Founding{Format: format})
	return r
}

// Format 1 keeps its fault, since replicas of two releases must evict the same session.
func TestReplayedRegistrationsDoNotPickWhoIsEvicted(t *testing.T) {
	for format, want := range map[cluster.Format]wire.Outcome{cluster.Format1: wire.OutcomeExpired, cluster.Format2: wire.OutcomeDone} {
		r := newReplicaIn(t, format)
		ended := []wire.Request{register(1, 0), register(2, 0)}
		r.apply(ended...)
		busy := wire.SessionID(r.apply(register(3, 0))[0].Number)
		r.apply(ended...)
		r.apply(register(4, 3))
		if got := r.apply(request(wire.RequestApply, 3, busy, 1, 1, "op"))[0]; got.Outcome != want {
			t.Errorf("in format %v the newest session got %v, want outcome %d", format, got, want)
		}
	}
}

func TestAReplayChangesNothing(t *testing.T) {
	for seed := range uint64(25) {
		random, r := rand.New(rand.NewPCG(seed, 0)), newReplicaIn(t, cluster.Format2)
		var past []wire.Request
		sessions, sequences := map[byte]wire.SessionID{}, map[byte]uint64{}
		for range 60 {
			client := byte(random.IntN(6))
			next := register(client, wire.Slot(random.Uint64N(uint64(r.At().Slot)+1)))
			if random.IntN(3) > 0 {
				sequences[client]++
				kind, n := wire.RequestApply+wire.RequestKind(random.IntN(2)), sequences[client]
				next = request(kind, client, sessions[client], n, n-random.Uint64N(min(n, 3)), "op")
			}
			if answer := r.apply(next)[0]; answer.Outcome == wire.OutcomeRegistered {
				sessions[client] = wire.SessionID(answer.Number)
			}
			past = append(past, next)

			before, text := r.export(), string(r.ledger.text)
			random.Shuffle(len(past), func(i, j int) { past[i], past[j] = past[j], past[i] })
			r.apply(past...)
			after := r.export()
			if after.At = before.At; !reflect.DeepEqual(before, after) || text != string(r.ledger.text) {
				t.Fatalf("seed %d: replays in slot %d changed\n%+v to\n%+v", seed, r.At().Slot, before, after)
			}
		}
	}
}
