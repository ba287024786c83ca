package pool

import "github.com/seemore-smr/seemore/internal/wire"

// recentClients is how many clients Committed remembers at least. It remembers at most twice as many.
const recentClients = 4096

// Committed remembers which requests of the recent clients have been committed. The zero value is empty.
type Committed struct {
	latest, earlier map[wire.Caller]sequences // when latest is full, it replaces earlier
}

// sequences is a client's highest committed number. Bit i says that highest-i has been committed. A
// client awaits no number further back than the bits reach.
type sequences struct{ highest, bits uint64 }

func (c *Committed) of(caller wire.Caller) sequences {
	if s, found := c.latest[caller]; found {
		return s
	}
	return c.earlier[caller]
}

// Add notes a committed request.
func (c *Committed) Add(id wire.RequestID) {
	s := c.of(id.Caller)
	if id.Sequence > s.highest {
		s = sequences{id.Sequence, s.bits << (id.Sequence - s.highest)}
	}
	s.bits |= 1 << (s.highest - id.Sequence)
	if c.latest == nil || len(c.latest) >= recentClients {
		c.latest, c.earlier = map[wire.Caller]sequences{}, c.latest
	}
	c.latest[id.Caller] = s
}

// Has reports whether a request is known to have been committed, or to be no longer awaited.
func (c *Committed) Has(id wire.RequestID) bool {
	s := c.of(id.Caller)
	back := s.highest - id.Sequence
	return id.Sequence <= s.highest && (back >= wire.MaxBundlesInFlight || s.bits>>back&1 == 1)
}
