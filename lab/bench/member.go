package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/lab/internal/usage"
)

// A member is one process of a fleet.
type member struct {
	name    string
	cloud   string // private or public
	command func() *exec.Cmd
	worker  bool // this program, which takes orders
	down    bool // on purpose

	*child.Process
	log     string
	output  *os.File
	answers *json.Decoder
}

// start runs the member's command, and appends its standard error to a file.
func (m *member) start(logPath string) error {
	if runtime.GOOS != "linux" {
		return errors.New("measuring local processes needs Linux; only --cluster works on this system")
	}
	log, err := child.OpenLog(logPath)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	output, stdout, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = stdout.Close() }()
	cmd := m.command()
	cmd.Stdout, cmd.Stderr = stdout, log
	child.KillWithParent(cmd)
	process, err := child.Start(cmd)
	if err != nil {
		return errors.Join(err, output.Close())
	}
	go func() {
		<-process.Done()
		_ = output.Close()
	}()
	m.Process, m.log, m.output, m.answers, m.down = process, logPath, output, json.NewDecoder(output), false
	return nil
}

func (m *member) crash() {
	m.down = true
	m.Kill()
}

// exited is nil while the member runs. Afterwards it tells how it ended, and the last of its log.
func (m *member) exited() error {
	state := m.State()
	if state == nil {
		return nil
	}
	log, _ := os.ReadFile(m.log) // the exit is the news, with or without a log
	return fmt.Errorf("%s ended with %v:\n%s", m.name, state, log[max(len(log)-2000, 0):])
}

func (m *member) usage() (usage.Usage, error) { return usage.Of(m.PID()) }

// ask writes a line of JSON to a worker, and reads one back.
func (m *member) ask(o order) (a answer, err error) {
	if err = errors.Join(m.output.SetReadDeadline(time.Now().Add(time.Minute)), json.NewEncoder(m.Input()).Encode(o)); err == nil {
		err = m.answers.Decode(&a)
	}
	if err == nil && a.Error != "" {
		err = errors.New(a.Error)
	}
	if err != nil {
		err = fmt.Errorf("%s: %s: %w", m.name, o.Kind, err)
	}
	return a, err
}
