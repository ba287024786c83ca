package sim

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// fault is a kind of trouble. Until the faults heal, safety must hold through any amount of it.
type fault struct {
	name   string
	inject func(*World)
}

var faults = []fault{
	{"crash", func(w *World) { w.crashAndRestart(w.anyReplica(), w.chance(0.5)) }},
	{"crash of the primary", func(w *World) { w.crashAndRestart(w.primary(), w.chance(0.5)) }},
	{"loss of power everywhere", (*World).cutAllPower},
	{"crash during recovery", (*World).crashInRecovery},
	{"gone for good", func(w *World) { w.destroy(pick(w.rng, w.anyReplica(), w.primary())) }},
	{"last proposals reach only liars", (*World).loseLastProposals},
	{"partition", (*World).partition},
	{"split brain", (*World).splitBrain},
	{"one-way cut", (*World).cutOneWay},
	{"isolation of the primary", func(w *World) { w.isolate(w.primary()) }},
	{"one view after another", func(w *World) { w.turnViewsOver(2 + w.rng.IntN(3)) }},
	{"pause", (*World).pause},
	{"clock drift", func(w *World) { w.anyReplica().clockRate = pick(w.rng, 0.25, 0.8, 1.25, 4) }},
	{"full disk", (*World).fillDisk},
	{"failed sync", (*World).failSync},
	{"slow or hung worker", (*World).hinderForAWhile},
	{"slow disks everywhere", (*World).slowAllDisks},
	{"sick for good", func(w *World) { w.sicken(pick(w.rng, w.anyReplica(), w.primary())) }},
	{"thin link", (*World).thinLink},
	{"loss of the public cloud", (*World).losePublicCloud},
	{"mode switch", (*World).switchMode},
	{"hand-over", (*World).handOver},
	{"client restart", (*World).restartClient},
	{"membership change", (*World).reconfigure},
}

func (w *World) anyReplica() *replica { return pick(w.rng, w.replicas...) }

// primary returns that of the highest view that a running replica is in, or else any replica.
func (w *World) primary() *replica {
	found, highest := w.anyReplica(), place{view: -1}
	for _, r := range w.replicas {
		if r.process == nil || r.lying {
			continue
		}
		s := r.process.core.Status()
		if s.View != nil && (s.Epoch > highest.epoch || s.Epoch == highest.epoch && s.View.View > highest.view) {
			found, highest = r.process.peers[s.View.Primary][0], place{epoch: s.Epoch, view: s.View.View}
		}
	}
	return found
}

func (w *World) crashAndRestart(r *replica, powerLoss bool) {
	w.crashAndRestartAfter(r, powerLoss, w.around(pick(w.rng, Timeout/50, Timeout, 3*Timeout)))
}

func (w *World) crashAndRestartAfter(r *replica, powerLoss bool, down time.Duration) {
	r.stop(powerLoss)
	w.after(down, r.start)
}

func (w *World) cutAllPower() {
	for _, r := range w.replicas {
		r.stop(true)
		w.after(w.around(Timeout/5), r.start)
	}
}

func (w *World) crashInRecovery() {
	r := w.anyReplica()
	if r.gone || r.notYetMember {
		return
	}
	r.stop(true)
	r.sickDisk = true
	r.fs.FailAt(1 + w.rng.IntN(8))
	r.start()
}

// canLose reports whether the cluster's bounds allow a replica to fail, beside those that have.
func (w *World) canLose(r *replica) bool {
	if r.gone || r.lying || !w.isMember(r) || !w.settled() {
		return false
	}
	r.gone = true
	var faults faultCount
	for _, member := range w.machines(w.inForce()) {
		faults.add(member)
	}
	r.gone = false
	return faults.within(w.inForce().Shape())
}

// destroy takes a replica away for good, if the bounds allow that.
func (w *World) destroy(r *replica) {
	if w.canLose(r) {
		w.logf("%v is gone for good", r)
		w.Counts["replica gone for good"]++
		r.gone = true
		r.stop(w.chance(0.5))
	}
}

// sicken leaves a part of a machine slow or hung for good, if the bounds allow the machine to crash.
func (w *World) sicken(r *replica) {
	if r.process != nil && w.canLose(r) {
		w.logf("%v is sick for good", r)
		w.Counts["replica sick for good"]++
		r.gone = true
		w.hinder(r)
	}
}

// hinder slows down or hangs one of a replica's workers.
func (w *World) hinder(r *replica) {
	if k := pick(w.rng, diskWorker, diskWorker, executorWorker, executorWorker, snapshotWorker); w.chance(0.5) {
		r.hang(k)
	} else {
		r.slowDown(k, pick(w.rng, Timeout*8/10, Timeout*8/10, 3*Timeout))
	}
}

func (w *World) hinderForAWhile() {
	if r := pick(w.rng, w.anyReplica(), w.primary()); !r.gone {
		w.hinder(r)
		w.after(w.around(2*Timeout), r.recover)
	}
}

func (w *World) slowAllDisks() {
	by := pick(w.rng, Timeout/10, Timeout*7/10)
	for _, r := range w.replicas {
		if !r.gone {
			r.slowDown(diskWorker, by)
			w.after(w.around(2*Timeout), r.recover)
		}
	}
}

// thinLink leaves the link between the clouds barely enough for the heartbeats, or for the load.
func (w *World) thinLink() {
	rate := pick(w.rng, 0.1, 0.5, 2) * megabit
	w.logf("the link carries %v bytes a second", rate)
	w.net.setRate(rate)
}

func (w *World) endpoints() []endpoint {
	var all []endpoint
	for _, r := range w.replicas {
		all = append(all, r)
	}
	for _, c := range w.clients {
		all = append(all, c)
	}
	return all
}

