package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore/lab/internal/load"
)

// A worker is this program run again as one replica or Raft node. It finds its workerSpec in this
// variable, takes orders on standard input, and ends when that does.
const workerVariable = "SEEMORE_BENCH_WORKER"

type workerSpec struct {
	Dir string
	// With neither of these, the worker is a replica of echo.
	Raft  *raftSpec
	Store *storeSpec
}

type orderKind string

const (
	beginProfile    orderKind = "begin profile"
	endProfile      orderKind = "end profile"
	checkLeader     orderKind = "check leader"
	beginLoad       orderKind = "begin load"
	cutLoad         orderKind = "cut load"
	endLoad         orderKind = "end load"
	awaitCheckpoint orderKind = "await checkpoint"
)

type order struct {
	Kind    orderKind
	Path    string
	Callers int
	Op      []byte
}

type answer struct {
	Error   string
	Summary load.Summary
	Period  int64
}

// A node is what a worker runs.
type node struct {
	app    *echo // if that is the application
	op     func(payload) load.Op
	leader func() error
	close  func() error

	run         *load.Run
	stopProfile func() error
}

func (f *fleet) addWorker(name, cloud string, spec workerSpec) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	text, err := json.Marshal(spec)
	if err != nil {
		return err
	}
	return f.add(&member{name: name, cloud: cloud, worker: true, command: func() *exec.Cmd {
		cmd := exec.Command(self)
		cmd.Env = append(os.Environ(), workerVariable+"="+string(text))
		return cmd
	}})
}

// insideLoad drives callers that sit inside a worker.
type insideLoad struct{ *member }

func (l insideLoad) Cut() (load.Summary, error) {
	a, err := l.ask(order{Kind: cutLoad})
	return a.Summary, err
}

func (l insideLoad) Stop() error {
	_, err := l.ask(order{Kind: endLoad})
	return err
}

// measureInside measures callers inside the worker that leads.
func (f *fleet) measureInside(at point, length time.Duration, callers int, p payload) error {
	var leader *member
	err := f.until(startTimeout, func(context.Context) (err error) {
		for _, leader = range f.members {
			if _, err = leader.ask(order{Kind: checkLeader}); err == nil {
				break
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	if _, err := leader.ask(order{Kind: beginLoad, Callers: callers, Op: p.op}); err != nil {
		return err
	}
	return f.measureLoad(at, length, insideLoad{leader})
}

func runWorker(spec string) int {
	if err := work(spec); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

func work(text string) error {
	var spec workerSpec
	if err := json.Unmarshal([]byte(text), &spec); err != nil {
		return fmt.Errorf("%s: %w", workerVariable, err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	open := openReplica
	if spec.Raft != nil {
		open = openRaft
	} else if spec.Store != nil {
		open = openStore
	}
	n, err := open(spec)
	if err != nil {
		return err
	}
	go func() {
		defer stop()
		orders, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
		for o := (order{}); orders.Decode(&o) == nil; {
			a, err := n.obey(ctx, o)
			if err != nil {
				a.Error = err.Error()
			}
			if answers.Encode(a) != nil {
				return
			}
		}
	}()
	<-ctx.Done()
	return n.close()
}

func (n *node) obey(ctx context.Context, o order) (a answer, err error) {
	switch o.Kind {
	case beginProfile:
		n.stopProfile, err = startProfile(o.Path)
	case endProfile:
		if n.stopProfile != nil {
			err = n.stopProfile()
		}
	case checkLeader:
		err = n.leader()
	case beginLoad:
		debug.SetGCPercent(callersGC)
		n.run, err = load.Start(ctx, o.Callers, n.op(payload{op: o.Op}))
	case cutLoad:
		a.Summary, err = n.run.Cut()
	case endLoad:
		err = n.run.Stop()
	case awaitCheckpoint:
		a.Period = n.app.awaitCheckpoint()
	}
	return a, err
}
