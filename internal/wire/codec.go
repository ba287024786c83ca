package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// ErrMalformed means that bytes are not the encoding of any value.
var ErrMalformed = errors.New("malformed")

// codec reads or writes. Each type lists its fields once, so the two directions cannot drift apart.
type codec struct {
	buf     []byte // reading: what is left; writing: the result so far
	reading bool
	err     error
}

// coded is a value that can list its fields.
type coded interface{ fields(*codec) }

func encode(buf []byte, v coded) []byte {
	c := codec{buf: buf}
	v.fields(&c)
	return c.buf
}

func decode(data []byte, v coded) error {
	c := codec{buf: data, reading: true}
	v.fields(&c)
	return c.finish()
}

func (c *codec) finish() error {
	c.require(len(c.buf) == 0, "bytes after the end")
	return c.err
}

// require fails a read unless ok. Writing is never checked, so that tests can write lies.
func (c *codec) require(ok bool, problem string) {
	if !ok && c.reading && c.err == nil {
		c.err, c.buf = fmt.Errorf("%w: %s", ErrMalformed, problem), nil
	}
}

func (c *codec) take(n int) []byte {
	if c.require(n <= len(c.buf), "cut short"); c.err != nil {
		return nil
	}
	taken := c.buf[:n:n]
	c.buf = c.buf[n:]
	return taken
}

func (c *codec) fixed(b []byte) {
	if c.reading {
		copy(b, c.take(len(b)))
	} else {
		c.buf = append(c.buf, b...)
	}
}

func u8[T ~uint8](c *codec, v *T) {
	if !c.reading {
		c.buf = append(c.buf, byte(*v))
	} else if b := c.take(1); b != nil {
		*v = T(b[0])
	}
}

func u64[T ~uint64 | ~int64](c *codec, v *T) {
	if !c.reading {
		c.buf = binary.BigEndian.AppendUint64(c.buf, uint64(*v))
	} else if b := c.take(8); b != nil {
		*v = T(binary.BigEndian.Uint64(b))
	}
}

// count codes a number from 0 to limit in four bytes.
func (c *codec) count(n *int, limit int) {
	if !c.reading {
		c.buf = binary.BigEndian.AppendUint32(c.buf, uint32(*n))
	} else if b := c.take(4); b != nil {
		got := binary.BigEndian.Uint32(b)
		if c.require(uint64(got) <= uint64(limit), "a count is past its limit"); c.err == nil {
			*n = int(got)
		}
	}
}

func enum[T ~uint8](c *codec, v *T, first, last T) {
	u8(c, v)
	c.require(first <= *v && *v <= last, "unknown choice")
}

func (c *codec) flag(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	if enum(c, &b, 0, 1); c.reading {
		*v = b == 1
	}
}

func (c *codec) bytes(v *[]byte, limit int) {
	n := len(*v)
	if c.count(&n, limit); !c.reading {
		c.buf = append(c.buf, *v...)
	} else if n > 0 {
		*v = c.take(n)
	}
}

// setLength makes an encoding that ends with empty bytes say that these follow it.
func setLength(encoded, following []byte) {
	binary.BigEndian.PutUint32(encoded[len(encoded)-4:], uint32(len(following)))
}

func (c *codec) text(v *string, limit int) {
	b := []byte(*v)
	if c.bytes(&b, limit); c.reading {
		*v = string(b)
	}
}

// list grows only as elements really arrive, so a false count allocates nothing.
func list[T any](c *codec, v *[]T, limit int, element func(*T, *codec)) {
	n := len(*v)
	c.count(&n, limit)
	for i := 0; i < n && c.err == nil; i++ {
		if c.reading {
			var zero T
			*v = append(*v, zero)
		}
		element(&(*v)[i], c)
	}
}

func optional[T any](c *codec, v **T, element func(*T, *codec)) {
	present := *v != nil
	if c.flag(&present); !present {
		return
	}
	if c.reading {
		*v = new(T)
	}
	element(*v, c)
}

func (v *View) fields(c *codec) {
	u64(c, v)
	c.require(NoView <= *v && *v < maxCounter, "view out of range")
}

func (s *Slot) fields(c *codec) {
	u64(c, s)
	c.require(*s < maxCounter, "slot out of range")
}

func (r *Replica) fields(c *codec) { enum(c, r, 0, cluster.MaxReplicas-1) }

func (d *Digest) fields(c *codec) { c.fixed(d[:]) }

func (p *Point) fields(c *codec) {
	p.Slot.fields(c)
	p.Hash.fields(c)
}

func (s *Set) fields(c *codec) {
	u64(c, &s[0])
	u64(c, &s[1])
}

func (c *codec) mode(m *cluster.Mode) { enum(c, m, cluster.Lion, cluster.Peacock) }

func (c *codec) duration(d *time.Duration) {
	u64(c, d)
	c.require(0 <= *d && *d < math.MaxInt64/4, "duration out of range")
}

func keyFields(k *cluster.PublicKey, c *codec) { c.fixed(k[:]) }
