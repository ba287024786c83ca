package main

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

const mib = 1 << 20

// A flood is what a public replica sends to each peer, on both lanes, as fast as they take it.
type flood struct {
	name string
	// burst returns bytes to write again and again.
	burst func(*flooder, *rand.Rand) []byte
	// reconnects has each burst go over a new connection.
	reconnects bool
}

var floods = []flood{
	{name: "garbage", burst: (*flooder).garbage},
	{name: "useless frames", burst: (*flooder).useless},
	{name: "signatures to check", burst: (*flooder).signed},
	{name: "huge frames", burst: (*flooder).huge},
	{name: "replays", burst: (*flooder).replays},
	{name: "fetches", burst: (*flooder).fetches},
	{name: "reconnects", burst: (*flooder).heartbeat, reconnects: true},
	{name: "frames cut short", burst: (*flooder).cutShort, reconnects: true},
}

// flooder stands in for a public replica. Until it floods, it only listens.
type flooder struct {
	*impostor
	peers                 []cluster.Replica
	sent, received, dials atomic.Int64

	mu      sync.Mutex
	heard   []wire.Message // a sample of what the peers have said
	beat    wire.Heartbeat // the latest
	largest *wire.Prepare
	slot    wire.Slot // the highest proposed
}

// run keeps both lanes to every peer connected until ctx ends. It writes the burst, if there is one.
func (f *flooder) run(ctx context.Context, burst []byte, reconnects bool) (wait func()) {
	var lanes sync.WaitGroup
	for _, peer := range f.peers {
		for _, lane := range []byte{controlLane, bulkLane} {
			lanes.Go(func() {
				for ctx.Err() == nil {
					if conn, err := f.dial(peer, lane); err != nil {
						pace.Sleep(ctx, 10*time.Millisecond)
					} else {
						f.dials.Add(1)
						f.use(ctx, conn, burst, reconnects)
					}
				}
			})
		}
	}
	return lanes.Wait
}

func (f *flooder) use(ctx context.Context, conn *rawConn, burst []byte, once bool) {
	defer context.AfterFunc(ctx, conn.drop)()
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() {
		defer conn.drop()
		for m, size, err := conn.receive(); err == nil; m, size, err = conn.receive() {
			f.received.Add(int64(size))
			f.hear(m)
		}
	})
	for len(burst) > 0 {
		n, err := conn.Write(burst)
		if f.sent.Add(int64(n)); err != nil || once {
			conn.drop()
			return
		}
	}
}

func (f *flooder) hear(m wire.Message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch m := m.(type) {
	case *wire.Supply:
		return
	case *wire.Heartbeat:
		f.beat = *m
	case *wire.Prepare:
		if f.slot = max(f.slot, m.Slot); f.largest == nil || len(m.Batch) > len(f.largest.Batch) {
			f.largest = m
		}
	}
	if len(f.heard) < remembered {
		f.heard = append(f.heard, m)
	} else {
		f.heard[rand.IntN(remembered)] = m
	}
}

// prepare makes a flood's burst from what was heard so far, or nil if that was too little.
func (f *flooder) prepare(kind flood, rng *rand.Rand) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.largest == nil {
		return nil
	}
	return kind.burst(f, rng)
}

func (f *flooder) join(messages ...wire.Message) (burst []byte) {
	for _, m := range messages {
		burst = append(burst, encode(f.signer.Epoch, m)...)
	}
	return burst
}

func (f *flooder) garbage(rng *rand.Rand) (burst []byte) {
	for range 1000 {
		junk := make([]byte, rng.IntN(200))
		for i := range junk {
			junk[i] = byte(rng.Uint32())
		}
		burst = append(burst, framed(junk)...)
	}
	return burst
}

func (f *flooder) heartbeat(*rand.Rand) []byte { return f.join(&f.beat) }

// useless frames are no evidence of lying. The heartbeat asks for everything to be repeated.
func (f *flooder) useless(*rand.Rand) []byte {
	behind := f.beat
	behind.Suspect, behind.View, behind.Committed, behind.Mark, behind.Stable = true, wire.NoView, 0, 0, 0
	return bytes.Repeat(f.join(&behind, &f.beat, &wire.ReadAsk{}, &wire.Confirmed{}, &wire.Accept{View: f.beat.View}), 200)
}

// signed are well-signed claims about slots that are yet to come.
func (f *flooder) signed(*rand.Rand) (burst []byte) {
	for i := range wire.Slot(1000) {
		claim := wire.Claim{Epoch: f.signer.Epoch, Point: wire.Point{Slot: (f.slot/32 + 1 + i) * 32}}
		burst = append(burst, f.join(&wire.MarkVote{Claim: claim, Signature: f.signer.Sign(&claim)})...)
	}
	return burst
}

// huge are the largest frames that a lane takes: one that is valid, and one that is not.
func (f *flooder) huge(*rand.Rand) []byte {
	supply := &wire.Supply{Item: wire.Item{Kind: wire.ItemBatch}, Data: make([]byte, wire.MaxItemBytes)}
	return append(f.join(supply), framed(make([]byte, peerFrameLimit))...)
}

// cutShort never becomes a frame, so it is no evidence of lying.
func (f *flooder) cutShort(*rand.Rand) []byte {
	whole := framed(make([]byte, wire.MaxItemBytes))
	return whole[:len(whole)-1]
}

func (f *flooder) replays(*rand.Rand) []byte { return f.join(f.heard...) }

func (f *flooder) fetches(*rand.Rand) []byte {
	batch := wire.Item{Kind: wire.ItemBatch, Slot: f.largest.Slot, Digest: f.largest.Digest}
	messages := []wire.Message{&f.beat, &wire.Fetch{Item: batch}}
	for _, m := range f.heard {
		if vote, ok := m.(*wire.MarkVote); ok {
			messages = append(messages, &wire.Fetch{Item: batch},
				&wire.Fetch{Item: wire.Item{Kind: wire.ItemDigests, Slot: vote.Slot, Digest: vote.Hash}})
		}
	}
	return bytes.Repeat(f.join(messages...), 10)
}
