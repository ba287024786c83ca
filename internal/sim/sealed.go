package sim

import (
	"bytes"
	"crypto/ed25519"
	"math/rand/v2"
	"sync"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// marker is in every honest operation and every snapshot, so that a search finds any that leaks.
const marker = "in the clear"

var clusterID = cluster.ID{1}

// sealKey opens the keyrings for all private replicas, whose signing keys may be mere hashes.
var sealKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// keyrings has the wrapped keyring of each epoch that a run can reach. All runs share them,
// since making one costs as much as a good part of a run.
var keyrings = sync.OnceValue(func() (wrapped [8][]byte) {
	keyring, random := seal.NewKeyring(clusterID), rand.NewChaCha8([32]byte{})
	for epoch := 1; epoch < len(wrapped); epoch++ {
		var err error
		if wrapped[epoch], err = keyring.Rotate([][32]byte{wire.Ed25519(sealKey).Public()}, random); err == nil {
			err = keyring.Load(wrapped[epoch], sealKey)
		}
		if err != nil {
			panic(err)
		}
	}
	return wrapped
})

// sealEpoch gives a membership its own data key, if the plan is for a sealed cluster.
func (w *World) sealEpoch(members *wire.Membership) {
	if w.plan.Sealed {
		members.Sealed, members.Recovery, members.Keyring = true, cluster.PublicKey{1}, keyrings()[members.Epoch]
	}
}

func (r *replica) witness() bool { return r.world.plan.Sealed && !r.private() }

func (p *process) makeExecutor() {
	w := p.world
	app, extensions := p.makeApp()
	if !w.plan.Sealed || p.witness() {
		p.executor = execution.New(app, w.plan.Execution)
	} else {
		p.keyring = seal.NewKeyring(clusterID)
		p.executor = execution.NewSealed(app, w.plan.Execution, p.keyring)
	}
	if err := p.executor.Found(p.folder.Founding).Extend(extensions, resultLog{p.journal, p}); err != nil {
		w.failf("recovery: %v: %w", p, err)
	}
}

func (p *process) loadKeyring() {
	if p.keyring == nil {
		return
	}
	if err := p.keyring.Load(p.members.Keyring, sealKey); err != nil {
		p.world.failf("sealing: %v: %w", p, err)
	}
}

// progress returns the last slot that the replica has executed or, if it cannot, committed.
func (p *process) progress() wire.Slot {
	if p.witness() {
		return p.core.Status().Committed.Slot
	}
	return p.executor.At().Slot
}

// hasReached reports whether the replica has the log up to a slot, and every write that was seen.
func (p *process) hasReached(slot int) bool {
	return int(p.progress()) >= slot && (p.witness() || p.app.writes >= p.world.check.seen)
}

// search looks for the marker in what a public replica gets. In an open cluster it is counted,
// which shows that the search works.
func (w *World) search(r *replica, where string, data []byte) {
	switch {
	case r.private() || !bytes.Contains(data, []byte(marker)):
	case w.plan.Sealed:
		w.failf("sealing: %v can read the data in %s", r, where)
	default:
		w.Counts["open cluster's data found in "+where] = 1
	}
}

func (w *World) searchFrame(to *replica, frame wire.Frame) {
	var data []byte
	switch m := frame.Message.(type) {
	case *wire.Prepare:
		data = m.Batch
	case *wire.Forward:
		data = m.Request
	case *wire.Supply:
		data = m.Data
	case *wire.Submit:
		data = m.Request
	case *wire.Query:
		data = m.Bundle
	}
	w.search(to, "a message", data)
}

func (w *World) searchDisks() {
	for _, r := range w.replicas {
		for _, name := range r.fs.Files() {
			if data, err := r.fs.ReadFile(name); err == nil {
				w.search(r, "a file", data)
			}
		}
	}
}
