// Package child starts processes that do not outlive their parent. It serves seemore dev, the tests
// of the real binary, the fault runner and the benchmark.
package child

import (
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

// Process is a child that has been started.
type Process struct {
	cmd   *exec.Cmd
	input io.WriteCloser
	done  chan struct{}
}

// Start runs cmd with a pipe as its standard input. The pipe closes however the parent ends, which
// is how seemore serve --supervised knows to stop.
//
// The child gets a process group of its own. That keeps the terminal's Ctrl-C away from it, so the
// parent can stop its children in order.
func Start(cmd *exec.Cmd) (*Process, error) { return StartFrom(cmd, nil) }

// StartFrom is Start from a thread that prepare, unless it is nil, has first changed in a way that
// the child inherits. That thread runs nothing else, and ends with the child.
func StartFrom(cmd *exec.Cmd, prepare func() error) (*Process, error) {
	attributes(cmd).Setpgid = true
	p := &Process{cmd: cmd, done: make(chan struct{})}
	started := make(chan error)
	go func() {
		// To KillWithParent, the parent is this thread. Any goroutine could end it if it were shared.
		runtime.LockOSThread()
		var err error
		if prepare == nil {
			defer runtime.UnlockOSThread()
		} else {
			err = prepare()
		}
		if err == nil {
			p.input, err = cmd.StdinPipe()
		}
		if err == nil {
			err = cmd.Start()
		}
		if started <- err; err == nil {
			_ = cmd.Wait() // State has the outcome
			close(p.done)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

func attributes(cmd *exec.Cmd) *syscall.SysProcAttr {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	return cmd.SysProcAttr
}

// OpenLog opens a file to which a child's output is appended.
func OpenLog(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Input returns the child's standard input.
func (p *Process) Input() io.WriteCloser { return p.input }

// Signal sends a signal. It returns [os.ErrProcessDone] if the child has ended.
func (p *Process) Signal(s os.Signal) error { return p.cmd.Process.Signal(s) }

// Kill ends the child as kill -9 does, and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.done
}

// Done is closed once the child has ended and all its output has been delivered.
func (p *Process) Done() <-chan struct{} { return p.done }

// State tells how the child ended. It is nil until Done is closed.
func (p *Process) State() *os.ProcessState {
	select {
	case <-p.done:
		return p.cmd.ProcessState
	default:
		return nil
	}
}
