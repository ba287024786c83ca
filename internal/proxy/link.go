package proxy

import (
	"context"
	"sync"
	"time"
)

const (
	// queueTime is how much data may wait at a link with a rate limit, as in a router's buffer.
	// It also keeps the link busy while a sender's goroutine wakes late.
	queueTime = 50 * time.Millisecond
	// turnTime is how long one connection may use such a link before the next gets its turn.
	turnTime = 5 * time.Millisecond

	packetBytes = 1460
	chunkBytes  = 64 << 10
)

// Mbit is a rate of one million bits a second.
const Mbit Rate = 1_000_000

// Rate is a link's speed in bits a second. Zero means no limit.
type Rate int64

// Time returns how long a link of this rate needs for some bytes.
func (r Rate) Time(bytes int64) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(float64(bytes) * 8 / float64(r) * float64(time.Second))
}

// Bytes returns how much a link of this rate carries in some time.
func (r Rate) Bytes(d time.Duration) int64 { return int64(float64(r) / 8 * d.Seconds()) }

// Link is one direction of a stretch of network. All connections that cross it share its rate.
// The zero value passes everything at once. It is safe for concurrent use.
type Link struct {
	mu        sync.Mutex
	delay     time.Duration
	rate      Rate
	busyUntil time.Time // when all that is queued will have been sent
	bytes     int64

	healed    chan struct{} // not nil while the link is cut
	resetting bool
	crossing  map[*connection]struct{}
}

// SetDelay sets the time that bytes take to cross, from now on.
func (l *Link) SetDelay(d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delay = d
}

// SetRate limits the link's speed, from now on.
func (l *Link) SetRate(r Rate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rate = r
}

// Bytes returns how many bytes have crossed. It counts what TCP carries, not its headers.
func (l *Link) Bytes() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bytes
}

// Cut holds bytes back until Heal, and the end of a stream too. Neither end is told, as when a
// cable is pulled.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.healed == nil {
		l.healed = make(chan struct{})
	}
}

// Reset closes every connection that crosses the link, and new ones until Heal.
func (l *Link) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.resetting = true
	for c := range l.crossing {
		c.end()
	}
}

// Heal undoes Cut and Reset. What was held back is then delivered.
func (l *Link) Heal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.healed != nil {
		close(l.healed)
	}
	l.healed, l.resetting = nil, false
}

// add makes a connection subject to Reset, until remove.
func (l *Link) add(c *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.crossing == nil {
		l.crossing = make(map[*connection]struct{})
	}
	l.crossing[c] = struct{}{}
	if l.resetting {
		c.end()
	}
}

func (l *Link) remove(c *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.crossing, c)
}

// awaitUncut returns once the link is whole, or ctx has ended.
func (l *Link) awaitUncut(ctx context.Context) {
	l.mu.Lock()
	healed := l.healed
	l.mu.Unlock()
	if healed != nil {
		select {
		case <-healed:
		case <-ctx.Done():
		}
	}
}

// turnBytes returns the most that a connection may queue at once.
func (l *Link) turnBytes() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.rate == 0 {
		return chunkBytes
	}
	return int(min(max(l.rate.Bytes(turnTime), packetBytes), chunkBytes))
}

// enqueue books the link for bytes that reach it at a given time. It returns how long it is from
// then until their last has been sent, and how long that one travels.
func (l *Link) enqueue(at time.Time, bytes int) (sending, travelling time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.rate == 0 {
		return 0, l.delay
	}
	if l.busyUntil.Before(at) {
		l.busyUntil = at
	}
	l.busyUntil = l.busyUntil.Add(l.rate.Time(int64(bytes)))
	return l.busyUntil.Sub(at), l.delay
}

func (l *Link) count(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bytes += int64(bytes)
}

// Duplex is the two directions between two sites. Its methods act on both.
type Duplex struct{ Out, Back Link }

// SetRoundTrip delays each direction by half of d.
func (x *Duplex) SetRoundTrip(d time.Duration) { x.Out.SetDelay(d / 2); x.Back.SetDelay(d / 2) }

// SetRate gives each direction this rate.
func (x *Duplex) SetRate(r Rate) { x.Out.SetRate(r); x.Back.SetRate(r) }

// Bytes returns the sum of both directions.
func (x *Duplex) Bytes() int64 { return x.Out.Bytes() + x.Back.Bytes() }

// Cut is [Link.Cut].
func (x *Duplex) Cut() { x.Out.Cut(); x.Back.Cut() }

// Reset is [Link.Reset].
func (x *Duplex) Reset() { x.Out.Reset(); x.Back.Reset() }

// Heal is [Link.Heal].
func (x *Duplex) Heal() { x.Out.Heal(); x.Back.Heal() }

// Outward returns the route of a connection that the first site opens to target, at the second.
func (x *Duplex) Outward(target string) Route {
	return Route{Target: target, Out: []*Link{&x.Out}, Back: []*Link{&x.Back}}
}

// Inward returns the route of a connection that the second site opens to target, at the first.
func (x *Duplex) Inward(target string) Route {
	return Route{Target: target, Out: []*Link{&x.Back}, Back: []*Link{&x.Out}}
}
