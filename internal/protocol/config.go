package protocol

import (
	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Config is what a replica is told at start.
type Config struct {
	// Membership is the one in the replica's folder. The log may know a later one.
	Membership wire.Membership
	// Began is the certificate that led to Membership, if the folder has it. A new member's log does not.
	Began *wire.EpochCertificate
	Keys  wire.Keys
	// Boot is drawn at random for each start. It keeps reads apart from those before a restart,
	// and seeds the core's jitter.
	Boot   wire.ClientID
	Limits Limits
	// Asserts has the core check its own invariants, and panic if one is broken.
	Asserts bool
}

// Limits bound the core's memory. All replicas of a cluster must have the same.
type Limits struct {
	// Window is how far above its mark a replica votes. It is at most wire.MaxWindow.
	Window wire.Slot
	// MarkInterval is the distance between marks. It is at most half a window.
	MarkInterval wire.Slot
	// Pipeline bounds the slots that a primary has proposed and not seen committed.
	Pipeline wire.Slot
	// BatchBytes is the size at which a batch is full. One larger request may fill it alone.
	BatchBytes int
	// DigestPage bounds the digests in one answer to a replica that catches up.
	DigestPage wire.Slot
	// UnsyncedBytes is how much may wait for the disk before further batches are dropped.
	UnsyncedBytes int
	// Clients bounds the waiting requests that came straight from clients, and Peer those that
	// one replica may have forwarded.
	Clients, Peer Quota
}

// Quota is room for waiting requests.
type Quota = pool.Quota

// DefaultLimits returns the limits that ship.
func DefaultLimits() Limits {
	return Limits{
		Window:        128,
		MarkInterval:  32,
		Pipeline:      16,
		BatchBytes:    512 << 10,
		DigestPage:    2048,
		UnsyncedBytes: 48 << 20,
		Clients:       Quota{Requests: 4096, Bytes: 16 << 20},
		Peer:          Quota{Requests: 512, Bytes: 4 << 20},
	}
}
