package fetch

import "github.com/seemore-smr/seemore/internal/wire"

// MaxChunks bounds the chunks that are asked for or on their way to disk, and so the memory that
// a transfer takes.
const MaxChunks = 16

// Snapshot is a snapshot that is being fetched. The checkpoint names the manifest and the
// manifest names each chunk, so chunks can come from any replica, and a false one is known at once.
type Snapshot struct {
	Checkpoint wire.Mark

	chunks   []wire.Digest
	received []bool
	first    int // the lowest chunk that is missing
	missing  int
	storing  int // chunks on their way to disk
}

// Begun reports whether the manifest has arrived.
func (s *Snapshot) Begun() bool { return s.chunks != nil }

// Received reports whether every chunk has arrived.
func (s *Snapshot) Received() bool { return s.Begun() && s.missing == 0 }

// Wants appends the next pieces to fetch.
func (s *Snapshot) Wants(wants []Want) []Want {
	at := s.Checkpoint.Slot
	if !s.Begun() {
		// A peer's chunks may be of any size, but those that ship are 1 MiB.
		bytes := int(s.Checkpoint.SizeBytes>>20+1) * digestBytes
		return append(wants, Want{wire.Item{Kind: wire.ItemManifest, Slot: at, Digest: s.Checkpoint.State}, bytes})
	}
	bytes := int(s.Checkpoint.SizeBytes/uint64(max(len(s.chunks), 1))) + 1
	for i, room := s.first, MaxChunks-s.storing; i < len(s.chunks) && room > 0; i++ {
		if !s.received[i] {
			wants = append(wants, Want{wire.Item{Kind: wire.ItemChunk, Slot: at, Index: uint64(i), Digest: s.chunks[i]}, bytes})
			room--
		}
	}
	return wants
}

// AddManifest takes a verified manifest, and reports whether it is the one that was missing.
func (s *Snapshot) AddManifest(item wire.Item, data []byte) bool {
	if s.Begun() || item.Digest != s.Checkpoint.State {
		return false
	}
	s.chunks = splitDigests(data)
	s.received, s.missing = make([]bool, len(s.chunks)), len(s.chunks)
	return true
}

// AddChunk notes a verified chunk, and reports whether it was missing. If so, Stored must follow.
func (s *Snapshot) AddChunk(item wire.Item) bool {
	i := item.Index
	if i >= uint64(len(s.chunks)) || s.chunks[i] != item.Digest || s.received[i] {
		return false
	}
	s.received[i] = true
	s.missing--
	s.storing++
	for s.first < len(s.chunks) && s.received[s.first] {
		s.first++
	}
	return true
}

// Stored notes that a chunk is on disk, and reports whether the snapshot is now whole.
func (s *Snapshot) Stored() bool {
	s.storing--
	return s.storing == 0 && s.missing == 0
}
