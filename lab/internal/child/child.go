// Package child starts processes that end with their parent, and reads what they cost.
package child

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"
)

// Process is a running child.
type Process struct {
	cmd           *exec.Cmd
	log           string
	input, output *os.File
	answers       *json.Decoder
	done          chan struct{}
}

// Start runs cmd, and appends its standard error to the file log. Its standard input stays open
// for as long as the parent lives.
func Start(cmd *exec.Cmd, log string) (*Process, error) {
	logFile, err := os.OpenFile(log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	stdin, input, inErr := os.Pipe()
	output, stdout, outErr := os.Pipe()
	defer closeAll(logFile, stdin, stdout)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, logFile
	tieToParent(cmd)
	if err = errors.Join(inErr, outErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		closeAll(input, output)
		return nil, err
	}
	p := &Process{cmd: cmd, log: log, input: input, output: output, answers: json.NewDecoder(output), done: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // Exited reports it
		closeAll(input, output)
		close(p.done)
	}()
	return p, nil
}

func closeAll(files ...*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}

// Ask writes a line of JSON to the child, and reads one back.
func Ask[Answer, Question any](p *Process, question Question, patience time.Duration) (Answer, error) {
	var answer Answer
	err := errors.Join(p.output.SetReadDeadline(time.Now().Add(patience)), json.NewEncoder(p.input).Encode(question))
	if err == nil {
		err = p.answers.Decode(&answer)
	}
	return answer, err
}

// Kill ends the child as kill -9 does, and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.done
}

// Signal sends a signal to the child.
func (p *Process) Signal(s os.Signal) error { return p.cmd.Process.Signal(s) }

// Exited is nil while the child runs. Afterwards it tells how it ended, and the last of its log.
func (p *Process) Exited() error {
	select {
	case <-p.done:
		log, _ := os.ReadFile(p.log) // the exit is the news, with or without a log
		return fmt.Errorf("%s ended with %v:\n%s", filepath.Base(p.log), p.cmd.ProcessState, log[max(len(log)-2000, 0):])
	default:
		return nil
	}
}

// Usage is what a process has cost so far.
type Usage struct {
	CPU time.Duration
	// Read and Written count bytes through system calls, on sockets and files. Disk counts what went to the device.
	Read, Written, Disk int64
	ResidentBytes       int64
	PeakResidentBytes   int64
}

// Usage reads the kernel's accounts of the child.
func (p *Process) Usage() (Usage, error) { return UsageOf(p.cmd.Process.Pid) }

// These lie below the ports of outgoing connections, one of which could else take a port before its server binds it.
const firstPort, portCount = 12000, 8000

var (
	portOffset = rand.Int64N(portCount)
	portsTried atomic.Int64
)

// FreeAddresses returns loopback addresses that nothing listens on, and that no recent call returned.
func FreeAddresses(n int) ([]string, error) {
	var free []string
	for tries := 0; len(free) < n; tries++ {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+(portOffset+portsTried.Add(1))%portCount)
		listener, err := net.Listen("tcp", address)
		if err == nil && listener.Close() == nil {
			free = append(free, address)
		} else if tries > portCount {
			return nil, fmt.Errorf("no free port on loopback: %w", err)
		}
	}
	return free, nil
}
