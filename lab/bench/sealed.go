package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

const peakMiB = "peak_resident_mib"

var sealedLion = lion.sealed()

func (p protocol) sealed() protocol {
	p.name, p.spec.Sealed = "Sealed "+p.name, true
	return p
}

// runSealed grows the state, and waits until each public replica has stored a snapshot of it.
func runSealed(b *bench) {
	b.once(onEcho(sealedLion.name, sealedLion, func(c *ours) error {
		stateBytes := int64(b.checkpointMB) * 1e6
		if _, err := c.pool(1); err != nil {
			return err
		}
		if err := c.provokeCheckpoint(stateBytes); err != nil {
			return err
		}
		var most int64
		for _, r := range c.config.Replicas {
			if r.Trust != cluster.Public {
				continue
			}
			err := c.until(transferPatience, func(context.Context) error {
				if !c.holdsState(r.ID, stateBytes) {
					return fmt.Errorf("replica %d has no snapshot of the state", r.ID)
				}
				return nil
			})
			if err != nil {
				return err
			}
			usage, err := c.members[r.ID].Usage()
			if err != nil {
				return err
			}
			most = max(most, usage.PeakResidentBytes)
		}
		c.announce(c.at(withData, b.checkpointMB), metrics{peakMiB: mebibytes(most)})
		return nil
	}))
}

// holdsState reports whether a replica has a whole snapshot of at least this size.
func (c *ours) holdsState(id int, stateBytes int64) bool {
	for name, size := range c.files(id) {
		if strings.HasSuffix(name, ".snap") && size >= stateBytes {
			return true
		}
	}
	return false
}

func renderSealed(p *page) {
	p.heading("Memory of a sealed public replica")
	var rows [][]string
	for _, at := range p.points() {
		rows = append(rows, []string{fmt.Sprint(at.x), p.cell(at, peakMiB)})
	}
	p.table([]string{"state, MB", "largest public replica, peak MiB resident"}, rows)
}
