// Package proctest runs the real seemore binary in tests: it builds it, makes
// clusters on free loopback ports, starts, kills and pauses their replicas, and
// checks a key-value load for linearizability.
package proctest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/dev"
)

// Patience bounds every wait. It only turns a hang into a failure.
const Patience = 45 * time.Second

const commandPackage = "github.com/seemore-smr/seemore/cmd/seemore"

var binDir string

// Main runs a package's tests, and then removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "seemore-bin-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	if binDir == "" {
		return "", errors.New("TestMain must call proctest.Main")
	}
	dirs, err := exec.Command("go", "list", "-deps", "-f", "{{if .Module}}{{if not .Module.Version}}{{.Dir}}{{end}}{{end}}", commandPackage).Output()
	if err != nil {
		return "", fmt.Errorf("go list: %w", err)
	}
	// The test cache knows only what this process reads, so look at the sources.
	for dir := range strings.Lines(string(dirs)) {
		if _, err := os.ReadDir(strings.TrimSpace(dir)); err != nil {
			return "", err
		}
	}
	path := filepath.Join(binDir, "seemore")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, commandPackage).CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
})

// Binary returns the path of seemore, which it builds on first use.
func Binary(tb testing.TB) string {
	tb.Helper()
	path, err := build()
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

// FreePorts reserves 50 loopback ports until the test ends, and returns the
// first. They lie below the ephemeral range, so that no outgoing connection takes
// one while its replica is down. A listener on the 51st keeps other tests away.
func FreePorts(tb testing.TB) int {
	tb.Helper()
	for range 100 {
		base := 10000 + 51*rand.IntN(400)
		claim, err := net.Listen("tcp", loopback(base+50))
		if err != nil {
			continue
		}
		tb.Cleanup(func() { _ = claim.Close() })
		var addresses []string
		for i := range 50 {
			addresses = append(addresses, loopback(base+i))
		}
		if dev.CheckFree(addresses) == nil {
			return base
		}
	}
	tb.Fatal("no free range of loopback ports")
	return 0
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// Await polls until done returns true, and fails the test if it never does.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	deadline := time.Now().Add(Patience)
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
	cmd    *exec.Cmd
	exited chan struct{}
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
	p := &Process{tb: tb, cmd: exec.Command(Binary(tb), args...), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, &p.output, &p.output
	p.cmd.Env = append(p.cmd.Environ(), "SEEMORE_CLUSTER=")
	// A supervised replica ends with this pipe, even if the test binary is killed.
	if _, err := p.cmd.StdinPipe(); err != nil {
		tb.Fatal(err)
	}
	if err := p.cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // Wait reads the outcome from ProcessState
		close(p.exited)
	}()
	tb.Cleanup(func() {
		p.Signal(syscall.SIGKILL)
		<-p.exited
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
	Await(p.tb, fmt.Sprintf("%q from %v", text, p.cmd.Args[1:]), func() bool { return p.hasExited() || strings.Contains(p.Output(), text) })
	if !strings.Contains(p.Output(), text) {
		p.tb.Fatalf("%v ended without writing %q", p.cmd.Args[1:], text)
	}
}

func (p *Process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(sig syscall.Signal) {
	if err := p.cmd.Process.Signal(sig); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.tb.Error(err)
	}
}

// Wait returns the exit code, which is -1 after death by a signal.
func (p *Process) Wait() int {
	p.tb.Helper()
	Await(p.tb, fmt.Sprintf("%v to end", p.cmd.Args[1:]), p.hasExited)
	return p.cmd.ProcessState.ExitCode()
}

// Expect waits for the process to end with this code, having written text.
func (p *Process) Expect(code int, text string) {
	p.tb.Helper()
	if got := p.Wait(); got != code || !strings.Contains(p.Output(), text) {
		p.tb.Fatalf("%v ended with code %d, want code %d and %q", p.cmd.Args[1:], got, code, text)
	}
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }
