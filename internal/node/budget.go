package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

// What a public replica sends is priced in units of about the work for one small frame.
const (
	unitBytes      = 2 << 10
	signatureCost  = 4
	digestPageCost = 32 // for a page of digests

	unitsPerSecond, unitsBurst = 3000, 12000
	// A committed slot earns what an honest replica sends for it.
	slotCredit, peacockSlotCredit = 3, 8

	// What is served to it is priced in bytes. A write earns its size, so that catching up can
	// outrun any load.
	servedPerSecond, servedBurst = 12 << 20, 16 << 20
	servedBatchCost              = 8 << 10
	servedSnapshotCost           = 128 << 10 // for opening it
	// An honest replica asks for an item again only if the answer was lost, or it restarted.
	freeServings, repeatFactor, rememberedItems = 2, 8, 1024

	// caughtShare is the part of all this that is left to a replica that was caught lying.
	caughtShare = 16
)

// budget bounds what one public replica can cost: a base rate, plus credit for the cluster's
// progress and for what it was asked. Past that, its reader waits. A nil budget has no bound.
type budget struct {
	reading, serving *pace.Budget
	fetches          atomic.Int32 // unanswered
	caught           atomic.Bool
	served           map[wire.Item]int // how often lately; the server's own
}

// newBudget allows more under a timeout of less than a second, since replicas repeat themselves sooner.
func newBudget(timeout time.Duration) *budget {
	rate := int(unitsPerSecond / min(timeout.Seconds(), 1))
	return &budget{reading: pace.NewBudget(rate, unitsBurst), serving: pace.NewBudget(servedPerSecond, servedBurst)}
}

func (b *budget) distrust() {
	if b != nil && !b.caught.Swap(true) {
		b.reading.Shrink(unitsPerSecond/caughtShare, unitsBurst/caughtShare)
		b.serving.Shrink(servedPerSecond/caughtShare, servedBurst/caughtShare)
	}
}

// expect makes the answer to one of our own messages free.
func (b *budget) expect(sent wire.Message) {
	if b == nil {
		return
	}
	switch sent.(type) {
	case *wire.Fetch:
		if b.fetches.Load() < peerServes {
			b.fetches.Add(1)
		}
	case *wire.Confirm:
		b.reading.Credit(1)
	}
}

// pay charges for a frame that was read, and waits out any debt.
func (b *budget) pay(ctx context.Context, message wire.Message, bytes int) {
	if b == nil {
		return
	}
	cost := 1 + bytes/unitBytes
	switch m := message.(type) {
	case *wire.Supply:
		if b.fetches.Load() > 0 {
			b.fetches.Add(-1)
			return
		}
	case *wire.Fetch:
		if m.Kind == wire.ItemDigests {
			cost = digestPageCost
		}
	}
	b.reading.Spend(ctx, cost)
}

// chargeSignatures charges for the checks that a frame caused. Clients' signatures are free:
// the core bounds forwarded requests itself, and checks a slot's batch once.
func (b *budget) chargeSignatures(message wire.Message, checks int) {
	if b == nil || checks == 0 {
		return
	}
	switch message.(type) {
	case *wire.Prepare, *wire.Forward, *wire.Supply:
		if !b.caught.Load() {
			checks = 1
		}
	}
	b.reading.Charge(checks * signatureCost)
}

func (b *budget) payServing(ctx context.Context, supply *wire.Supply) {
	if b == nil {
		return
	}
	least := servedBatchCost
	if supply.Kind == wire.ItemManifest || supply.Kind == wire.ItemChunk {
		least = servedSnapshotCost
	}
	cost := max(least, len(supply.Data))
	if len(b.served) >= rememberedItems || b.served == nil {
		b.served = map[wire.Item]int{}
	}
	if len(supply.Data) > 0 {
		if b.served[supply.Item]++; b.served[supply.Item] > freeServings {
			cost *= repeatFactor
		}
	}
	b.serving.Spend(ctx, cost)
}

// creditProgress pays public replicas for the work that a record stands for.
func (n *Node) creditProgress(fact wire.Fact) {
	var toAll, toPrimary, served int
	switch f := fact.(type) {
	case *wire.Committed:
		if toAll = slotCredit; n.view != nil && n.view.Policy.Mode == cluster.Peacock {
			toAll = peacockSlotCredit
		}
	case *wire.Batch:
		toPrimary, served = len(f.Data)/unitBytes, max(len(f.Data), servedBatchCost)
	default:
		return
	}
	for _, p := range n.peers {
		switch {
		case p == nil || p.budget == nil || p.caught.Load():
		case toAll > 0:
			p.reading.Credit(toAll)
		default:
			p.serving.Credit(served / 2)
			if n.view != nil && n.view.Primary == p.position {
				p.reading.Credit(toPrimary)
			}
		}
	}
}

// countingKeys counts the core's signature checks, so that each is charged to whoever caused it.
type countingKeys struct {
	wire.Keys
	verified int
}

func (k *countingKeys) Verify(key cluster.PublicKey, message []byte, signature wire.Signature) bool {
	k.verified++
	return k.Keys.Verify(key, message, signature)
}
