package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/proxy"
)

// A fleet is the processes, folder and connections of one trial.
type fleet struct {
	*bench
	system   string
	root     string
	members  []*member
	cleanups []func()
	link     *proxy.Duplex // between the clouds; nil if they are not apart

	firstPort, portsUsed int
}

func (b *bench) withFleet(t trial) error {
	firstPort, release, err := proctest.ReservePorts()
	if err != nil {
		return err
	}
	defer release()
	root, err := os.MkdirTemp(b.scratch, "")
	if err != nil {
		return err
	}
	f := &fleet{bench: b, system: t.system, root: root, firstPort: firstPort}
	err = errors.Join(t.run(f), f.casualties())
	for _, cleanup := range slices.Backward(f.cleanups) {
		cleanup()
	}
	for _, m := range f.members {
		m.Kill()
	}
	return errors.Join(err, os.RemoveAll(root))
}

func (f *fleet) atEnd(cleanup func()) { f.cleanups = append(f.cleanups, cleanup) }

func (f *fleet) at(setting string, x int) point { return point{f.system, setting, float64(x)} }

func (f *fleet) add(m *member) error {
	if err := f.restart(m); err != nil {
		return err
	}
	f.members = append(f.members, m)
	return nil
}

func (f *fleet) restart(m *member) error { return m.start(filepath.Join(f.root, m.name+".log")) }

// freeAddresses returns loopback addresses that are the fleet's until its processes have ended.
func (f *fleet) freeAddresses(n int) (addresses []string, _ error) {
	if f.portsUsed+n > proctest.PortCount {
		return nil, fmt.Errorf("a trial may use %d ports", proctest.PortCount)
	}
	for range n {
		addresses = append(addresses, proctest.Loopback(f.firstPort+f.portsUsed))
		f.portsUsed++
	}
	return addresses, nil
}

func (f *fleet) living() []*member {
	return slices.DeleteFunc(slices.Clone(f.members), func(m *member) bool { return m.down })
}

func (f *fleet) casualties() error {
	for _, m := range f.living() {
		if err := m.exited(); err != nil {
			return err
		}
	}
	return nil
}

// until polls a check until it passes. It gives up at once if a member dies.
func (f *fleet) until(timeout time.Duration, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(f.ctx, timeout)
	defer cancel()
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		if ctx.Err() != nil || f.casualties() != nil {
			return fmt.Errorf("gave up waiting: %w", err)
		}
		f.sleep(20 * time.Millisecond)
	}
}

const (
	seemoreProgram = "seemore"
	etcdProgram    = "etcd"
)

// program returns the path of a stock binary, which it builds on first use.
func (b *bench) program(name string) (path string, err error) {
	if path, built := b.programs[name]; built {
		return path, nil
	}
	b.say("building %s", name)
	if name == etcdProgram {
		path, err = b.goCommand("tool", "-n", "go.etcd.io/etcd/server/v3")
	} else {
		path, err = proctest.Build(b.ctx, b.scratch)
	}
	if err != nil {
		return "", fmt.Errorf("building %s, which works only inside lab/: %w", name, err)
	}
	b.programs[name] = path
	return path, nil
}

func (b *bench) goCommand(args ...string) (string, error) {
	cmd := exec.CommandContext(b.ctx, "go", args...)
	cmd.Stderr = b.progress
	output, err := cmd.Output()
	return strings.TrimSpace(string(output)), err
}
