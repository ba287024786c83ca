// Package proctest runs the real seemore binary in tests: it builds it, makes
// clusters on free loopback ports, starts, kills and pauses their replicas, and
// checks a key-value load for linearizability.
package proctest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/slowdisk"
)

// WaitLimit bounds every wait. It only turns a hang into a failure.
const WaitLimit = 45 * time.Second

// Await polls until done returns true, and fails the test if it never does.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	deadline := time.Now().Add(WaitLimit)
	for !done() {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Process is one run of seemore. It is killed when the test ends.
type Process struct {
	tb     testing.TB
	args   []string
	child  *child.Process
	output lockedBuffer
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

// Spawn starts seemore in a working directory.
func Spawn(tb testing.TB, dir string, args ...string) *Process {
	tb.Helper()
	return spawn(tb, child.Start, Binary(tb), dir, args)
}

// SpawnProgram is Spawn for another program, such as an earlier release.
func SpawnProgram(tb testing.TB, program, dir string, args ...string) *Process {
	tb.Helper()
	return spawn(tb, child.Start, program, dir, args)
}

func spawn(tb testing.TB, start func(*exec.Cmd) (*child.Process, error), program, dir string, args []string) *Process {
	tb.Helper()
	p, cmd := &Process{tb: tb, args: args}, exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &p.output, &p.output
	cmd.Env = append(cmd.Environ(), "SEEMORE_CLUSTER=")
	child.KillWithParent(cmd)
	var err error
	if p.child, err = start(cmd); errors.Is(err, slowdisk.ErrUnsupported) {
		tb.Skip(err)
	} else if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		p.child.Kill()
		if out := p.Output(); tb.Failed() {
			tb.Logf("seemore %s:\n%s", strings.Join(args, " "), out[max(0, len(out)-3000):])
		}
	})
	return p
}

// Output returns all that the process has written, to either stream.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return p.output.buf.String()
}

// AwaitOutput waits until the process has written text.
func (p *Process) AwaitOutput(text string) {
	p.tb.Helper()
	Await(p.tb, fmt.Sprintf("%q from %v", text, p.args), func() bool { return p.hasExited() || strings.Contains(p.Output(), text) })
	if !strings.Contains(p.Output(), text) {
		p.tb.Fatalf("%v ended without writing %q", p.args, text)
	}
}

func (p *Process) hasExited() bool { return p.child.State() != nil }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(sig syscall.Signal) {
	if err := p.child.Signal(sig); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.tb.Error(err)
	}
}

// Wait returns the exit code, which is -1 after death by a signal.
func (p *Process) Wait() int {
	p.tb.Helper()
	Await(p.tb, fmt.Sprintf("%v to end", p.args), p.hasExited)
	return p.child.State().ExitCode()
}

// Expect waits for the process to end with this code, having written text.
func (p *Process) Expect(code int, text string) {
	p.tb.Helper()
	if got := p.Wait(); got != code || !strings.Contains(p.Output(), text) {
		p.tb.Fatalf("%v ended with code %d, want code %d and %q", p.args, got, code, text)
	}
}

// PID returns the process id.
func (p *Process) PID() int { return p.child.PID() }
