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

// echoReplica is a replica in the client's process that answers queries only when the test says so.
type echoReplica struct {
	links
	client *Client
	asked  []*wire.Query // guarded by the client's lock
}

func (h *echoReplica) Send(_ wire.Set, frame wire.Frame) {
	if query, ok := frame.Message.(*wire.Query); ok {
		h.asked = append(h.asked, query)
	}
}

func (*echoReplica) unreachable() []string { return nil }

func (*echoReplica) close() {}

// answer echoes at most so many queries of each bundle that has come.
func (h *echoReplica) answer(most int) {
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

const callers = 4 * manyCalls

// askTogether starts callers, each of which reports its error, or nil for its own answer.
func askTogether(ctx context.Context, t *testing.T) (*echoReplica, chan error) {
	h := &echoReplica{client: newClient(cluster.RoleClient)}
	members := wire.Membership{Config: cluster.Config{Timeout: time.Second, Replicas: []cluster.Replica{{Trust: cluster.Private}}}}
	keys := wire.Ed25519(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	h.client.begin(session.Config{Membership: members, Keys: keys, Local: new(wire.Replica)}, h)
	t.Cleanup(h.client.Close)
	ended := make(chan error, callers)
	for i := range callers {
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

func wantAllEnded(t *testing.T, h *echoReplica, ended chan error, want error) {
	t.Helper()
	synctest.Wait()
	if len(ended) != callers || h.client.open != 0 || h.client.waking.Load() != 0 {
		t.Fatalf("%d of %d calls have ended; %d count as open and %d as waking", len(ended), callers, h.client.open, h.client.waking.Load())
	}
	for range callers {
		if err := <-ended; !errors.Is(err, want) {
			t.Fatalf("a call gave %v, want %v", err, want)
		}
	}
}

// No time passes here, so no group of waiters is released by its timer.
func TestEachCallerAmongManyWakesWithItsOwnAnswer(t *testing.T) {
	for _, most := range []int{1, 7, callers} {
		synctest.Test(t, func(t *testing.T) {
			h, ended := askTogether(t.Context(), t)
			for len(h.asked) > 0 {
				h.answer(most)
				if len(ended)+h.client.open != callers {
					t.Fatalf("%d calls are answered and %d have returned", callers-h.client.open, len(ended))
				}
			}
			wantAllEnded(t, h, ended, nil)
		})
	}
}

func TestManyCallersNoticeTheirContextEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		h, ended := askTogether(ctx, t)
		time.Sleep(3 * contextCheck) // the groups look several times
		cancel()
		time.Sleep(contextCheck)
		wantAllEnded(t, h, ended, context.Canceled)
	})
}

func TestClosingEndsManyCallsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, ended := askTogether(t.Context(), t)
		h.client.Close()
		wantAllEnded(t, h, ended, ErrClosed)
	})
}
