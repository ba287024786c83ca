package node_test

import (
	"bytes"
	"crypto/ed25519"
	"io"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/examples/ledger"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/seemoretest"
)

var pbft = seemoretest.Options{Shape: cluster.Shape{Public: 4, Byzantine: 1}, Mode: cluster.Peacock}

// save takes a backup, and calls meanwhile between the offers and the download. The state must be
// that after the bench's first payment.
func (b bench) save(meanwhile func()) {
	b.t.Helper()
	var file bytes.Buffer
	begin := func(int64) (io.Writer, error) { meanwhile(); return &file, nil }
	must(b.t, admin.Backup{Folder: b.open("admin"), Timeout: 10 * time.Second, Begin: begin}.Run(b.ctx))
	saved, err := backup.Open(bytes.NewReader(file.Bytes()), int64(file.Len()))
	must(b.t, err)
	state, err := saved.State(nil)
	must(b.t, err)
	restored := ledger.New()
	must(b.t, restored.Restore(state))
	if balance := restored.Query([]byte("shop")); string(balance) != "1" {
		b.t.Errorf("the saved balance is %s", balance)
	}
}

type unasked struct {
	*ledger.Ledger
	t *testing.T
}

func (u unasked) Query(query []byte) []byte {
	u.t.Errorf("the application was asked %q", query)
	return nil
}

// A query that the application does not expect could make it panic, on every replica and at every restart.
func TestAPinnedBackupAsksTheApplicationNothing(t *testing.T) {
	b := startWith(t, func(int) seemore.StateMachine { return unasked{ledger.New(), t} }, pbft)
	b.save(func() {
		for range 40 { // past a checkpoint
			b.pay(b.Client())
		}
	})
}

func TestAPinnedBackupOutlastsItsEpoch(t *testing.T) {
	b := start(t, pbft)
	b.save(func() {
		admin, next := b.connect("admin", 0), wire.Membership{Config: b.open("admin").Config}
		next.Epoch++
		admin.send(submit(admin.folder, wire.Request{Kind: wire.RequestReconfigure, Body: next.Encode()}))
		for id := range next.Replicas {
			c := b.connect("client", id)
			b.eventually("epoch 1 has ended", func() bool {
				c.send(encode(&wire.StatusAsk{}))
				_, ended := c.next().(*wire.EpochCertificate)
				return ended
			})
		}
	})
}

func TestARevokedOperatorLosesItsPin(t *testing.T) {
	b := start(t, pbft)
	pinning := b.connect("admin", 1)
	pinning.send(encode(&wire.BackupPin{Client: wire.ClientID{0xff}})) // a client that never asks
	if m, ok := pinning.next().(*wire.BackupPart); !ok || m.Refusal != "" {
		t.Fatalf("the pin got %+v", m)
	}
	admin, next := b.connect("admin", 0), wire.Membership{Config: b.open("admin").Config}
	next.Epoch++
	next.Operators = []cluster.PublicKey{wire.Ed25519(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))).Public()}
	admin.send(submit(admin.folder, wire.Request{Kind: wire.RequestReconfigure, Body: next.Encode()}))
	for m := pinning.next(); m != nil; m = pinning.next() {
		if _, offered := m.(*wire.BackupOffer); offered {
			t.Fatal("the revoked operator was offered the state")
		}
	}
}
