package journal

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

const dir = "data"

var (
	identity = wire.Identity{Cluster: cluster.ID{1}, Key: cluster.PublicKey{2}, Incarnation: 3}
	// small gives each flush its own segment, so that a prune drops all that it may.
	small = Options{SegmentBytes: 1, ChunkBytes: 64, CacheBytes: 1000}
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(t *testing.T) (*Journal, *memfs.FS) {
	t.Helper()
	fs := memfs.New(dir)
	j, _, err := Open(fs, dir, identity, 1, small)
	check(t, err)
	return j, fs
}

// reopen offers a new incarnation, as a host does, and expects the first one back.
func reopen(t *testing.T, fs *memfs.FS) *Journal {
	t.Helper()
	j, past, err := Open(fs, dir, wire.Identity{Incarnation: 99}, 1, small)
	if check(t, err); *past.Identity != identity {
		t.Fatalf("the folder now belongs to %+v", past.Identity)
	}
	return j
}

func (j *Journal) add(facts ...wire.Fact) {
	for _, fact := range facts {
		j.Append(wire.Record{Epoch: 1, Fact: fact})
	}
}

func (j *Journal) save(facts ...wire.Fact) error {
	j.add(facts...)
	_, err := j.Flush()
	return err
}

func batchOf(n wire.Slot) *wire.Batch {
	unsigned := wire.Signer{Keys: make(wire.Ed25519, 64), AllTrusted: true}
	data := wire.Request{Kind: wire.RequestApply, Body: bytes.Repeat([]byte{byte(n)}, int(n*37%400))}.Sign(unsigned)
	return &wire.Batch{Slot: n, Digest: wire.Hash(data), Data: data}
}

func itemOf(b *wire.Batch) wire.Item {
	return wire.Item{Kind: wire.ItemBatch, Slot: b.Slot, Digest: b.Digest}
}

func stateOf(n wire.Slot) []byte { return batchOf(n).Data }

func (j *Journal) checkpoint(n wire.Slot) (wire.Claim, error) {
	digest, size, err := j.WriteSnapshot(n, bytes.NewReader(stateOf(n)))
	return wire.Claim{Epoch: 1, Point: wire.Point{Slot: n}, State: digest, SizeBytes: size}, err
}

func (j *Journal) content(checkpoint wire.Claim) (data []byte, err error) {
	err = j.ReadSnapshot(checkpoint, func(r io.Reader) (err error) {
		data, err = io.ReadAll(r)
		return err
	})
	return data, err
}

func (j *Journal) expectState(t *testing.T, checkpoint wire.Claim) {
	t.Helper()
	if got, err := j.content(checkpoint); err != nil || !bytes.Equal(got, stateOf(checkpoint.Slot)) {
		t.Fatalf("the snapshot of slot %d has %d bytes: %v", checkpoint.Slot, len(got), err)
	}
}

func (j *Journal) expectItem(t *testing.T, item wire.Item, want []byte) {
	t.Helper()
	if got, err := j.Load(item); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%+v: got %d bytes, want %d: %v", item, len(got), len(want), err)
	}
}

// factsOn returns what a start would find in the log.
func factsOn(t *testing.T, fs *memfs.FS) (facts []wire.Fact) {
	t.Helper()
	_, err := storage.OpenLog(fs.Clone(), dir+"/log", storage.LogOptions{SegmentBytes: 1}, func(_ storage.Position, data []byte) error {
		record, err := wire.DecodeRecord(slices.Clone(data))
		facts = append(facts, record.Fact)
		return err
	})
	check(t, err)
	return facts
}
