package main

import (
	"context"
	"fmt"
	"os/exec"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	peakMiB = "peak_resident_mib"
	padded  = "after 256 KiB writes"
)

var sealedLion = lion.sealed()

func (p protocol) sealed() protocol {
	p.name, p.spec.Sealed = "Sealed "+p.name, true
	return p
}

// runSealed measures the public replicas once the padding has passed, and again when each has
// stored a snapshot of the grown state. A peak never falls, so the first is the part of the second
// that owes nothing to the state.
func runSealed(b *bench) {
	b.once(trial{sealedLion.name, func(f *fleet) error {
		c, err := f.initOurs(sealedLion)
		if err != nil {
			return err
		}
		if err := c.startStockPublics(); err != nil {
			return err
		}
		if err := c.padPastCheckpoints(); err != nil {
			return err
		}
		if err := c.announcePublicPeak(c.at(padded, 0), 0); err != nil {
			return err
		}
		stateBytes := int64(b.checkpointMB) * 1e6
		if err := c.growState(stateBytes); err != nil {
			return err
		}
		return c.announcePublicPeak(c.at(withData, b.checkpointMB), stateBytes)
	}})
}

// startStockPublics runs echo on the private replicas, and the shipped binary on the others, which
// need no application.
func (c *ours) startStockPublics() error {
	program, err := c.program(seemoreProgram)
	if err != nil {
		return err
	}
	for _, r := range c.config.Replicas {
		name, cloud, dir := replicaName(r.ID), r.Trust.String(), c.folder(r.ID)
		if r.Trust == cluster.Private {
			err = c.addWorker(name, cloud, workerSpec{Dir: dir})
		} else {
			err = c.add(&member{name: name, cloud: cloud, command: func() *exec.Cmd { return exec.Command(program, "serve", dir) }})
		}
		if err != nil {
			return err
		}
	}
	return c.awaitReady()
}

// announcePublicPeak waits until each public replica has a snapshot of some size, and records their highest peak.
func (c *ours) announcePublicPeak(at point, stateBytes int64) error {
	var publics []*member
	for _, r := range c.config.Replicas {
		if r.Trust != cluster.Public {
			continue
		}
		err := c.until(transferTimeout, func(context.Context) error {
			if !c.holdsState(r.ID, stateBytes) {
				return fmt.Errorf("replica %d has no snapshot of the state", r.ID)
			}
			return nil
		})
		if err != nil {
			return err
		}
		publics = append(publics, c.members[r.ID])
	}
	peak, err := highestPeak(publics...)
	if err == nil {
		c.announce(at, metrics{peakMiB: peak})
	}
	return err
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