func (w *World) mendLater() { w.after(w.around(2*Timeout), w.net.mend) }

// partition splits the endpoints in two. Some may stay in touch with both sides.
func (w *World) partition() {
	var sides [3][]endpoint
	count := pick(w.rng, 2, 2, 3)
	for _, e := range w.endpoints() {
		side := w.rng.IntN(count)
		sides[side] = append(sides[side], e)
	}
	w.divide(sides[0], sides[1])
}

func (w *World) divide(one, other []endpoint) {
	w.logf("partition %v | %v", one, other)
	w.net.mend()
	for _, a := range one {
		for _, b := range other {
			w.net.sever(a, b)
		}
	}
	w.mendLater()
}

// splitBrain deals the honest endpoints to two sides, leaves the liars in touch with both, and
// tempts each side to start a view of its own.
func (w *World) splitBrain() {
	all := w.endpoints()
	w.rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	var sides [2][]endpoint
	var favored uint64
	dealt := [3]int{w.rng.IntN(2), w.rng.IntN(2), w.rng.IntN(2)} // clients, private and public replicas
	for _, e := range all {
		kind := 0
		switch r, _ := e.(*replica); {
		case r == nil:
		case r.lying || r.gone:
			continue
		case r.private():
			kind = 1
		default:
			kind = 2
		}
		dealt[kind]++
		side := dealt[kind] % 2
		sides[side], favored = append(sides[side], e), favored|uint64(side)<<(e.ordinal()%64)
	}
	if w.divide(sides[0], sides[1]); w.adversary != nil {
		w.adversary.favored = favored
	}
	for range 2 {
		w.after(w.upTo(Timeout/2), w.switchMode)
	}
}

func (w *World) cutOneWay() {
	r, outward := pick(w.rng, w.anyReplica(), w.primary()), w.chance(0.5)
	for _, other := range w.endpoints() {
		path := route{other, r}
		if outward {
			path = route{r, other}
		}
		if w.chance(0.7) {
			w.logf("cut %v -> %v", path.from, path.to)
			w.net.cut[path] = true
		}
	}
	w.mendLater()
}

// isolate cuts a replica off from the others, but not from clients.
func (w *World) isolate(r *replica) {
	w.logf("%v is isolated", r)
	for _, other := range w.replicas {
		w.net.sever(r, other)
	}
	w.mendLater()
}

// mute lets a replica hear all, and be heard by few but the liars.
func (w *World) mute(r *replica) {
	w.logf("%v is muted", r)
	for _, other := range w.replicas {
		if !other.lying && w.chance(0.85) {
			w.net.cut[route{r, other}] = true
		}
	}
}

// loseLastProposals leaves a primary's last proposals with the liars alone.
func (w *World) loseLastProposals() {
	r := w.primary()
	w.mute(r)
	w.after(w.upTo(Timeout/4), func() {
		if !w.net.healed {
			w.net.mend()
			w.destroy(r)
		}
	})
}

// turnViewsOver deposes one muted primary after another, so that a slot has rival certificates.
func (w *World) turnViewsOver(views int) {
	if w.net.healed {
		return
	}
	w.net.mend()
	if views == 0 {
		return
	}
	primary := w.primary()
	if w.chance(0.6) {
		w.mute(primary)
	}
	w.after(w.upTo(Timeout/5), func() {
		w.switchModeAt(func(r *replica) bool { return r != primary })
		w.after(10*(w.plan.Latency+w.plan.SyncTime), func() { w.turnViewsOver(views - 1) })
	})
}

func (w *World) pause() {
	r := pick(w.rng, w.anyReplica(), w.primary())
	r.pausedUntil = max(r.pausedUntil, w.now+w.upTo(3*Timeout))
	w.logf("%v is paused until %v", r, r.pausedUntil)
}

func (w *World) fillDisk() {
	r := w.anyReplica()
	r.sickDisk = true
	r.fs.SetCapacity(r.fs.Used() + 1)
}

func (w *World) failSync() {
	r := w.anyReplica()
	r.sickDisk = true
	r.fs.FailSync()
}

func (w *World) switchMode() { w.switchModeAt((*replica).private) }

func (w *World) switchModeAt(chosen func(*replica) bool) {
	running := slices.DeleteFunc(slices.Clone(w.replicas), func(r *replica) bool { return r.process == nil || !r.private() || !chosen(r) })
	if len(running) > 0 {
		p := pick(w.rng, running...).process
		w.order(p, pick(w.rng, p.members.Shape().Modes()...))
	}
}

func (w *World) order(p *process, mode cluster.Mode) {
	p.input(func() {
		err := p.core.Switch(mode, w.chance(0.1))
		if w.logf("%v is ordered into %v: %v", p, mode, err); err != nil {
			w.Counts["switch refused"]++
		}
	})
}

func (w *World) handOver() {
	r := w.primary()
	if p := r.process; p != nil {
		p.input(p.core.Leave)
		p.later(w.upTo(Timeout/2), func() {
			if w.crashAndRestart(r, false); w.net.healed {
				w.after(Timeout/50, r.start) // the others that had crashed are back already
			}
		})
	}
}

func (w *World) restartClient() { w.replaceClient(pick(w.rng, w.clients...)) }

func (w *World) replaceClient(old *client) {
	if old.ended {
		return
	}
	old.ended, w.clients = true, slices.DeleteFunc(w.clients, func(c *client) bool { return c == old })
	keys := old.keys
	if !slices.Contains(w.inForce().Clients, keys.Public()) {
		keys = w.clientKeys
	}
	c := w.addClient(keys)
	c.lying, c.resting = old.lying, old.resting
	c.startCallers()
}
