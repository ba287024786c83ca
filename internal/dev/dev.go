// Package dev runs a whole cluster on one machine, a child process for each
// replica, so that people can kill one and watch the rest go on.
package dev

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/enroll"
)

// stopGrace is how long children have to close before they are killed.
const stopGrace = 10 * time.Second

// Child is one replica's process.
//
// The program must write a line to standard output once it serves, and exit when
// its standard input ends. That pipe closes however the parent dies, so no child
// outlives it.
type Child struct {
	ID      int
	Args    []string // the program and its arguments
	LogPath string   // gets its standard error

	process  *child.Process
	greeting string
	serving  chan struct{}
}

// Children returns a child for each replica of the cluster in dir. Each runs this program's serve command, with the flags.
func Children(dir string, cfg cluster.Config, flags ...string) (children []*Child, err error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	for _, r := range cfg.Replicas {
		children = append(children, &Child{
			ID:      r.ID,
			Args:    slices.Concat([]string{program, "serve", "--supervised"}, flags, []string{"--", enroll.ReplicaDir(dir, r.ID)}),
			LogPath: filepath.Join(dir, "logs", fmt.Sprintf("replica-%d.log", r.ID)),
		})
	}
	return children, nil
}

// Group is a set of running children.
type Group struct {
	children []*Child
	exits    chan *Child
}

// CheckFree returns an error unless every address can be bound right now.
func CheckFree(addresses []string) error {
	for _, address := range addresses {
		l, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		if err := l.Close(); err != nil {
			return err
		}
	}
	return nil
}

// Start returns once every child serves. If one does not, it stops the rest.
func Start(ctx context.Context, children []*Child) (*Group, error) {
	g := &Group{exits: make(chan *Child, len(children))}
	for _, c := range children {
		if err := c.start(g.exits); err != nil {
			g.Stop()
			return nil, fmt.Errorf("starting replica %d: %w", c.ID, err)
		}
		g.children = append(g.children, c)
	}
	for _, c := range children {
		select {
		case <-c.serving:
		case dead := <-g.exits:
			g.Stop()
			return nil, fmt.Errorf("replica %d did not start: %s", dead.ID, dead.Cause())
		case <-ctx.Done():
			g.Stop()
			return nil, ctx.Err()
		}
	}
	return g, nil
}

// Exits delivers each child that ends. None is restarted.
func (g *Group) Exits() <-chan *Child { return g.exits }

// Stop ends the children, and returns when all are gone.
func (g *Group) Stop() {
	// Signals to a child that has already ended fail, which is fine.
	for _, c := range g.children {
		_ = c.process.Input().Close()
		_ = c.process.Signal(syscall.SIGCONT)
	}
	late := time.AfterFunc(stopGrace, func() {
		for _, c := range g.children {
			_ = c.process.Signal(syscall.SIGKILL)
		}
	})
	defer late.Stop()
	for _, c := range g.children {
		<-c.process.Done()
	}
}

func (c *Child) start(exits chan<- *Child) error {
	if err := os.MkdirAll(filepath.Dir(c.LogPath), 0o750); err != nil {
		return err
	}
	log, err := child.OpenLog(c.LogPath)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()

	c.serving = make(chan struct{})
	var first sync.Once
	cmd := exec.Command(c.Args[0], c.Args[1:]...)
	cmd.Stderr = log
	cmd.Stdout = child.Lines(func(line string) {
		first.Do(func() {
			c.greeting = strings.TrimSpace(line)
			close(c.serving)
		})
	})
	if c.process, err = child.Start(cmd); err != nil {
		return err
	}
	go func() {
		<-c.process.Done()
		exits <- c
	}()
	return nil
}

// Greeting returns the line with which a started child said that it serves.
func (c *Child) Greeting() string { return c.greeting }

// PID returns the child's process id.
func (c *Child) PID() int { return c.process.PID() }

// Cause says why a child that has ended did so.
func (c *Child) Cause() string {
	state := c.process.State()
	if state.ExitCode() <= 0 {
		return state.String()
	}
	// A replica that gives up says why on its last line.
	if log, err := os.ReadFile(c.LogPath); err == nil && state.ExitCode() == 1 {
		text := strings.TrimSpace(string(log))
		return strings.TrimPrefix(text[strings.LastIndexByte(text, '\n')+1:], "seemore: ")
	}
	return fmt.Sprintf("%v; see %s", state, c.LogPath)
}
