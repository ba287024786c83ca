package mvcc

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

func do(s *Store, op Op) (Result, error) {
	return DecodeAnswer(s.Apply(Encode(op)))
}

func must(tb testing.TB, s *Store, op Op) Result {
	tb.Helper()
	r, err := do(s, op)
	if err != nil {
		tb.Fatalf("%T: %v", op, err)
	}
	return r
}

func put(key, value string) *Put { return &Put{Key: []byte(key), Value: []byte(value)} }
func span(key, end string) Span  { return Span{Key: []byte(key), End: []byte(end)} }

var everything = span("\x00", "\x00")

func saved(tb testing.TB, v *View) []byte {
	tb.Helper()
	var b bytes.Buffer
	if n, err := v.WriteTo(&b); err != nil || n != int64(b.Len()) {
		tb.Fatalf("WriteTo = %d, %v, for %d bytes", n, err, b.Len())
	}
	return b.Bytes()
}

func restored(tb testing.TB, snapshot []byte) *Store {
	tb.Helper()
	s := New()
	if err := s.Restore(bytes.NewReader(snapshot)); err != nil {
		tb.Fatal(err)
	}
	return s
}

func filled(tb testing.TB, keys, valueBytes int) *Store {
	s, value := New(), make([]byte, valueBytes)
	for i := range keys {
		must(tb, s, &Put{Key: fmt.Appendf(nil, "key/%012d", i), Value: value})
	}
	return s
}

// A generator draws operations over a few keys, so that they meet often.
type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 0))} }

func (g generator) one(in int) bool { return g.IntN(in) == 0 }

func (g generator) key() []byte {
	return []byte([]string{"a", "a\x00", "aa", "b", "c", "d", "e", "f", "g", "\xff"}[g.IntN(10)])
}

func (g generator) span() Span {
	return Span{Key: g.key(), End: [][]byte{nil, nil, g.key(), {0}}[g.IntN(4)]}
}

func (g generator) keyOp(revision int64, depth int) Op {
	switch n := g.IntN(10); {
	case n < 5:
		p := &Put{Key: g.key(), Value: []byte{byte(g.IntN(4))}, WantPrevious: g.one(2)}
		if g.one(4) {
			p.Lease = 1 + g.Int64N(3)
		}
		return p
	case n < 6:
		return &Delete{Span: g.span(), WantPrevious: g.one(2)}
	case n < 8 || depth == 0:
		return &Range{
			Span: g.span(), Limit: g.Int64N(4), Revision: g.Int64N(2) * (revision + 1 - g.Int64N(20)),
			Order: Order(g.IntN(3)), SortBy: Field(g.IntN(5)),
		}
	}
	return g.txn(revision, depth)
}

func (g generator) txn(revision int64, depth int) *Txn {
	t := &Txn{If: []Compare{{Span: g.span(), Field: FieldVersion, Relation: Relation(g.IntN(4)), Number: g.Int64N(3)}}}
	for range g.IntN(4) {
		t.Then = append(t.Then, g.keyOp(revision, depth-1))
	}
	for range g.IntN(3) {
		t.Else = append(t.Else, g.keyOp(revision, depth-1))
	}
	return t
}

func (g generator) op(revision int64) Op {
	lease := 1 + g.Int64N(3)
	switch g.IntN(40) {
	case 0:
		return &Compact{Revision: revision - g.Int64N(3)*g.Int64N(10)}
	case 1, 2:
		return &Grant{ID: lease, TTL: g.Int64N(10)}
	case 3:
		return &Revoke{ID: lease}
	case 4:
		return &Renew{ID: lease, Slack: 5}
	}
	return g.keyOp(revision, 2)
}
