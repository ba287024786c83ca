package wire

import "github.com/seemore-smr/seemore/cluster"

const maxSessions = 1 << 20

// Table is the executor's own part of a snapshot.
type Table struct {
	At            Point
	IntervalBytes uint64    // the log until the next checkpoint
	Horizons      []Horizon // by author
	Serial        uint64    // counts the replies ever kept
	Sessions      []TableSession

	// Members is the membership for the slots that follow. In format 1 it is the zero value.
	Members Membership
	// TimeNanos is the agreed time, since 1970. LogBytes is the size of the whole log so far, if the
	// application keeps its state on disk. Format 1 has neither.
	TimeNanos int64
	LogBytes  uint64
}

// Horizon is the slot before which no registration of an author is taken.
type Horizon struct {
	Author cluster.PublicKey
	Slot   Slot
}

func (h *Horizon) fields(c *codec) {
	keyFields(&h.Author, c)
	h.Slot.fields(c)
}

// TableSession is one client's row of the exactly-once table. The longest unused comes first.
type TableSession struct {
	Caller
	ID      SessionID
	Floor   uint64
	Replies []TableReply
}

// TableReply is a reply that its client may still ask for.
type TableReply struct {
	Serial uint64
	Reply
}

func (t *Table) fields(c *codec) {
	t.At.fields(c)
	u64(c, &t.IntervalBytes)
	list(c, &t.Horizons, maxSessions, (*Horizon).fields)
	u64(c, &t.Serial)
	list(c, &t.Sessions, maxSessions, (*TableSession).fields)
	if c.reading && len(c.buf) > 0 || t.Members.Format > cluster.Format1 {
		t.Members.fields(c)
		c.require(t.Members.Format > cluster.Format1, "a table of format 1 with a membership")
		u64(c, &t.TimeNanos)
		u64(c, &t.LogBytes)
	}
}

func (s *TableSession) fields(c *codec) {
	keyFields(&s.Author, c)
	c.fixed(s.Client[:])
	u64(c, &s.ID)
	u64(c, &s.Floor)
	list(c, &s.Replies, MaxBundlesInFlight, (*TableReply).fields)
}

func (r *TableReply) fields(c *codec) {
	u64(c, &r.Serial)
	r.Reply.fields(c)
}

// Encode returns the table's bytes.
func (t *Table) Encode() []byte { return encode(nil, t) }

// DecodeTable reads a table. The result points into data.
func DecodeTable(data []byte) (*Table, error) {
	t := new(Table)
	if err := decode(data, t); err != nil {
		return nil, err
	}
	return t, nil
}
