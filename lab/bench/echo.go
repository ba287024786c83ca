package main

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	mathrand "math/rand/v2"
	"sync/atomic"
	"time"
)

const payloadBytes = 4 << 10

// An operation's first byte says what echo does. An empty one does nothing.
const (
	opIgnore byte = iota
	opReply       // answer with payloadBytes
	opGrow        // the next 8 bytes are the size of snapshots from now on
)

// A payload is an operation and the size of its reply. The paper's are named for their KiB of each.
type payload struct {
	name       string
	op         []byte
	replyBytes int
}

var (
	typical    = payload{"256B", ignored(smallValue), 0}
	empty      = payload{name: "0/0"}
	bigReply   = payload{"0/4", []byte{opReply}, payloadBytes}
	bigRequest = payload{"4/0", ignored(payloadBytes), 0}
)

func noise(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

func ignored(n int) []byte { return append([]byte{opIgnore}, noise(n-1)...) }

// echo is the application of the micro-benchmarks. Its only state is the size of its snapshots.
type echo struct {
	size ballast
	// The operations since the last checkpoint, and between the last two.
	since, period atomic.Int64
}

var zeros [payloadBytes]byte

func (e *echo) Apply(op []byte) []byte {
	e.since.Add(1)
	switch {
	case len(op) > 0 && op[0] == opReply:
		return zeros[:]
	case len(op) == 9 && op[0] == opGrow:
		e.size = ballast(binary.BigEndian.Uint64(op[1:]))
	}
	return nil
}

func (e *echo) Snapshot() (io.WriterTo, error) {
	e.period.Store(e.since.Swap(0))
	return e.size, nil
}

func (e *echo) Restore(r io.Reader) error {
	n, err := io.Copy(io.Discard, r)
	e.size = ballast(n)
	return err
}

// awaitCheckpoint returns the period, once nine tenths of one have passed since a checkpoint.
func (e *echo) awaitCheckpoint() int64 {
	for ; ; time.Sleep(200 * time.Microsecond) {
		if period := e.period.Load(); period > 0 && 10*e.since.Load() >= 9*period {
			return period
		}
	}
}

// ballast is a snapshot of so many bytes, the same on every replica.
type ballast int64

func (b ballast) WriteTo(w io.Writer) (total int64, err error) {
	block := make([]byte, min(b, 64<<10))
	_, _ = mathrand.NewChaCha8([32]byte{}).Read(block) // never fails
	for n := 0; total < int64(b) && err == nil; total += int64(n) {
		n, err = w.Write(block[:min(int64(len(block)), int64(b)-total)])
	}
	return total, err
}
