package main

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/seemore-smr/seemore/internal/child"
)

// process is one run of seemore serve.
type process struct {
	*child.Process
	serving chan struct{} // closed at its first line of standard output
	doomed  atomic.Bool   // we have asked it to end
}

// starter is child.Start, or a slow disk's.
type starter func(*exec.Cmd) (*child.Process, error)

// spawn appends what a program logs to a file, and shows each line to onLog.
// It calls onDeath if the program ends unasked.
func spawn(start starter, cmd *exec.Cmd, logPath string, onLog func(line string), onDeath func(error)) (*process, error) {
	log, err := child.OpenLog(logPath)
	if err != nil {
		return nil, err
	}
	p := &process{serving: make(chan struct{})}
	serves := sync.OnceFunc(func() { close(p.serving) })
	var last string
	cmd.Stdout = child.Lines(func(string) { serves() })
	cmd.Stderr = io.MultiWriter(log, child.Lines(func(line string) { last = line; onLog(line) }))
	child.KillWithParent(cmd)
	if p.Process, err = start(cmd); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	go func() {
		<-p.Done()
		_ = log.Close()
		if !p.doomed.Load() {
			onDeath(fmt.Errorf("%v, after: %s", p.State(), last))
		}
	}()
	return p, nil
}

func (p *process) signal(sig syscall.Signal) {
	if sig == syscall.SIGKILL || sig == syscall.SIGTERM {
		p.doomed.Store(true)
	}
	_ = p.Signal(sig) // it fails only if the process has ended, which onDeath reports
}
