package backup

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrUnused means that no replica has ever run on a data folder.
var ErrUnused = errors.New("the data folder is empty: no replica has run on it")

// Folder is a stopped replica's data, open for reading.
type Folder struct {
	protocol.Holdings
	Identity wire.Identity

	journal *journal.Journal
	past    *protocol.Recovery
}

// OpenFolder reads the whole log of a replica's folder, or of its data folder. It changes
// nothing there, not even a torn tail.
func OpenFolder(dir string) (*Folder, error) {
	if _, err := os.Stat(filepath.Join(dir, "data")); err == nil {
		dir = filepath.Join(dir, "data")
	}
	switch entries, err := os.ReadDir(dir); {
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return nil, fmt.Errorf("%s: %w", dir, ErrUnused)
	}
	if _, err := os.Stat(filepath.Join(dir, "log")); err != nil {
		return nil, fmt.Errorf("%s is not a replica's folder or data folder: it has no log", dir)
	}
	j, past, err := journal.Open(readOnly{storage.OS()}, dir, wire.Identity{}, 0, journal.Options{})
	if err != nil {
		return nil, err
	}
	holdings, err := past.Holdings()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), j.Close())
	}
	return &Folder{holdings, *past.Identity, j, past}, nil
}

// Close unlocks the folder.
func (f *Folder) Close() error { return f.journal.Close() }

// Committed returns the last slot of the log.
func (f *Folder) Committed() wire.Slot { return f.Checkpoint.Slot + wire.Slot(len(f.Log)) }

// hash returns the running hash at a slot, from the checkpoint's to the last.
func (f *Folder) hash(n wire.Slot) wire.Digest {
	hash := f.Checkpoint.Hash
	for _, digest := range f.Log[:n-f.Checkpoint.Slot] {
		hash = hash.Extend(digest)
	}
	return hash
}

// Verify checks the snapshot, and the committed batches up to a slot, against their digests.
func (f *Folder) Verify(through wire.Slot) error {
	if f.Checkpoint.IsCheckpoint() {
		err := f.journal.ReadSnapshot(f.Checkpoint.Claim, func(r io.Reader) error {
			_, err := io.Copy(io.Discard, r)
			return err
		})
		if err != nil {
			return err
		}
	}
	for n := f.Checkpoint.Slot + 1; n <= through; n++ {
		if _, err := f.batch(n, f.Log[n-f.Checkpoint.Slot-1]); err != nil {
			return err
		}
	}
	return nil
}

func (f *Folder) batch(n wire.Slot, digest wire.Digest) ([]byte, error) {
	data, err := f.journal.Batch(n, digest)
	if err == nil && wire.Hash(data) != digest {
		err = fmt.Errorf("the batch of slot %d does not match its digest: %w", n, storage.ErrDamaged)
	}
	return data, err
}
