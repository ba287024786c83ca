package protocol

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// testCluster is two private and four public cores on a perfect network. It moves in steps, in
// each of which every replica reads its messages, or else finishes its sync.
type testCluster struct {
	t        *testing.T
	replicas []*testReplica
	client   wire.Signer
	names    map[wire.Digest]string // of the batches
	requests uint64
	now      time.Duration
	out      strings.Builder
}

// testReplica is a core's host, which writes down all that the core does.
type testReplica struct {
	*testCluster
	core     *Core
	self     wire.Replica
	down     bool
	inbox    []delivery
	batches  map[wire.Digest][]byte
	appended uint64
	unsynced []string
	syncing  bool
	applied  wire.Slot
	suspects bool
}

type delivery struct {
	from  wire.Replica
	frame wire.Frame
}

func testKeys(i int) wire.Ed25519 {
	return wire.Ed25519(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize)))
}

func newTestCluster(t *testing.T, mode cluster.Mode) *testCluster {
	config := cluster.Config{
		ID: cluster.ID{1}, Epoch: 1, Crash: 1, Byzantine: 1, Mode: mode, Timeout: time.Second,
		CheckpointBytes: 1 << 20, Clients: []cluster.PublicKey{testKeys(100).Public()},
	}
	for i, trust := range []cluster.Trust{cluster.Private, cluster.Private, cluster.Public, cluster.Public, cluster.Public, cluster.Public} {
		config.Replicas = append(config.Replicas, cluster.Replica{ID: i, Trust: trust, Key: testKeys(i).Public()})
	}
	limits := DefaultLimits()
	limits.Window, limits.MarkInterval = 8, 4
	c := &testCluster{t: t, client: wire.NewSigner(testKeys(100), config), names: map[wire.Digest]string{wire.NoOp: "no-op"}}
	for i := range config.Replicas {
		r := &testReplica{testCluster: c, self: wire.Replica(i), batches: map[wire.Digest][]byte{}}
		past := &Recovery{Identity: &wire.Identity{Cluster: config.ID, Key: testKeys(i).Public(), Incarnation: 1}}
		var err error
		if r.core, err = New(Config{Membership: wire.Membership{Config: config}, Keys: testKeys(i), Limits: limits, Asserts: true}, past, r); err != nil {
			t.Fatal(err)
		}
		c.replicas = append(c.replicas, r)
	}
	c.wait(550 * time.Millisecond)
	return c
}

func (c *testCluster) write(at wire.Replica, name string) {
	c.requests++
	encoded := wire.Request{Kind: wire.RequestApply, RequestID: wire.RequestID{Sequence: c.requests}, Body: []byte(name)}.Sign(c.client)
	c.names[wire.Hash(encoded)] = name
	request, err := wire.ParseRequest(encoded)
	if err == nil {
		err = c.replicas[at].core.Submit(request)
	}
	if err != nil {
		c.t.Fatal(err)
	}
	c.settle()
}

func (c *testCluster) setDown(r wire.Replica, down bool) {
	c.replicas[r].down = down
	for _, other := range c.replicas {
		if down {
			other.core.LinkDown(r)
		} else {
			other.core.LinkUp(r)
		}
	}
	c.settle()
}

func (c *testCluster) wait(d time.Duration) {
	for end := c.now + d; c.now < end; {
		c.now += TickInterval(time.Second)
		for _, r := range c.replicas {
			if !r.down {
				r.core.Tick(c.now)
			}
		}
		c.settle()
	}
}

// settle takes steps until nothing is left to do.
func (c *testCluster) settle() {
	for busy := true; busy; {
		busy = false
		inboxes := make([][]delivery, len(c.replicas))
		for i, r := range c.replicas {
			inboxes[i], r.inbox = r.inbox, nil
		}
		for i, r := range c.replicas {
			if !r.down {
				r.step(inboxes[i])
			}
		}
		for _, r := range c.replicas {
			busy = busy || !r.down && (len(r.inbox) > 0 || r.syncing)
		}
	}
}

func (r *testReplica) step(inbox []delivery) {
	for _, d := range inbox {
		r.core.Receive(d.from, d.frame)
	}
	r.core.Executed(r.applied)
	for r.core.Flush(); r.syncing; r.core.Flush() {
		if len(r.unsynced) > 0 {
			r.logf("syncs %s", strings.Join(r.unsynced, ", "))
		}
		r.syncing, r.unsynced = false, nil
		r.core.Synced(r.appended)
	}
}

func (r *testReplica) logf(format string, args ...any) {
	fmt.Fprintf(&r.out, "r%d %s\n", r.self, fmt.Sprintf(format, args...))
}

func (r *testReplica) Send(to wire.Set, frame wire.Frame) {
	var receivers []string
	for i := range to.All() {
		if peer := r.replicas[i]; !peer.down {
			peer.inbox, receivers = append(peer.inbox, delivery{r.self, frame}), append(receivers, fmt.Sprint("r", i))
		}
	}
	beat, isBeat := frame.Message.(*wire.Heartbeat)
	switch {
	case isBeat && beat.Suspect && !r.suspects:
		r.logf("suspects, and says so in its heartbeats")
	case !isBeat && len(receivers) > 0:
		r.logf("-> %s: %s", strings.Join(receivers, " "), r.describe(frame.Message))
	}
	r.suspects = r.core.suspicion.suspects && (isBeat || r.suspects)
}

func (r *testReplica) Serve(to wire.Replica, frame wire.Frame) {
	if supply := frame.Message.(*wire.Supply); supply.Kind == wire.ItemBatch {
		supply.Data = r.batches[supply.Digest]
	}
	r.Send(wire.SetOf(to), frame)
}

// Append notes the records that a message may have to wait for.
func (r *testReplica) Append(record wire.Record) {
	r.appended++
	switch f := record.Fact.(type) {
	case *wire.Batch:
		r.batches[f.Digest], r.unsynced = f.Data, append(r.unsynced, "batch "+r.names[f.Digest])
	case *wire.Offer:
		r.unsynced = append(r.unsynced, "its choice of "+r.names[f.Digest])
	case *wire.Certificate:
		r.unsynced = append(r.unsynced, fmt.Sprint("the certificate for slot ", f.Slot))
	case *wire.Promise:
		r.unsynced = append(r.unsynced, fmt.Sprint("its promise of view ", f.View))
	case *wire.NewView:
		r.unsynced = append(r.unsynced, fmt.Sprint("view ", f.View))
	case *wire.Mark:
		r.unsynced = append(r.unsynced, fmt.Sprint("the mark at slot ", f.Slot))
	}
}

func (r *testReplica) Sync() { r.syncing = true }

func (r *testReplica) Execute(task Task) {
	apply := task.(Apply)
	if r.applied = apply.Slot; r.core.Answers() {
		r.logf("executes %s, and replies", r.names[apply.Digest])
	} else {
		r.logf("executes %s", r.names[apply.Digest])
	}
}

func (r *testReplica) Store(task StorageTask) {
	r.t.Errorf("r%d has no snapshots, and wants %#v", r.self, task)
}

func (r *testReplica) Notify(event Event) {
	if _, entered := event.(EnteredView); !entered {
		r.t.Errorf("r%d reports %#v", r.self, event)
	}
}
