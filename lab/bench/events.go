package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore/lab/internal/load"
)

const (
	undisturbed = "nothing"
	handOver    = "hand-over on SIGTERM"

	checkpointing = "checkpoint"
	sendingState  = "state sent to a replica"

	transferTimeout = 5 * time.Minute
)

// observe records the load during an event.
func (f *fleet) observe(at point, run *load.Run, event func() error) error {
	var s load.Summary
	err := f.profiled(at, func() (err error) {
		s, err = during(run, event)
		return err
	})
	if err != nil {
		return fmt.Errorf("%s: %w", at.setting, err)
	}
	f.announce(at, timings(s))
	return nil
}

func runSwitch(b *bench) {
	b.interleave(onEcho(oursName, lion, func(c *ours) error {
		run, err := c.startEmpty(lightCallers)
		if err != nil {
			return err
		}
		const settle = 250 * time.Millisecond
		c.sleep(settle)
		if err := c.observe(c.at(undisturbed, lightCallers), run, func() error { return c.lasting(settle) }); err != nil {
			return err
		}
		for i, from := range modes {
			to := modes[(i+1)%len(modes)]
			err := c.observe(c.at(from.name+" to "+to.name, lightCallers), run, func() error {
				ctx, cancel := context.WithTimeout(c.ctx, startTimeout)
				defer cancel()
				return errors.Join(c.admin.SetMode(ctx, to.spec.Mode), c.outlast(sending(empty, c.clients[0])))
			})
			if err != nil {
				return err
			}
		}
		status, err := c.status()
		if err != nil {
			return err
		}
		return errors.Join(c.observe(c.at(handOver, lightCallers), run, func() error { return c.terminate(c.members[status.Primary]) }), run.Stop())
	}))
}

func (c *ours) terminate(m *member) error {
	m.down = true
	if err := m.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	err := c.until(startTimeout, func(context.Context) error {
		if m.exited() == nil {
			return errors.New("the primary still runs")
		}
		return nil
	})
	return errors.Join(err, c.outlast(sending(empty, c.clients[0])))
}

func renderSwitch(p *page) {
	p.heading("Mode switches and hand-over")
	p.listing("event", column{"time without writes, ms", gapMS})
}

// checkpointCallers keep a cluster busy, and leave it room for other work.
const checkpointCallers = 64

// runCheckpoint keeps one public replica away while the others checkpoint, so that it needs their snapshot.
func runCheckpoint(b *bench) {
	b.once(onEcho(oursName, lion, func(c *ours) error {
		away := len(c.members) - 1
		c.members[away].crash()
		if err := c.padPastCheckpoints(); err != nil {
			return err
		}
		// A snapshot's size sets the distance between the next two checkpoints. The one after the
		// first large one therefore comes soon, and would fall into a later measurement.
		if err := c.growState(int64(b.checkpointMB) * 1e6); err != nil {
			return err
		}
		if err := c.awaitSnapshots(); err != nil {
			return err
		}
		run, err := c.startEmpty(checkpointCallers)
		if err != nil {
			return err
		}
		at := func(event string) point { return c.at(event, b.checkpointMB) }
		if err := c.provokeCheckpoint(); err != nil {
			return err
		}
		measured := c.latestSnapshot(0)
		if err := c.observe(at(checkpointing), run, c.awaitSnapshots); err != nil {
			return err
		}
		alone := func(err error) error {
			if err == nil && c.latestSnapshot(0) != measured {
				return errors.New("another checkpoint began meanwhile: raise -checkpoint-mb")
			}
			return err
		}
		c.sleep(b.measure)
		if err := c.observe(at(undisturbed), run, func() error { return alone(c.lasting(2 * b.measure)) }); err != nil {
			return err
		}
		if err := c.observe(at(sendingState), run, func() error { return alone(c.rejoin(away)) }); err != nil {
			return err
		}
		if c.latestSnapshot(away) != measured {
			return errors.New("the replica caught up without the snapshot")
		}
		return run.Stop()
	}))
}

// largeSnapshot is more than echo's snapshot holds before it has grown.
const largeSnapshot = 512 << 10

var padding = ignored(256 << 10)

// padPastCheckpoints writes enough for two checkpoints, which drops the start of the log.
func (c *ours) padPastCheckpoints() error {
	clients, err := c.pool(1)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.ctx, transferTimeout)
	defer cancel()
	return load.Each(ctx, int(2*c.config.CheckpointBytes)/len(padding), 8, func(ctx context.Context, _ int) error {
		_, err := clients[0].Apply(ctx, padding)
		return err
	})
}

// growState sets the size of echo's state, and pads the log until a replica begins to write it.
func (c *ours) growState(stateBytes int64) error {
	ctx, cancel := context.WithTimeout(c.ctx, startTimeout)
	defer cancel()
	if _, err := c.clients[0].Apply(ctx, binary.BigEndian.AppendUint64([]byte{opGrow}, uint64(stateBytes))); err != nil {
		return err
	}
	return c.provokeCheckpoint()
}

// provokeCheckpoint pads the log until a replica begins another large snapshot.
func (c *ours) provokeCheckpoint() (err error) {
	ctx, cancel := context.WithTimeout(c.ctx, transferTimeout)
	defer cancel()
	for before := c.latestSnapshot(0); err == nil && c.latestSnapshot(0) <= before; {
		_, err = c.clients[0].Apply(ctx, padding)
	}
	return err
}

// files returns the sizes of the files in a replica's data folder, by name.
func (c *ours) files(id int) map[string]int64 {
	sizes := make(map[string]int64)
	// The replica is at work, so a file that cannot be read has just gone.
	_ = fs.WalkDir(os.DirFS(filepath.Join(c.folder(id), "data")), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				sizes[entry.Name()] = info.Size()
			}
		}
		return nil
	})
	return sizes
}

// latestSnapshot returns the slot of a replica's last large snapshot, finished or not, as file
// names spell it. They sort as the slots do.
func (c *ours) latestSnapshot(id int) (slot string) {
	for name, size := range c.files(id) {
		if strings.Contains(name, ".snap") && size >= largeSnapshot {
			slot = max(slot, name[:strings.IndexAny(name, "-.")])
		}
	}
	return slot
}

// awaitSnapshots waits until each living replica has finished the first one's latest snapshot.
func (c *ours) awaitSnapshots() error {
	name := c.latestSnapshot(0) + ".snap"
	return c.until(transferTimeout, func(context.Context) error {
		for id, m := range c.members {
			if !m.down && c.files(id)[name] == 0 {
				return fmt.Errorf("replica %d has not finished its snapshot", id)
			}
		}
		return nil
	})
}

// rejoin restarts a replica, and waits until it has executed what the primary had at the previous look.
func (c *ours) rejoin(id int) error {
	if err := c.restart(c.members[id]); err != nil {
		return err
	}
	goal := uint64(math.MaxUint64)
	return c.until(transferTimeout, func(context.Context) error {
		c.sleep(80 * time.Millisecond)
		status, err := c.status()
		if err != nil {
			return err
		}
		if executed := status.Replicas[id].Executed; executed < goal {
			goal = status.Replicas[status.Primary].Executed
			return fmt.Errorf("replica %d is at slot %d of %d", id, executed, goal)
		}
		return nil
	})
}

var eventColumns = []column{{"seconds", seconds}, {"ops/s", perSecond}, {"median, ms", medianMS}, {"p99, ms", p99MS}, {"worst, ms", worstMS}}

func renderCheckpoint(p *page) {
	p.heading(fmt.Sprintf("While %g MB is checkpointed or sent", p.results[0].x))
	p.listing("event", eventColumns...)
}
