//go:build browser

package pagetest

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/seemoretest"
)

func start(t *testing.T, options seemoretest.Options) *seemoretest.Cluster {
	t.Helper()
	return seemoretest.Start(t, func(int) seemore.StateMachine { return kv.NewStore() }, options)
}

// load writes and reads at a steady pace until the returned function is called.
func load(t *testing.T, client *kv.Client) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	for i := range 200 {
		callers.Go(func() {
			key := fmt.Appendf(nil, "key-%d", i)
			pace := time.Tick(100 * time.Millisecond)
			for n := 0; ctx.Err() == nil; n++ {
				<-pace
				_, err := client.Put(ctx, key, make([]byte, 100))
				if err == nil && n%4 == 0 {
					_, _, err = client.Get(ctx, key)
				}
				if err != nil && ctx.Err() == nil {
					t.Error(err)
					return
				}
			}
		})
	}
	stop = func() { cancel(); callers.Wait() }
	t.Cleanup(stop)
	return stop
}

// watch lets the throughput chart grow. A picture gets a longer look.
func (p *page) watch() {
	p.t.Helper()
	const points = `document.querySelector("#throughput .line.series0").getAttribute("d").split("L").length`
	rounds := 1
	if *screenshots != "" {
		rounds = 4
	}
	for range rounds {
		p.await(fmt.Sprintf("%s >= %d", points, evaluate[int](p, points)+3))
	}
}

func TestAClusterUnderLoad(t *testing.T) {
	c := start(t, seemoretest.Options{Timeout: 5 * time.Second, CheckpointBytes: 64 << 20})
	p := open(t, node.Of(c.Replica(1)))
	stop := load(t, kv.NewClient(c.Client()))
	p.shows("#answer.good", "can take 2 more failures: 1 private and 1 public")
	p.watch()

	check(t, c.Admin().SetMode(t.Context(), cluster.Dog))
	p.shows("#changes", "Lion → Dog")
	p.shows("#public .role", "proxy")
	p.watch()

	c.Crash(0)
	p.shows("#answer.warn", "can take 1 more public failure")
	p.shows("#private li.down", "Replica 0")
	p.shows("#private li:has(.primary)", "Replica 1")
	p.watch()
	p.await(`parseFloat(document.querySelector("#throughput .legend b").textContent) > 0`)
	p.await(`document.querySelector("#latency .legend b").textContent.endsWith(" ms")`)
	p.inspect("load", "light", 1200)
	p.inspect("load", "dark", 1200)
	p.inspect("load", "light", 390)

	stop()
	c.Crash(4)
	c.Crash(5)
	p.shows("#answer.bad", "No quorum")
	p.shows("#notices", "not ready")
	p.inspect("no-quorum", "dark", 1200)

	p.console.Close()
	p.shows("#offline", "does not answer")
	p.shows("main.stale", "No quorum")
}

func TestAQuietClusterThatChangesItsMembership(t *testing.T) {
	c := start(t, seemoretest.Options{Timeout: 5 * time.Second})
	p := open(t, node.Of(c.Replica(0)))
	p.shows("#private li:not(:has(.primary))", "follower")

	// Two writes, with seconds between them in which nothing commits, make one line.
	for range 2 {
		_, err := kv.NewClient(c.Client()).Put(t.Context(), []byte("key"), nil)
		check(t, err)
		p.watch()
	}
	p.await(`/^M[^M]*L[^M]*$/.test(document.querySelector("#latency .line.series0").getAttribute("d"))`)

	_, err := c.Admin().ChangeMembership(t.Context(), func(cfg *cluster.Config) error {
		cfg.Clients = append(cfg.Clients[:1:1], cluster.PublicKey{1})
		return nil
	}, seemore.MembershipOptions{})
	check(t, err)
	p.shows("#changes", "The membership changed")
}

func TestAClusterOfOneCloud(t *testing.T) {
	c := start(t, seemoretest.Options{Shape: cluster.Shape{Public: 4, Byzantine: 1}})
	p := open(t, node.Of(c.Replica(2)))
	p.shows("#answer.good", "1 more public failure")
	p.shows("#notices", "public replica")
	p.await(`!document.querySelector("#private").checkVisibility() && !document.querySelector("#link").checkVisibility()`)
	p.inspect("public-only", "light", 1200)
}

const markup = `</script></td>"'><img src=x onerror="window.owned=1"><script>window.owned=1</script>`

// poisoned puts hostile text and numbers wherever a reading can hold them.
type poisoned struct{ *node.Node }

func (p poisoned) Metrics() node.Metrics {
	hostile := markup + "\u202e\x00" + strings.Repeat("W", 1<<16)
	m := p.Node.Metrics()
	m.Config.Replicas = append([]cluster.Replica(nil), m.Config.Replicas...)
	m.Alarm, m.Config.Replicas[3].Address = hostile, hostile
	m.Peers[3].Reachable, m.Links[3].Err = false, errors.New(hostile)
	m.Peers[4].Caught, m.Peers[4].Committed = true, math.MaxUint64
	m.Evidence = []protocol.Evidence{{Culprit: m.Config.Replicas[4], Offence: protocol.Equivocation, View: 3, Slot: math.MaxUint64}}
	m.Changes = append(m.Changes, node.ViewChange{At: time.Now(), Epoch: 1, View: 3, Cause: wire.CausePolicy, Mode: cluster.Peacock, Reason: hostile})
	return m
}

func TestHostileTextStaysText(t *testing.T) {
	p := open(t, poisoned{node.Of(start(t, seemoretest.Options{}).Replica(0))})
	for _, selector := range []string{"#notices", "#changes", "#public .detail", "#public li p:nth-child(2)"} {
		p.shows(selector, markup)
	}
	p.shows("#evidence", "Replica 4Equivocation")
	p.shows("#public li.lying", "Replica 4")
	p.shows("#private li:first-child", "in step")
	if evaluate[bool](p, `"owned" in window || document.querySelector("main img, main script") !== null || /\u202e/.test(document.body.textContent)`) {
		t.Error("the text got out")
	}
	p.inspect("hostile", "light", 1200)
	p.inspect("hostile", "dark", 390)

	// The second line of defence: even a mistake in the script could not make markup of a string.
	if got := evaluate[string](p, `try { document.body.innerHTML = "<b>"; "parsed" } catch (e) { e.name }`); got != "TypeError" {
		t.Errorf("assigning markup: %s", got)
	}
}
