package backup

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A backup in a pipe can be read only once, so it is verified on its way through.

var errChecksum = fmt.Errorf("%w: its checksum does not match", ErrDamaged)

// Checked reads a stream that ends with the SHA-256 of all that comes before. It yields the
// stream without that, and returns io.EOF only if the checksum is right.
type Checked struct {
	in   *bufio.Reader
	sum  hash.Hash
	size int64
}

// NewChecked returns a reader that verifies r.
func NewChecked(r io.Reader) *Checked {
	return &Checked{in: bufio.NewReaderSize(r, 256<<10), sum: sha256.New()}
}

// Peek returns the next n bytes without consuming them, or fewer if the stream is shorter.
func (c *Checked) Peek(n int) []byte {
	start, _ := c.in.Peek(n) // Read meets the error again
	return start
}

// Size returns the length of the stream, once it has been read to its end.
func (c *Checked) Size() int64 { return c.size + sha256.Size }

func (c *Checked) Read(p []byte) (int, error) {
	rest, err := c.in.Peek(sha256.Size + 1)
	switch {
	case err == nil:
	case !errors.Is(err, io.EOF):
		return 0, err
	case !bytes.Equal(rest, c.sum.Sum(nil)):
		return 0, errChecksum
	default:
		return 0, io.EOF
	}
	n, err := c.in.Read(p[:min(len(p), c.in.Buffered()-sha256.Size)])
	c.sum.Write(p[:n])
	c.size += int64(n)
	return n, err
}

// Content returns a reader of what r decodes from the stream. Where r ends or fails, it reads the
// stream to its end, so that damage anywhere is reported as such.
func (c *Checked) Content(r io.Reader) io.Reader { return content{r, c} }

type content struct {
	decoded io.Reader
	whole   *Checked
}

func (c content) Read(p []byte) (int, error) {
	n, err := c.decoded.Read(p)
	if err != nil {
		if _, damage := io.Copy(io.Discard, c.whole); damage != nil {
			return n, damage
		}
	}
	return n, err
}

// OpenStream reads the head of a backup, which nothing has verified yet. The state's reader
// verifies it all before it returns io.EOF. It is nil if the backup is sealed and there is no key.
func OpenStream(in *Checked, recovery ed25519.PrivateKey) (*File, io.Reader, error) {
	if start := in.Peek(len(magic)); len(start) == 0 || !bytes.HasPrefix([]byte(magic), start) {
		return nil, nil, ErrNotABackup
	}
	var head fixedHead
	if err := binary.Read(in, binary.BigEndian, &head); err != nil {
		return nil, nil, ErrDamaged
	}
	if int(head.Version) > cluster.NewestFormat.Number() {
		return nil, nil, fmt.Errorf("the backup has format %d, and this release reads up to format %v: upgrade seemore", head.Version, cluster.NewestFormat)
	}
	encoded := make([]byte, min(head.MembershipBytes, wire.MaxMembershipBytes))
	_, err := io.ReadFull(in, encoded)
	members, decodeErr := wire.DecodeMembership(encoded)
	if err != nil || decodeErr != nil {
		return nil, nil, ErrDamaged
	}
	file := &File{Membership: members, At: wire.Point{Slot: head.Slot, Hash: head.Hash}}
	keyring, err := openKeyring(members, recovery)
	if errors.Is(err, ErrSealed) {
		return file, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	state, err := readSealed(in, keyring, file.At)
	return file, in.Content(state), err
}

// Relay passes a backup of a known size on to a pipe. It withholds a checksum that is wrong, so
// what has gone out is never taken for a whole backup.
type Relay struct {
	out     io.Writer
	body    int64 // bytes still to come before the checksum
	sum     hash.Hash
	trailer []byte
}

// NewRelay returns a relay for size bytes.
func NewRelay(out io.Writer, size int64) *Relay {
	return &Relay{out: out, body: max(size-sha256.Size, 0), sum: sha256.New()}
}

func (r *Relay) Write(p []byte) (int, error) {
	body := p[:min(int64(len(p)), r.body)]
	if r.trailer = append(r.trailer, p[len(body):]...); len(r.trailer) > sha256.Size {
		return 0, errChecksum
	}
	r.body -= int64(len(body))
	r.sum.Write(body)
	if n, err := r.out.Write(body); err != nil {
		return n, err
	}
	return len(p), nil
}

// Finish verifies what has passed, and ends it with its checksum.
func (r *Relay) Finish() error {
	if !bytes.Equal(r.trailer, r.sum.Sum(nil)) {
		return errChecksum
	}
	_, err := r.out.Write(r.trailer)
	return err
}
