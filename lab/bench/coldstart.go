package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/lab/internal/load"
	"github.com/seemore-smr/seemore/lab/internal/pagecache"
	"github.com/seemore-smr/seemore/lab/internal/releases"
)

const (
	firstRelease   = "the first release"
	coldStart      = "cold start"
	coldValueBytes = 1 << 10
	cpuSeconds     = "cpu_seconds"
)

// runColdStart fills one cluster, and then starts all its replicas at once, again and again. The
// first release and this tree take turns on the same folders, which are therefore in format 1.
func runColdStart(b *bench) {
	b.once(trial{oursName, func(f *fleet) error {
		programs := map[string]string{}
		var oldErr, newErr error
		programs[firstRelease], oldErr = releases.All[0].Build(f.ctx, f.root)
		programs[oursName], newErr = f.program(seemoreProgram)
		if err := errors.Join(oldErr, newErr); err != nil {
			return err
		}
		c, err := f.startWith(programs[firstRelease])
		if err != nil {
			return err
		}
		keys, value := b.checkpointMB*1e6/coldValueBytes, noise(coldValueBytes)
		if err := c.fillStore(keys, value); err != nil {
			return err
		}
		systems := []string{firstRelease, oursName}
		for b.round = 1; b.round <= b.runs; b.round++ {
			for _, system := range systems {
				figures, err := c.restartAll(programs[system], keyOf(keys-1), value)
				if err != nil {
					return fmt.Errorf("%s: %w", system, err)
				}
				c.announce(point{system, coldStart, float64(b.checkpointMB)}, figures)
			}
			slices.Reverse(systems)
		}
		return nil
	}})
}

// startWith makes a default cluster with a program's own init, and runs it on this tree's binary.
func (f *fleet) startWith(program string) (*ours, error) {
	if out, err := exec.CommandContext(f.ctx, program, "init", f.root, "--base-port", strconv.Itoa(f.firstPort)).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("init: %w\n%s", err, out)
	}
	folder, err := cluster.Open(filepath.Join(f.root, "client"))
	if err != nil {
		return nil, err
	}
	c := &ours{fleet: f, config: folder.Config, clientDir: folder.Dir}
	return c, c.startStock()
}

func (c *ours) fillStore(keys int, value []byte) error {
	clients, err := c.pool(1)
	if err != nil {
		return err
	}
	store := kv.NewClient(clients[0])
	err = load.Each(c.ctx, keys, manyCallers, func(ctx context.Context, n int) error {
		_, err := store.Put(ctx, keyOf(n), value)
		return err
	})
	if err != nil {
		return err
	}
	return errors.Join(c.awaitExecuted(), c.awaitSnapshots())
}

// restartAll kills the replicas, and times their start: until a write has committed, a key has
// been read back, and every replica has executed that write.
func (c *ours) restartAll(program string, key, value []byte) (metrics, error) {
	for _, m := range c.members {
		m.crash()
	}
	if err := c.emptyPageCache(); err != nil {
		return nil, err
	}
	began := time.Now()
	for id, m := range c.members {
		m.command = func() *exec.Cmd { return exec.Command(program, "serve", c.folder(id)) }
		if err := c.restart(m); err != nil {
			return nil, err
		}
	}
	store := kv.NewClient(c.clients[0])
	ctx, cancel := context.WithTimeout(c.ctx, transferTimeout)
	defer cancel()
	if _, err := store.Put(ctx, []byte("started"), nil); err != nil {
		return nil, err
	}
	if got, _, err := store.Get(ctx, key); err != nil || !bytes.Equal(got, value) {
		return nil, errors.Join(fmt.Errorf("%s does not hold what was put", key), err)
	}
	if err := c.awaitExecuted(); err != nil {
		return nil, err
	}
	figures := metrics{seconds: time.Since(began).Seconds()}
	for _, m := range c.members {
		used, err := m.usage()
		if err != nil {
			return nil, err
		}
		figures[cpuSeconds] += used.CPU.Seconds()
	}
	return figures, nil
}

// emptyPageCache makes the next start read from the disk, as after a reboot, whichever program ran last.
func (c *ours) emptyPageCache() error {
	files, err := filepath.Glob(filepath.Join(c.root, "replica-*", "data", "*", "*"))
	for _, file := range files {
		err = errors.Join(err, pagecache.Drop(file))
	}
	return err
}

// awaitExecuted waits until all replicas of an idle cluster have executed the same slot.
func (c *ours) awaitExecuted() error {
	return c.until(transferTimeout, func(ctx context.Context) error {
		status, err := c.admin.Status(ctx)
		if err != nil {
			return err
		}
		for _, r := range status.Replicas {
			if !r.Up || r.Executed != status.Replicas[0].Executed {
				return fmt.Errorf("replica %d is at slot %d, and replica 0 at %d", r.ID, r.Executed, status.Replicas[0].Executed)
			}
		}
		return nil
	})
}

func renderColdStart(p *page) {
	x := p.results[0].x
	p.heading(fmt.Sprintf("A start of all six replicas with %g MB", x))
	p.listing("system", column{"seconds", seconds}, column{"CPU seconds of all six", cpuSeconds})
	ratio := p.median(point{oursName, coldStart, x}, seconds) / p.median(point{firstRelease, coldStart, x}, seconds)
	p.text(fmt.Sprintf("The start takes %s the first release's time.", times(ratio)))
}
