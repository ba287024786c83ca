package node_test

import (
	"context"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/examples/ledger"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// bench is a cluster of ledgers, and a context that ends only if something hangs.
type bench struct {
	*seemoretest.Cluster
	t   *testing.T
	ctx context.Context
}

func start(t *testing.T, opts seemoretest.Options) bench {
	return startWith(t, func(int) seemore.StateMachine { return ledger.New() }, opts)
}

func startWith(t *testing.T, newApp func(int) seemore.StateMachine, opts seemoretest.Options) bench {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	b := bench{seemoretest.Start(t, newApp, opts), t, ctx}
	b.pay(b.Client())
	return b
}

func (b bench) pay(client *seemore.Client) {
	b.t.Helper()
	must(b.t, ledger.Pay(b.ctx, client, ledger.Transfer{From: "bank", To: "shop", Cents: 1}))
}

func (b bench) open(name string) *cluster.Folder {
	folder, err := cluster.Open(filepath.Join(b.Dir(), name))
	must(b.t, err)
	return folder
}

func (b bench) eventually(what string, condition func() bool) {
	b.t.Helper()
	for ; !condition(); pace.Sleep(b.ctx, 2*time.Millisecond) {
		if b.ctx.Err() != nil {
			b.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// rawClient sends frames of the test's own making to one replica.
type rawClient struct {
	bench
	folder *cluster.Folder
	send   func(data []byte)
	events chan wire.Message // nil when the replica hangs up
}

func (b bench) connect(name string, id int) *rawClient {
	c := &rawClient{bench: b, folder: b.open(name), events: make(chan wire.Message, 1024)}
	to := c.folder.Config.Replicas[id]
	link, err := transport.NewClient(transport.ClientConfig{
		Cluster: c.folder.Config.ID, Key: c.folder.Key, Replicas: []transport.Peer{{Key: to.Key, Address: to.Address}},
		Handler: transport.ClientHandler{
			Down: func(cluster.PublicKey, error) { c.events <- nil },
			Frame: func(_ cluster.PublicKey, data []byte) {
				frame, _ := wire.DecodeFrame(data)
				c.events <- frame.Message
			},
		},
	})
	must(b.t, err)
	b.t.Cleanup(link.Close)
	link.Start()
	c.send = func(data []byte) { b.eventually("it is sent", func() bool { return link.Send(to.Key, data) == nil }) }
	return c
}

func encode(m wire.Message) []byte { return wire.Frame{Epoch: 1, Message: m}.Encode() }

func submit(folder *cluster.Folder, request wire.Request) []byte {
	return encode(&wire.Submit{Request: request.Sign(wire.NewSigner(wire.Ed25519(folder.Key), folder.Config))})
}

func (c *rawClient) next() wire.Message {
	select {
	case m := <-c.events:
		return m
	case <-c.ctx.Done():
		c.t.Fatal("the replica neither answers nor hangs up")
		return nil
	}
}

func TestAClientThatBreaksTheRulesIsDisconnected(t *testing.T) {
	b := start(t, seemoretest.Options{})
	client, admin := b.open("client"), b.open("admin")
	for name, test := range map[string]struct {
		replica int
		frame   []byte
	}{
		"no message":          {0, []byte("no message")},
		"a replica's message": {0, encode(&wire.Commit{})},
		"another's request":   {0, submit(admin, wire.Request{Kind: wire.RequestRegister})},
		"not its request":     {0, submit(client, wire.Request{Kind: wire.RequestBarrier})},
		"query to a public":   {2, encode(&wire.Query{})},
	} {
		c := b.connect("client", test.replica)
		if c.send(test.frame); c.next() != nil {
			t.Errorf("%s: it was answered", name)
		}
	}

	c := b.connect("client", 0)
	c.send(encode(&wire.Switch{Mode: cluster.Dog}))
	if m, ok := c.next().(*wire.Switched); !ok || !m.Final || !strings.Contains(m.Refusal, "operator") {
		t.Errorf("a client's order to switch got %+v", m)
	}
	if b.pay(b.Client()); b.Replica(0).Status().Mode != cluster.Lion {
		t.Error("a client switched the mode")
	}
}

func TestAReplyWaitsForItsClientsHello(t *testing.T) {
	b := start(t, seemoretest.Options{Mode: cluster.Dog})
	id := wire.RequestID{Caller: wire.Caller{Client: wire.ClientID{7}}, Sequence: 1}
	first := b.connect("client", 0)
	first.send(submit(first.folder, wire.Request{Kind: wire.RequestRegister, RequestID: id}))
	var want *wire.Reply
	for want == nil {
		want, _ = first.next().(*wire.Reply)
	}
	b.CheckConverged()

	late := b.connect("client", 3)
	late.send(encode(&wire.Hello{Client: id.Client}))
	if got, ok := late.next().(*wire.Reply); !ok || got.Number != want.Number {
		t.Fatalf("the proxy sent %+v, want %+v", got, want)
	}
}

func TestClientsFollowANewMembership(t *testing.T) {
	b := start(t, seemoretest.Options{})
	b.pay(b.Replica(1).Client())
	admin := b.connect("admin", 0)
	next := wire.Membership{Config: b.open("admin").Config}
	next.Epoch++
	next.Replicas[0], next.Replicas[1] = next.Replicas[1], next.Replicas[0]
	admin.send(submit(admin.folder, wire.Request{Kind: wire.RequestReconfigure, Body: next.Encode()}))
	b.eventually("the client is in epoch 2", func() bool {
		status, err := b.Client().Status(b.ctx)
		return err == nil && status.Epoch == 2
	})
	b.pay(b.Client())
	b.pay(b.Replica(1).Client())
	b.pay(b.Admin()) // it starts from the folder's membership
	if balance, err := b.Client().Query(b.ctx, []byte("shop")); err != nil || string(balance) != "5" {
		t.Fatalf("the balance is %s, %v", balance, err)
	}
	b.CheckConverged()
}

func TestAFloodingReplicaIsPausedAndNamed(t *testing.T) {
	b := start(t, seemoretest.Options{})
	b.Crash(5)
	folder := b.open("replica-5")
	target := folder.Config.Replicas[0]
	flooder, err := transport.NewEndpoint(transport.Config{
		Cluster: folder.Config.ID, Key: folder.Key, Listen: "127.0.0.1:0",
		Members: transport.Members{Replicas: []transport.Peer{{Key: target.Key, Address: target.Address}}},
	})
	must(t, err)
	defer flooder.Close()
	flooder.Start()

	ctx, stop := context.WithCancel(b.ctx)
	var flood sync.WaitGroup
	defer flood.Wait()
	defer stop()
	began := time.Now()
	flood.Go(func() {
		for garbage := make([]byte, 1<<20); ctx.Err() == nil; {
			_ = flooder.SendBulk(ctx, target.Key, garbage)
		}
	})
	b.eventually("it is named", func() bool {
		evidence := b.Replica(0).Status().Evidence
		return len(evidence) > 0 && evidence[0].Culprit == 5
	})
	for range 200 {
		b.pay(b.Client())
	}
	// What a caught replica may send, and room for the sockets' buffers.
	if sent, allowed := flooder.Status(target.Key).SentBytes>>20, 48+2*time.Since(began).Seconds(); float64(sent) > allowed {
		t.Fatalf("%d MiB of garbage were read, and the budget is %.0f", sent, allowed)
	}
}

func TestOnlyAnOperatorMayPinABackup(t *testing.T) {
	b := start(t, seemoretest.Options{})
	for folder, want := range map[string]string{"client": "operator", "admin": "private replicas"} {
		c := b.connect(folder, 2)
		c.send(encode(&wire.BackupPin{}))
		if m, ok := c.next().(*wire.BackupPart); !ok || !strings.Contains(m.Refusal, want) {
			t.Errorf("%s got %+v", folder, m)
		}
	}
}
