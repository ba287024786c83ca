package seal

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"
)

// A stream is a header and then chunks. All but the last are full, and each is bound to the
// stream's name, its position, and whether it is the last, so none can be moved or left out.
const (
	chunkBytes       = 64 << 10
	sealedChunkBytes = chacha20poly1305.NonceSizeX + chunkBytes + chacha20poly1305.Overhead
)

type stream struct {
	keys   generation
	prefix []byte // the header and the name
	index  uint64
}

// next returns what the next chunk is bound to.
func (s *stream) next(last bool) []byte {
	bound := binary.BigEndian.AppendUint64(slices.Clip(s.prefix), s.index)
	s.index++
	if last {
		return append(bound, 1)
	}
	return append(bound, 0)
}

// Writer encrypts a stream. Equal input gives equal output, so that private replicas agree on a
// snapshot's digest.
type Writer struct {
	stream
	to           io.Writer
	plain, chunk []byte
}

// NewWriter starts a stream under a name that its reader must know. Close ends it.
func (k *Keyring) NewWriter(to io.Writer, n Generation, name []byte) (*Writer, error) {
	g, err := k.generation(n)
	if err != nil {
		return nil, err
	}
	header := appendHeader(nil, n)
	if _, err := to.Write(header); err != nil {
		return nil, err
	}
	return &Writer{stream: stream{keys: g, prefix: append(header, name...)}, to: to}, nil
}

func (w *Writer) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		n := min(len(p)-written, chunkBytes-len(w.plain))
		w.plain = append(w.plain, p[written:written+n]...)
		if written += n; len(w.plain) == chunkBytes {
			err = w.flush(false)
		}
	}
	return written, err
}

// Close writes the last chunk.
func (w *Writer) Close() error { return w.flush(true) }

// flush derives the nonce from the content too: a replica whose state has drifted seals other
// bytes at the same position, and must not reuse a nonce for them.
func (w *Writer) flush(last bool) error {
	bound := w.next(last)
	mac := hmac.New(sha256.New, w.keys.nonceKey)
	mac.Write(binary.BigEndian.AppendUint32(nil, uint32(len(bound))))
	mac.Write(bound)
	mac.Write(w.plain)
	nonce := mac.Sum(nil)[:chacha20poly1305.NonceSizeX]
	w.chunk = w.keys.chunks.Seal(append(w.chunk[:0], nonce...), nonce, w.plain, bound)
	w.plain = w.plain[:0]
	_, err := w.to.Write(w.chunk)
	return err
}

// Reader decrypts a stream. It hands out no byte of a chunk before the whole chunk is verified,
// and returns io.EOF only after the last one.
type Reader struct {
	stream
	// Generation is that of the stream's key.
	Generation   Generation
	from         io.Reader
	chunk, plain []byte
	err          error
}

// NewReader opens a stream that was written under this name.
func (k *Keyring) NewReader(from io.Reader, name []byte) (*Reader, error) {
	header := make([]byte, headerBytes)
	if _, err := io.ReadFull(from, header); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	n, g, err := k.parseHeader(header)
	if err != nil {
		return nil, err
	}
	return &Reader{stream: stream{keys: g, prefix: append(header, name...)}, Generation: n, from: from}, nil
}

func (r *Reader) Read(p []byte) (int, error) {
	for len(r.plain) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.plain, r.err = r.readChunk()
	}
	n := copy(p, r.plain)
	r.plain = r.plain[n:]
	return n, nil
}

func (r *Reader) readChunk() ([]byte, error) {
	r.chunk = slices.Grow(r.chunk[:0], sealedChunkBytes)[:sealedChunkBytes]
	n, err := io.ReadFull(r.from, r.chunk)
	last := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if err != nil && !last {
		return nil, err
	}
	if n < sealedChunkBytes-chunkBytes {
		return nil, fmt.Errorf("%w: cut short at chunk %d", ErrUnreadable, r.index)
	}
	nonce, body := r.chunk[:chacha20poly1305.NonceSizeX], r.chunk[chacha20poly1305.NonceSizeX:n]
	plain, err := r.keys.chunks.Open(body[:0], nonce, body, r.next(last))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: at chunk %d", ErrUnreadable, r.index-1)
	case last:
		return plain, io.EOF
	}
	return plain, nil
}
