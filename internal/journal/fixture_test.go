package journal

import (
	"errors"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

var update = flag.Bool("update", false, "write the fixtures of the current format")

const fixtureDir = "testdata/v1/"

// writeFolder returns a stopped replica's data folder, and the checkpoint in it.
func writeFolder(t *testing.T) (*memfs.FS, wire.Claim) {
	j, fs := create(t)
	claim, err := j.checkpoint(1)
	check(t, err)
	for n := range wire.Slot(2) {
		b := batchOf(n + 1)
		j.add(b, &wire.Certificate{Proposal: wire.Proposal{View: 4, Slot: b.Slot, Digest: b.Digest}, Signatures: make([]wire.Signed, 1)},
			&wire.Committed{After: wire.Point{Slot: n}, Digest: b.Digest})
	}
	check(t, j.save(&wire.Stable{Checkpoint: wire.Mark{Claim: claim}}, &wire.PeerIncarnation{Incarnation: 7}, &wire.Promise{View: 5}))
	check(t, j.Close())
	return fs, claim
}

func storeFixture(t *testing.T, fs *memfs.FS) {
	check(t, errors.Join(os.RemoveAll(fixtureDir), os.MkdirAll(fixtureDir+dir+"/log", 0o755), os.Mkdir(fixtureDir+dir+"/snapshots", 0o755)))
	for _, name := range fs.Files() {
		if data, err := fs.ReadFile(name); err != nil || len(data) > 0 {
			check(t, errors.Join(err, os.WriteFile(fixtureDir+name, data, 0o644)))
		}
	}
}

func loadFixture(t *testing.T) *memfs.FS {
	fs := memfs.New(dir+"/log", dir+"/snapshots")
	for _, folder := range []string{dir + "/log/", dir + "/snapshots/"} {
		entries, err := os.ReadDir(fixtureDir + folder)
		check(t, err)
		for _, entry := range entries {
			data, err := os.ReadFile(fixtureDir + folder + entry.Name())
			check(t, errors.Join(err, fs.WriteFile(folder+entry.Name(), data)))
		}
	}
	return fs
}

func TestAFolderOfFormat1Opens(t *testing.T) {
	fresh, claim := writeFolder(t)
	if *update {
		storeFixture(t, fresh)
	}
	fs := loadFixture(t)
	if got, want := factsOn(t, fs), factsOn(t, fresh); !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v\nwant %+v", got, want)
	}
	j := reopen(t, fs)
	j.expectState(t, claim)
	j.expectItem(t, itemOf(batchOf(2)), batchOf(2).Data)
	check(t, j.save(batchOf(3)))
}

func TestAFolderWithANewerRecordIsRefusedAndKept(t *testing.T) {
	fs := loadFixture(t)
	j := reopen(t, fs)
	_, err := j.log.Append(1, []byte{wire.RecordVersion + 1})
	check(t, errors.Join(err, j.Close()))
	for range 2 {
		_, _, err := Open(fs, dir, identity, 1, small)
		if !errors.Is(err, wire.ErrNewerRecord) || errors.Is(err, storage.ErrDamaged) || !strings.Contains(err.Error(), "format 2") {
			t.Fatalf("got %v", err)
		}
	}
}
