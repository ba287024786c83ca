package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

// smallStateMB is the state beside which the large one is measured.
const smallStateMB = 10

// runChange changes the membership of two sealed clusters in the same ways. One has a small state, and one a large.
func runChange(b *bench) {
	for _, megabytes := range []int{smallStateMB, b.checkpointMB} {
		b.once(onEcho(sealedLion.name, sealedLion, func(c *ours) error {
			if _, err := c.pool(1); err != nil {
				return err
			}
			if err := c.growState(int64(megabytes) * 1e6); err != nil {
				return err
			}
			for b.round = 1; b.round <= b.runs; b.round++ {
				if err := errors.Join(c.awaitSnapshots(), c.measureChanges(megabytes)); err != nil {
					return err
				}
			}
			return nil
		}))
	}
}

func (c *ours) measureChanges(megabytes int) error {
	measure := func(event string, edit func(*cluster.Config)) error {
		run, err := c.startEmpty(checkpointCallers)
		if err != nil {
			return err
		}
		c.sleep(250 * time.Millisecond)
		err = c.observe(c.at(fmt.Sprintf("%s, %d MB", event, megabytes), megabytes), run, func() error {
			ctx, cancel := context.WithTimeout(c.ctx, transferTimeout)
			defer cancel()
			_, err := c.admin.ChangeMembership(ctx, func(cfg *cluster.Config) error { edit(cfg); return nil }, seemore.MembershipOptions{})
			return errors.Join(err, c.outlast(sending(empty, c.clients[0])))
		})
		return errors.Join(err, run.Stop())
	}
	newClient := cluster.PublicKey(noise(len(cluster.PublicKey{})))
	err := errors.Join(
		measure(undisturbed, func(*cluster.Config) {}),
		measure("a client key is added", func(cfg *cluster.Config) { cfg.Clients = append(cfg.Clients[:1:1], newClient) }),
		measure("the data key is rotated", func(cfg *cluster.Config) { cfg.Keyring = nil }))
	if err != nil {
		return err
	}
	status, err := c.status()
	if err != nil {
		return err
	}
	for i, id := range []int{len(c.members) - 1, status.Primary} {
		successor := filepath.Join(c.root, "successor")
		key, err := cluster.NewKey(successor, cluster.RoleReplica)
		if err == nil {
			c.members[id].down = true // it retires
			event := []string{"a public replica is replaced", "the primary is replaced"}[i]
			err = measure(event, func(cfg *cluster.Config) { cfg.Replicas[id].Key = key })
		}
		if err == nil {
			err = c.seatSuccessor(id, successor)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// seatSuccessor puts a new folder in a retired replica's place, and waits until it has caught up.
func (c *ours) seatSuccessor(id int, successor string) error {
	c.members[id].crash()
	if err := errors.Join(c.admin.WriteFolder(successor), os.RemoveAll(c.folder(id)), os.Rename(successor, c.folder(id))); err != nil {
		return err
	}
	return errors.Join(c.rejoin(id), c.awaitSnapshots())
}

func renderChange(p *page) {
	p.heading("Changes of membership")
	p.listing("event", column{"time without writes, ms", gapMS})
}
