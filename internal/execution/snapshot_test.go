package execution

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

var update = flag.Bool("update", false, "write the fixtures of the current format")

func TestSnapshotOfFormat1(t *testing.T) { checkFixture(t, "testdata/v1/snapshot", registered(t)) }

func TestSnapshotOfFormat2(t *testing.T) {
	r := registered(t)
	r.apply(upgradeOrder())
	r.snapshot()
	r.apply(stampAt(7))
	checkFixture(t, "testdata/v2/snapshot", r)
}

func checkFixture(t *testing.T, fixturePath string, r *replica) {
	write := request(wire.RequestApply, 1, firstSession, 2, 1, "a", "b")
	want := r.apply(write, register(2, 1))[:1]
	content := r.snapshot()
	if *update {
		check(t, os.WriteFile(fixturePath, content, 0o644))
	}
	stored, err := os.ReadFile(fixturePath)
	check(t, err)
	if !bytes.Equal(content, stored) {
		t.Error("the snapshot's bytes have changed, which needs a new format version")
	}
	restored := newReplica(t, testLimits)
	check(t, restored.restore(r.At(), stored))
	if got := restored.apply(write); !reflect.DeepEqual(got, want) || string(restored.ledger.text) != "a\nb\n" {
		t.Errorf("a retry got %v, want %v; applied %q", got, want, restored.ledger.text)
	}
}

func TestRestoreRefusesAndChangesNothing(t *testing.T) {
	source := registered(t)
	content := source.snapshot()
	with := func(i int, b byte) []byte { return slices.Replace(slices.Clone(content), i, i+1, b) }
	r := newReplica(t, testLimits)
	r.ledger.text = []byte("kept")

	newer := r.restore(source.At(), with(len(snapshotMagic), 3))
	if wantError(t, newer, "format 3"); !errors.Is(newer, wire.ErrNewerRecord) {
		t.Errorf("a newer snapshot: %v", newer)
	}
	wantError(t, r.restore(source.At(), with(0, 'x')), "not a snapshot")
	wantError(t, r.restore(source.At(), with(len(snapshotMagic), 0)), "not a snapshot")
	wantError(t, r.restore(source.At(), with(len(snapshotMagic)+1, 0xff)), "past the limit")
	wantError(t, r.restore(wire.Point{Slot: 1}, content), "another log")
	for n := range content {
		if err := r.restore(source.At(), content[:n]); !errors.Is(err, wire.ErrMalformed) {
			t.Fatalf("cut to %d bytes: %v", n, err)
		}
	}
	if r.At().Slot != 0 || string(r.ledger.text) != "kept" {
		t.Errorf("at slot %d with state %q", r.At().Slot, r.ledger.text)
	}
}

func FuzzSnapshotHead(f *testing.F) {
	content, err := os.ReadFile("testdata/v1/snapshot")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(content)
	f.Fuzz(func(t *testing.T, data []byte) {
		rest := bytes.NewReader(data)
		saved, err := ReadHead(rest)
		if err != nil {
			return
		}
		table := saved.Encode()
		head := binary.BigEndian.AppendUint32([]byte(snapshotMagic+"\x01"), uint32(len(table)))
		if again := slices.Concat(head, table); !bytes.Equal(again, data[:len(data)-rest.Len()]) {
			t.Fatalf("the head is written again as %x", again)
		}
		check(t, newReplica(t, testLimits).restore(saved.At, data))
	})
}

// checkpointSlots applies empty slots, and returns where the next checkpoints fall.
func (r *replica) checkpointSlots(count int) (slots []wire.Slot) {
	for len(slots) < count {
		if r.apply(); r.CheckpointDue() {
			r.snapshot()
			slots = append(slots, r.At().Slot)
		}
	}
	return slots
}

func TestCheckpointsSpreadOutAsTheStateGrows(t *testing.T) {
	r := newReplica(t, testLimits)
	r.ledger.text = make([]byte, 9900) // just under 100 slots' worth, with the head
	if got := r.checkpointSlots(4); !slices.Equal(got, []wire.Slot{15, 30, 130, 230}) {
		t.Fatalf("checkpoints at %v", got)
	}
}

// hasty reads only as much of a snapshot as it needs.
type hasty struct{ *ledger }

func (hasty) Restore(io.Reader) error { return nil }

func TestCheckpointSlotsFollowFromTheContentAlone(t *testing.T) {
	source, restored := newReplica(t, testLimits), newReplica(t, testLimits)
	source.ledger.text = []byte(strings.Repeat("x", 9900))
	restored.ledger.text, restored.app = source.ledger.text, hasty{restored.ledger}
	content := source.snapshot()
	// What is stored may be larger than the content, as when it is sealed.
	check(t, restored.Restore(wire.Claim{SizeBytes: uint64(len(content)) + 500}, bytes.NewReader(content)))
	if got, want := restored.checkpointSlots(3), source.checkpointSlots(3); !slices.Equal(got, want) {
		t.Fatalf("checkpoints at %v, want %v", got, want)
	}
}

func TestCaptureRefusesUntilTheLastOneIsWritten(t *testing.T) {
	r := registered(t)
	capture, err := r.Capture()
	check(t, err)
	_, err = r.Capture()
	wantError(t, err, "not been written")

	_, full := io.Pipe()
	check(t, full.Close())
	_, err = capture.WriteTo(full)
	wantError(t, err, "closed pipe")
	_, err = r.Capture()
	wantError(t, err, "not been written")
}

func TestACaptureIsUnchangedByLaterSlots(t *testing.T) {
	r, twin := registered(t), registered(t)
	capture, err := r.Capture()
	check(t, err)
	var content bytes.Buffer
	written := make(chan error)
	go func() {
		_, err := capture.WriteTo(&content)
		written <- err
	}()
	r.expect(wire.OutcomeDone, request(wire.RequestApply, 1, firstSession, 1, 1, "a"))
	if check(t, <-written); !bytes.Equal(content.Bytes(), twin.snapshot()) {
		t.Fatal("the snapshot shows a later slot")
	}
}
