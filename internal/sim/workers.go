package sim

import "time"

// worker names a part of a machine that can be slow or hang while the rest runs on.
type worker int

const (
	// diskWorker syncs the log and does the storage tasks. When it hangs, so does all that reads
	// or writes a snapshot or serves a peer.
	diskWorker worker = iota
	executorWorker
	snapshotWorker
	workerKinds
)

func (k worker) String() string { return [...]string{"disk", "executor", "snapshot writer"}[k] }

// hang holds back a worker's jobs. It ends with the process, or when the worker is resumed.
type hang struct {
	hung bool
	held []func()
}

// work calls do as an input after a delay, or later if the worker then hangs.
func (p *process) work(k worker, delay time.Duration, do func()) {
	p.later(delay, func() { p.unlessHung(k, do) })
}

func (p *process) unlessHung(k worker, do func()) {
	if h := &p.hangs[k]; h.hung {
		h.held = append(h.held, do)
	} else {
		do()
	}
}

func (r *replica) hang(k worker) {
	if r.process != nil {
		r.world.logf("%v: the %v hangs", r, k)
		r.process.hangs[k].hung = true
	}
}

func (r *replica) resume(k worker) {
	if p := r.process; p != nil && p.hangs[k].hung {
		r.world.logf("%v: the %v resumes", r, k)
		held := p.hangs[k].held
		p.hangs[k] = hang{}
		for _, do := range held {
			p.work(k, 0, do)
		}
	}
}

// sick reports whether a machine runs on, though it counts as crashed.
func (r *replica) sick() bool { return r.gone && r.process != nil }

// recover ends all slowness and hangs, but those of a machine that is sick for good.
func (r *replica) recover() {
	for k := range workerKinds {
		if !r.gone {
			r.slowDown(k, 0)
			r.resume(k)
		}
	}
}

// slowDown adds a time to each sync or storage task, each slot, or each snapshot. It outlasts restarts.
func (r *replica) slowDown(k worker, by time.Duration) {
	if r.slowness[k] != by {
		r.world.logf("%v: the %v takes %v longer", r, k, by)
	}
	r.slowness[k] = by
}
