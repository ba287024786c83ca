package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/lab/internal/load"
)

const startTimeout = 30 * time.Second

// ours is a SeeMoRe cluster, as the load generator sees it. Members are in the order of replica ids.
type ours struct {
	*fleet
	config    cluster.Config
	clientDir string
	clients   []*seemore.Client
	admin     *seemore.Client
}

// onEcho is a trial on a running cluster of workers.
func onEcho(system string, p protocol, run func(*ours) error) trial {
	return trial{system, func(f *fleet) error {
		c, err := f.initOurs(p)
		if err != nil {
			return err
		}
		if err := c.startEcho(); err != nil {
			return err
		}
		return run(c)
	}}
}

func (f *fleet) initOurs(p protocol) (*ours, error) {
	addresses, err := f.freeAddresses(p.private + p.public)
	if err != nil {
		return nil, err
	}
	p.spec.Private, p.spec.Public = addresses[:p.private], addresses[p.private:]
	config, err := cluster.Init(f.root, p.spec)
	return &ours{fleet: f, config: config, clientDir: filepath.Join(f.root, "client")}, err
}

func replicaName(id int) string { return fmt.Sprintf("replica-%d", id) }

func (c *ours) folder(id int) string { return filepath.Join(c.root, replicaName(id)) }

func (c *ours) startEcho() error { return c.startWorkers(func(int) *storeSpec { return nil }) }

func (c *ours) startWorkers(store func(id int) *storeSpec) error {
	for _, r := range c.config.Replicas {
		if err := c.addWorker(replicaName(r.ID), r.Trust.String(), workerSpec{Dir: c.folder(r.ID), Store: store(r.ID)}); err != nil {
			return err
		}
	}
	return c.awaitReady()
}

// startStock runs the shipped binary, with further flags for the first replicas.
func (c *ours) startStock(flags ...[]string) error {
	program, err := c.program(seemoreProgram)
	if err != nil {
		return err
	}
	for _, r := range c.config.Replicas {
		args := []string{"serve", c.folder(r.ID)}
		if r.ID < len(flags) {
			args = append(args, flags[r.ID]...)
		}
		command := func() *exec.Cmd { return exec.Command(program, args...) }
		if err := c.add(&member{name: replicaName(r.ID), cloud: r.Trust.String(), command: command}); err != nil {
			return err
		}
	}
	return c.awaitReady()
}

func (c *ours) dial(dir string) (*seemore.Client, error) {
	client, err := seemore.Dial(dir)
	if err == nil {
		c.atEnd(func() { _ = client.Close() })
	}
	return client, err
}

// awaitReady waits until all replicas are up and in one view.
func (c *ours) awaitReady() (err error) {
	if c.admin, err = c.dial(filepath.Join(c.root, "admin")); err != nil {
		return err
	}
	return c.until(startTimeout, func(ctx context.Context) error {
		status, err := c.admin.Status(ctx)
		if err != nil {
			return err
		}
		for _, r := range status.Replicas {
			if !r.Up || r.View != status.View || status.Primary < 0 {
				return fmt.Errorf("replica %d is not in a view with a primary", r.ID)
			}
		}
		return nil
	})
}

// status fails unless a primary is known.
func (c *ours) status() (status seemore.ClusterStatus, err error) {
	err = c.until(startTimeout, func(ctx context.Context) error {
		if status, err = c.admin.Status(ctx); err == nil && status.Primary < 0 {
			return errors.New("no primary is known")
		}
		return err
	})
	return status, err
}

// pool returns n clients, each with a session and connections of its own.
func (c *ours) pool(n int) ([]*seemore.Client, error) {
	for len(c.clients) < n {
		client, err := c.dial(c.clientDir)
		if err != nil {
			return nil, err
		}
		c.clients = append(c.clients, client)
	}
	return c.clients[:n], nil
}

// sending spreads callers over clients, and checks each reply's size.
func sending(p payload, clients ...*seemore.Client) load.Op {
	return func(ctx context.Context, caller int) error {
		reply, err := clients[caller%len(clients)].Apply(ctx, p.op)
		if err == nil && len(reply) != p.replyBytes {
			return fmt.Errorf("a reply has %d bytes, not %d", len(reply), p.replyBytes)
		}
		return err
	}
}

// startEmpty starts callers of empty operations on one client.
func (c *ours) startEmpty(callers int) (*load.Run, error) {
	clients, err := c.pool(1)
	if err != nil {
		return nil, err
	}
	return c.startLoad(callers, sending(empty, clients...))
}

// measureShared measures callers on one client.
func (c *ours) measureShared(at point, length time.Duration, callers int, p payload) error {
	clients, err := c.pool(1)
	if err != nil {
		return err
	}
	return c.measureOp(at, length, callers, sending(p, clients...))
}

// openReplica runs in a worker.
func openReplica(spec workerSpec) (*node, error) {
	app := new(echo)
	replica, err := seemore.StartReplica(spec.Dir, app, seemore.ReplicaOptions{Logger: slog.Default()})
	if err != nil {
		return nil, err
	}
	go func() {
		if <-replica.Done(); replica.Err() != nil {
			fmt.Fprintln(os.Stderr, replica.Err())
			os.Exit(1)
		}
	}()
	return &node{
		app: app, close: replica.Close, op: func(p payload) load.Op { return sending(p, replica.Client()) },
		leader: func() error {
			if status := replica.Status(); status.Primary != status.ID {
				return errors.New("not the primary")
			}
			return nil
		},
	}, nil
}
