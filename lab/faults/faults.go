package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/seemore-smr/seemore/cluster"
)

// A fault breaks the cluster under load, and mends what it broke before it returns. The runner
// then checks the rest. To add a kind, add a row to one of the lists below. One that changes the
// membership sets the testbed's config, and starts the newcomer with start.
type fault struct {
	name string
	fits func(cluster.Config) bool
	play func(*runner)
}

func always(cluster.Config) bool       { return true }
func hasLiars(c cluster.Config) bool   { return c.Byzantine > 0 }
func hasPeacock(c cluster.Config) bool { return hasLiars(c) && c.Shape().Supports(cluster.Peacock) }
func hasModes(c cluster.Config) bool   { return c.Shape().Supports(cluster.Dog) }
func isHybrid(c cluster.Config) bool   { return c.Shape().Private > 0 && c.Shape().Public > 0 }

// publicAnswers reports whether clients can do without private replicas, although there are some.
func publicAnswers(c cluster.Config) bool {
	return isHybrid(c) && !c.Sealed && c.Shape().Public > 2*c.Byzantine+c.PublicCrash
}

var (
	// accidents also happen while a replica is hijacked.
	accidents = []fault{
		{"kill", always, (*runner).killSome},
		{"kill-all", always, (*runner).killAll},
		{"restart", always, (*runner).restartSome},
		{"pause", always, (*runner).pauseSome},
		{"isolate", always, (*runner).isolateSome},
		{"split", always, (*runner).split},
		{"partial", always, (*runner).cutSomeLinks},
		{"one-way", always, (*runner).cutOneWay},
		{"far-clients", publicAnswers, (*runner).cutClients},
		{"modes", hasModes, (*runner).switchModes},
		{"thin-link", isHybrid, (*runner).thinLink},
		{"slow-disk", always, (*runner).slowDisks},
		{"hung-disk", always, (*runner).hungDisks},
	}
	attacks = []fault{
		{"hijack", hasLiars, (*runner).hijackAny},
		{"hijack-primary", hasPeacock, func(r *runner) { r.hijackPrimary(r.someLies()...) }},
		{"equivocate", hasPeacock, func(r *runner) { r.hijackPrimary(equivocation, falseReplies) }},
		{"hijack-source", hasLiars, (*runner).hijackSource},
		{"replace", takesAFailure, (*runner).replaceDead},
		{"replace-liar", hasLiars, (*runner).replaceLiar},
		{"local-commit", mayCommitLocally, (*runner).flipLocalCommit},
		{"public-loss", mayCommitLocally, (*runner).losePublicCloud},
	}
	// planted faults go beyond the assumptions, to show that the checks can fail. They run only if named.
	planted = []fault{
		{"rollback", always, (*runner).rollBack},
		{"collusion", hasLiars, (*runner).collude},
	}
)

func faultNames() string {
	var names []string
	for _, f := range slices.Concat(accidents, attacks, planted) {
		names = append(names, f.name)
	}
	return strings.Join(names, ", ")
}

