package node_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/examples/ledger"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/seemoretest"
)

var errSync = errors.New("the sync failed")

// sickDisk fails every sync once it is broken.
type sickDisk struct {
	storage.FS
	broken atomic.Bool
}

type sickFile struct {
	storage.File
	disk *sickDisk
}

func (d *sickDisk) Create(name string) (storage.File, error) {
	f, err := d.FS.Create(name)
	return sickFile{f, d}, err
}

func (d *sickDisk) Open(name string) (storage.File, error) {
	f, err := d.FS.Open(name)
	return sickFile{f, d}, err
}

func (f sickFile) Sync() error {
	if f.disk.broken.Load() {
		return errSync
	}
	return f.File.Sync()
}

func TestAFailedSyncStopsTheReplicaAndAcknowledgesNothing(t *testing.T) {
	b := start(t, seemoretest.Options{Shape: cluster.Shape{Private: 1}})
	b.Crash(0)
	disk := &sickDisk{FS: storage.OS()}
	n, err := node.Start(node.Config{Folder: b.open("replica-0"), App: ledger.New(), Listen: "127.0.0.1:0", FS: disk})
	must(t, err)
	defer func() { _ = n.Crash() }()
	local := client.InProcess(n)
	_, err = local.Do(b.ctx, nil, false)
	must(t, err)

	disk.broken.Store(true)
	if _, err := local.Do(b.ctx, nil, false); !errors.Is(err, seemore.ErrClosed) {
		t.Fatalf("a write to a broken disk gave %v", err)
	}
	if err := n.Err(); !errors.Is(err, errSync) || !strings.Contains(err.Error(), "check the disk") {
		t.Fatalf("the replica stopped with %v", err)
	}
}
