package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
)

// process is one run of seemore serve.
type process struct {
	cmd     *exec.Cmd
	serving chan struct{} // closed at its first line of standard output
	exited  chan struct{}
	doomed  atomic.Bool // we have asked it to end
}

// spawn appends what a program logs to a file, and shows each line to onLog.
// It calls onDeath if the program ends unasked.
func spawn(cmd *exec.Cmd, logPath string, onLog func(line string), onDeath func(error)) (_ *process, err error) {
	if cmd.SysProcAttr, err = childAttributes(); err != nil {
		return nil, err
	}
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	stdout, outErr := cmd.StdoutPipe()
	stderr, errErr := cmd.StderrPipe()
	if err = errors.Join(outErr, errErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	p := &process{cmd: cmd, serving: make(chan struct{}), exited: make(chan struct{})}
	go func() {
		if _, err := bufio.NewReader(stdout).ReadString('\n'); err == nil {
			close(p.serving)
		}
		_, _ = io.Copy(io.Discard, stdout) // it ends with the process
	}()
	go func() {
		defer close(p.exited)
		var last string
		for lines := bufio.NewScanner(io.TeeReader(stderr, log)); lines.Scan(); {
			last = lines.Text()
			onLog(last)
		}
		_, _ = cmd.Wait(), log.Close() // ProcessState has the outcome
		if !p.doomed.Load() {
			onDeath(fmt.Errorf("%v, after: %s", cmd.ProcessState, last))
		}
	}()
	return p, nil
}

func (p *process) pid() int { return p.cmd.Process.Pid }

func (p *process) signal(sig syscall.Signal) {
	if sig == syscall.SIGKILL || sig == syscall.SIGTERM {
		p.doomed.Store(true)
	}
	_ = p.cmd.Process.Signal(sig) // it fails only if the process has ended, which onDeath reports
}
