package transport

import (
	"bytes"
	"encoding/hex"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

func fixture(t testing.TB) []byte {
	t.Helper()
	text, err := os.ReadFile("testdata/v1.hex")
	must(t, err)
	b, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	must(t, err)
	return b
}

func TestVersion1Fixture(t *testing.T) {
	want := hello{oldest: 1, newest: 1, lane: Bulk, cluster: testCluster, session: 0x1122334455667788}
	frames := [][]byte{[]byte("frame"), {}, {0xff}}
	b := bytes.NewBuffer(want.encode())
	must(t, writeFrames(b, whole(frames)))
	if !bytes.Equal(b.Bytes(), fixture(t)) {
		t.Fatalf("encoded %x, want %x", b.Bytes(), fixture(t))
	}
	if got, err := readHello(b); got != want {
		t.Fatalf("decoded %+v (%v), want %+v", got, err, want)
	}
	for _, frame := range frames {
		if got, err := readFrame(b, 5, 5); err != nil || !bytes.Equal(got, frame) {
			t.Fatalf("decoded %x (%v), want %x", got, err, frame)
		}
	}
}

// Whatever decodes must encode to the same bytes.
func FuzzDecode(f *testing.F) {
	f.Add(fixture(f))
	f.Add(append(fixture(f), 0xff, 0xff, 0xff, 0xff))
	f.Add([]byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		h, err := readHello(r)
		if err != nil {
			return
		}
		if v, err := h.check(testCluster); (v == accepted) != (err == nil) {
			t.Fatalf("verdict %d with error %v", v, err)
		}
		again := bytes.NewBuffer(h.encode())
		for frame, err := readFrame(r, kib, 1); err == nil; frame, err = readFrame(r, kib, 1) {
			must(t, writeFrames(again, whole([][]byte{frame})))
		}
		if !bytes.HasPrefix(data, again.Bytes()) {
			t.Fatalf("%x came back as %x", data, again.Bytes())
		}
	})
}

type writeLog struct {
	bytes.Buffer
	sizes []int
}

func (w *writeLog) Write(p []byte) (int, error) {
	w.sizes = append(w.sizes, len(p))
	return w.Buffer.Write(p)
}

func TestFramesFillWholeRecords(t *testing.T) {
	for seed := range 200 {
		source := rand.NewChaCha8([32]byte{byte(seed)})
		rng := rand.New(source)
		frames := make([][]byte, 1+rng.IntN(6))
		for i := range frames {
			frames[i] = make([]byte, max(0, rng.IntN(4)*recordBytes+rng.IntN(20)-10))
			_, _ = source.Read(frames[i])
		}
		split := whole(frames)
		for i, frame := range frames {
			at := rng.IntN(len(frame) + 1)
			split[i] = parts{frame[:at], frame[at:]}
		}
		var w writeLog
		must(t, writeFrames(&w, split))
		if slices.ContainsFunc(w.sizes[:len(w.sizes)-1], func(n int) bool { return n%recordBytes != 0 }) {
			t.Fatalf("seed %d: writes of %v leave a record part full", seed, w.sizes)
		}
		for i, want := range frames {
			if got, err := readFrame(&w, mib, 1+rng.IntN(recordBytes)); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("seed %d: frame %d differs (%v)", seed, i, err)
			}
		}
	}
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func TestAHeaderAloneAllocatesLittle(t *testing.T) {
	offered := 0
	_, err := readBody(readFunc(func(p []byte) (int, error) { offered = len(p); return 0, io.EOF }), 16*mib, firstAllocationBytes)
	wantErr(t, err, io.ErrUnexpectedEOF)
	if offered != firstAllocationBytes {
		t.Fatalf("allocated %d bytes", offered)
	}
}
