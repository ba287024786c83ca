package client

import (
	"context"
	"crypto/ed25519"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// echoHome is a home replica that answers queries only when the test says so.
type echoHome struct {
	links
	client *Client
	asked  []*wire.Query // guarded by the client's lock
}

func (h *echoHome) Send(_ wire.Set, frame wire.Frame) {
	if query, ok := frame.Message.(*wire.Query); ok {
		h.asked = append(h.asked, query)
	}
}

func (*echoHome) unreachable() []string { return nil }

func (*echoHome) close() {}

// answer echoes at most so many queries of each bundle that has come.
func (h *echoHome) answer(most int) {
	h.client.drive(func() {
		asked := h.asked
		h.asked = nil
		for _, query := range asked {
			ops, _ := wire.ParseBundle(nil, query.Bundle)
			reply := wire.Reply{Sequence: query.Sequence, Outcome: wire.OutcomeDone}
			for _, op := range ops[:min(most, len(ops))] {
				reply.Results = wire.AppendResult(reply.Results, op)
			}
			h.client.session.Receive(0, wire.Frame{Message: &wire.Answer{Reply: reply}})
		}
	})
	synctest.Wait()
}

const crowdedCallers = 4 * crowd

// askInACrowd starts callers, each of which reports its error, or nil for its own answer.
func askInACrowd(ctx context.Context, t *testing.T) (*echoHome, chan error) {
	h := &echoHome{client: newClient(cluster.RoleClient)}
	members := wire.Membership{Config: cluster.Config{Timeout: time.Second, Replicas: []cluster.Replica{{Trust: cluster.Private}}}}
	keys := wire.Ed25519(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	h.client.begin(session.Config{Membership: members, Keys: keys, Home: new(wire.Replica)}, h)
	t.Cleanup(h.client.Close)
	ended := make(chan error, crowdedCallers)
	for i := range crowdedCallers {
		go func() {
			result, err := h.client.Do(ctx, []byte(strconv.Itoa(i)), true)
			if err == nil && string(result) != strconv.Itoa(i) {
				err = errors.New("another caller's answer")
			}
			ended <- err
		}()
	}
	synctest.Wait()
	return h, ended
}

func wantAllEnded(t *testing.T, h *echoHome, ended chan error, want error) {
	t.Helper()
	synctest.Wait()
	if len(ended) != crowdedCallers || h.client.open != 0 || h.client.waking.Load() != 0 {
		t.Fatalf("%d of %d calls have ended; %d count as open and %d as waking", len(ended), crowdedCallers, h.client.open, h.client.waking.Load())
	}
	for range crowdedCallers {
		if err := <-ended; !errors.Is(err, want) {
			t.Fatalf("a call gave %v, want %v", err, want)
		}
	}
}

// No time passes here, so no cohort is released by its timer.
func TestEachCallerInACrowdWakesWithItsOwnAnswer(t *testing.T) {
	for _, most := range []int{1, 7, crowdedCallers} {
		synctest.Test(t, func(t *testing.T) {
			h, ended := askInACrowd(t.Context(), t)
			for len(h.asked) > 0 {
				h.answer(most)
				if len(ended)+h.client.open != crowdedCallers {
					t.Fatalf("%d calls are answered and %d have returned", crowdedCallers-h.client.open, len(ended))
				}
			}
			wantAllEnded(t, h, ended, nil)
		})
	}
}

func TestACrowdNoticesItsContextEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		h, ended := askInACrowd(ctx, t)
		cancel()
		time.Sleep(cohortLife)
		wantAllEnded(t, h, ended, context.Canceled)
	})
}

func TestClosingEndsACrowdAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, ended := askInACrowd(t.Context(), t)
		h.client.Close()
		wantAllEnded(t, h, ended, ErrClosed)
	})
}