func chooseFaults(names string) (chosen []fault, _ error) {
	if names == "" {
		return slices.Concat(accidents, attacks), nil
	}
	all := slices.Concat(accidents, attacks, planted)
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(all, func(f fault) bool { return strings.EqualFold(f.name, strings.TrimSpace(name)) })
		if i < 0 {
			return nil, fmt.Errorf("unknown fault %q; the kinds are %s", name, faultNames())
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// victims draws replicas that may all fail at once, besides the liars, or else returns the liars.
// The primary is likely to be one.
func (r *runner) victims() (ids []int) {
	shape := r.config.Shape()
	room := map[cluster.Trust]int{cluster.Private: shape.Crash, cluster.Public: shape.Byzantine + shape.PublicCrash - len(r.liars)}
	candidates := shuffled(r.rng, r.all())
	if primary := r.status().Primary; r.rng.IntN(3) > 0 && !r.failed() {
		candidates = append([]int{primary}, without(candidates, []int{primary})...)
	}
	most := 1 + r.rng.IntN(len(candidates))
	for _, id := range without(candidates, r.liars) {
		if trust := r.replica(id).Trust; room[trust] > 0 && len(ids) < most {
			room[trust]--
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		return r.liars
	}
	return ids
}

func (r *runner) killSome() {
	ids := r.victims()
	r.tell("kill %v", ids)
	r.kill(ids...)
	r.endure()
	r.start(ids...)
}

// killAll sometimes strikes again during recovery.
func (r *runner) killAll() {
	times := 1 + r.rng.IntN(2)
	r.tell("kill all, %d×", times)
	for range times {
		r.kill(r.all()...)
		r.start(shuffled(r.rng, r.all())...)
		r.sleep(r.config.Timeout / 4)
	}
}

func (r *runner) restartSome() {
	ids := r.victims()
	r.tell("SIGTERM %v", ids)
	for _, id := range ids {
		r.terminate(id)
		r.start(id)
	}
}

func (r *runner) pauseSome() {
	ids := r.victims()
	r.tell("pause %v", ids)
	r.signal(syscall.SIGSTOP, ids...)
	r.endure()
	r.signal(syscall.SIGCONT, ids...)
}

// partition cuts routes while wait runs.
func (r *runner) partition(routes []route, wait func()) {
	r.network.cut(routes, r.rng.IntN(3) == 0)
	wait()
	r.network.heal()
}

// isolateSome leaves the victims their clients, who must get no stale answers from them.
func (r *runner) isolateSome() {
	ids := r.victims()
	r.tell("isolate %v", ids)
	r.partition(bothWays(ids, without(r.all(), ids)), r.endure)
}

// split may leave no quorum on either side.
func (r *runner) split() {
	side := shuffled(r.rng, r.all())[:len(r.all())/2]
	if isHybrid(r.config) && r.rng.IntN(2) == 0 {
		side = r.cloud(cluster.Private)
	}
	r.tell("split %v from the rest", side)
	r.partition(bothWays(side, without(r.all(), side)), r.linger)
}

// cutSomeLinks leaves the victims some of their peers.
func (r *runner) cutSomeLinks() {
	ids := r.victims()
	others := shuffled(r.rng, without(r.all(), ids))
	others = others[:1+r.rng.IntN(max(1, len(others)-1))]
	r.tell("cut %v from %v", ids, others)
	r.partition(bothWays(ids, others), r.endure)
}

func (r *runner) cutOneWay() {
	from := r.victims()
	to := without(r.all(), from)
	if r.rng.IntN(2) == 0 {
		from, to = to, from
	}
	r.tell("nothing passes from %v to %v", from, to)
	r.partition(oneWay(from, to), r.endure)
}

// cutClients makes the library's clients depend on what public replicas tell them.
func (r *runner) cutClients() {
	r.tell("clients reach only public replicas")
	r.partition(bothWays([]int{clients}, r.cloud(cluster.Private)), r.endure)
}

// switchModes goes through every mode with replicas down.
func (r *runner) switchModes() {
	ids, modes := r.victims(), shuffled(r.rng, r.modes())
	r.tell("kill %v, switch to %v", ids, modes)
	r.kill(ids...)
	for _, mode := range modes {
		r.setMode(mode)
		r.tally.add("replicas", "mode switches", 1)
		r.awaitProgress("writes in mode "+mode.String(), libraryCallers)
	}
	r.start(ids...)
}

// withLiars hijacks replicas while during runs. They collude, and lie once it calls begin.
func (r *runner) withLiars(ids []int, during func(begin func(...lie))) {
	seed := r.rng.Uint64()
	var minds []*liar
	defer r.pardon()
	for _, id := range ids {
		mind, release := r.hijack(id, seed)
		defer release()
		minds = append(minds, mind)
	}
	r.liars = ids
	during(func(lies ...lie) {
		var names []string
		for _, l := range lies {
			names = append(names, l.name)
		}
		r.tell("hijack %v (%s)", ids, strings.Join(names, ", "))
		for _, mind := range minds {
			mind.begin(lies...)
		}
	})
	r.liars = nil
}

// endureLies adds an accident to the lies.
func (r *runner) endureLies() {
	accident := pick(r.rng, slices.DeleteFunc(slices.Clone(accidents), func(f fault) bool { return !f.fits(r.config) }))
	r.endure()
	r.inject(accident)
	r.awaitProgress("the service to recover while the lies go on", len(r.callers))
	r.status()
}

// someLiars draws m public replicas.
func (r *runner) someLiars(spared ...int) []int {
	return shuffled(r.rng, without(r.cloud(cluster.Public), spared))[:r.config.Byzantine]
}

func (r *runner) someLies() []lie { return shuffled(r.rng, allLies)[:1+r.rng.IntN(3)] }

func (r *runner) hijackAny() {
	r.withLiars(r.someLiars(), func(begin func(...lie)) {
		begin(r.someLies()...)
		r.endureLies()
	})
}

// hijackPrimary waits for its turn as Peacock's primary, since a takeover drops connections and
// so ends a primary's view.
func (r *runner) hijackPrimary(lies ...lie) {
	r.withLiars(r.someLiars(), func(begin func(...lie)) {
		r.await("a liar to become the primary", func() error {
			r.awaitProgress("writes before the lies", libraryCallers)
			switch status := r.status(); {
			case r.failed():
			case status.Mode != cluster.Peacock:
				r.setMode(cluster.Peacock)
			case slices.Contains(r.liars, status.Primary):
				return nil
			default:
				r.terminate(status.Primary)
				r.start(status.Primary)
			}
			return errors.New("the rotation passes over them")
		})
		begin(lies...)
		r.endureLies()
	})
}

// hijackSource lets a replica fall behind, and then catch up while it hears liars first.
func (r *runner) hijackSource() {
	ids := r.victims()
	r.tell("kill %v", ids)
	r.kill(ids...)
	r.endure()
	r.withLiars(r.someLiars(ids...), func(begin func(...lie)) {
		begin(falseSnapshots)
		r.partition(bothWays(ids, without(r.all(), r.liars)), func() {
			r.start(ids...)
			r.linger()
		})
		r.endure()
	})
}

// rollBack puts older copies of all disks back.
func (r *runner) rollBack() {
	r.tell("roll back every disk")
	data := func(id int) string { return filepath.Join(r.dir, folderOf(id), "data") }
	r.kill(r.all()...)
	for _, id := range r.all() {
		r.ok(os.CopyFS(data(id)+".old", os.DirFS(data(id))))
	}
	r.start(r.all()...)
	r.endure()
	r.endure()
	r.kill(r.all()...)
	for _, id := range r.all() {
		r.ok(os.RemoveAll(data(id)))
		r.ok(os.Rename(data(id)+".old", data(id)))
	}
	r.start(r.all()...)
}

// collude has one liar too many, and lets the clients hear nobody else.
func (r *runner) collude() {
	liars := r.cloud(cluster.Public)[:r.config.Byzantine+1]
	r.withLiars(liars, func(begin func(...lie)) {
		begin(falseReplies)
		r.partition(bothWays([]int{clients}, without(r.all(), liars)), func() {
			r.endure()
			r.endure()
		})
	})
}
