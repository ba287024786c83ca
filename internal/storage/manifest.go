package storage

import (
	"crypto/sha256"
	"fmt"
	"slices"
)

// Manifest describes a snapshot's content, so that each chunk can be verified
// on its own.
type Manifest struct {
	// Size is the length of the content in bytes.
	Size uint64
	// Chunks holds the SHA-256 of each chunk. Only the last chunk may be short.
	Chunks [][32]byte
}

// ParseManifest is the inverse of [Manifest.Bytes]. It returns [ErrMismatch]
// unless hashes is a whole number of hashes.
func ParseManifest(size uint64, hashes []byte) (Manifest, error) {
	if len(hashes)%sha256.Size != 0 {
		return Manifest{}, fmt.Errorf("%w: %d bytes are not a whole number of hashes", ErrMismatch, len(hashes))
	}
	m := Manifest{Size: size}
	for hash := range slices.Chunk(hashes, sha256.Size) {
		m.Chunks = append(m.Chunks, [32]byte(hash))
	}
	return m, nil
}

// Bytes returns the concatenation of the hashes.
func (m Manifest) Bytes() []byte {
	b := make([]byte, 0, len(m.Chunks)*sha256.Size)
	for i := range m.Chunks {
		b = append(b, m.Chunks[i][:]...)
	}
	return b
}

// Digest returns the SHA-256 of Bytes. It fixes the content but not the Size
// field: under a false Size the true last chunk is refused.
func (m Manifest) Digest() [32]byte { return sha256.Sum256(m.Bytes()) }

func (m Manifest) clone() Manifest { return Manifest{Size: m.Size, Chunks: slices.Clone(m.Chunks)} }

// chunkCount does not overflow, whatever size a peer or a file claims.
func chunkCount(size, chunkBytes uint64) uint64 {
	return size/chunkBytes + min(size%chunkBytes, 1)
}

// chunkSpan returns where chunk i lies in the snapshot's file.
func (m Manifest) chunkSpan(i, chunkBytes int) (offset int64, length int) {
	start := uint64(i) * uint64(chunkBytes)
	return sectorBytes + int64(start), int(min(m.Size-start, uint64(chunkBytes)))
}
