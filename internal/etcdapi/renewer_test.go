package etcdapi

import (
	"context"
	"flag"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

var leaseSeeds = flag.Uint64("lease-seeds", 30, "how many seeds the random test of leases runs")

// An unevenLog is a cluster in which every step takes a random time. Its replicas execute late,
// are cut off and crash, and what they have sent may be ordered long afterwards.
type unevenLog struct {
	env   execution.Environment
	calm  atomic.Bool
	delay sync.WaitGroup

	mu       sync.Mutex
	rng      *rand.Rand
	ops      [][]byte
	truth    *mvcc.Store
	replicas [2]*unevenReplica
	// owed is until when each lease was promised, and ended when it ended.
	owed, ended map[int64]time.Time
}

type unevenReplica struct {
	log    *unevenLog
	store  *kv.Store
	server *Server
	cut    atomic.Bool
	// answers has one for each operation executed. It is under the log's lock.
	answers [][]byte
}

func (l *unevenLog) intN(n int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.rng.IntN(n)
}

func (l *unevenLog) pause() {
	longest := 20
	if !l.calm.Load() {
		longest = []int{20, 20, 20, 20, 20, 20, 400, 400, 1500, 6000}[l.intN(10)]
	}
	time.Sleep(time.Duration(1+l.intN(longest)) * time.Millisecond)
}

func (l *unevenLog) append(op []byte) (length int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.truth.View().Leases()
	l.truth.Apply(op)
	for _, lease := range before {
		if _, lives := l.truth.Lease(lease.ID); !lives {
			l.ended[lease.ID] = time.Now()
		}
	}
	l.ops = append(l.ops, op)
	for _, r := range l.replicas {
		if length := len(l.ops); r != nil {
			l.delay.Go(func() {
				if l.pause(); !r.cut.Load() {
					r.execute(length)
				}
			})
		}
	}
	return len(l.ops)
}

func (r *unevenReplica) execute(length int) (answer []byte) {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	for len(r.answers) < length {
		r.answers = append(r.answers, r.store.Apply(r.log.ops[len(r.answers)]))
	}
	if length == 0 {
		return nil
	}
	return r.answers[length-1]
}

// call takes a place in the log, and returns once the replica has executed up to it.
func (r *unevenReplica) call(ctx context.Context, place func() int) ([]byte, error) {
	for ; r.cut.Load(); time.Sleep(50 * time.Millisecond) {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	done := make(chan []byte, 1)
	r.log.delay.Go(func() {
		r.log.pause()
		length := place()
		if r.log.pause(); !r.cut.Load() {
			done <- r.execute(length)
		}
	})
	select {
	case answer := <-done:
		return answer, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *unevenReplica) Apply(ctx context.Context, op []byte) ([]byte, error) {
	return r.call(ctx, func() int { return r.log.append(op) })
}

func (r *unevenReplica) Barrier(ctx context.Context) error {
	return errOnly(r.call(ctx, func() int {
		r.log.mu.Lock()
		defer r.log.mu.Unlock()
		return len(r.log.ops)
	}))
}

func (r *unevenReplica) Position() Position {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	p := Position{Members: testCluster}
	p.Members.Format = r.log.env.Format
	for id, other := range r.log.replicas {
		if other != r && (other == nil || other.cut.Load() || r.cut.Load()) {
			p.OutOfReach = append(p.OutOfReach, id)
		}
	}
	return p
}

func (r *unevenReplica) Epochs() []wire.Membership {
	return []wire.Membership{{Config: r.Position().Members}}
}
func (r *unevenReplica) Folder() *cluster.Folder { return &cluster.Folder{Key: testKey} }

func (l *unevenLog) start(index int) {
	r := &unevenReplica{log: l, store: kv.NewStore()}
	r.store.SetEnvironment(&l.env)
	r.server = ok(Start(r, r.store, Options{Cluster: testCluster, Index: index, Listener: bufconn.Listen(1)}))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.replicas[index] = r
}

func (l *unevenLog) replica(index int) *unevenReplica {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.replicas[index]
}

// hold grants a lease and renews it a few times, some of them at the last moment. It shares its
// groups with the leases before it, and may be slow to take an answer.
func (l *unevenLog) hold(id, ttl int64) {
	acknowledged := func(id, ttl int64) error {
		if l.mu.Lock(); ttl > 0 {
			l.owed[id] = time.Now().Add(time.Duration(ttl) * time.Second)
		}
		l.mu.Unlock()
		l.pause()
		return nil
	}
	for step := range 2 + l.intN(6) {
		s := l.replica(l.intN(2)).server
		if !s.awaitReady(s.running, time.Minute) {
			continue
		}
		if step > 0 {
			group := []int64{id, id - 1 - int64(l.intN(5)), id}
			_ = s.renew(s.running, group[l.intN(3):], acknowledged) // what fails is not acknowledged
		} else if _, result, err := s.grant(s.running, id, ttl); err == nil {
			_ = acknowledged(id, result.TTL)
		}
		time.Sleep(time.Duration(ttl)*time.Second + time.Duration(600-l.intN(2000))*time.Millisecond)
	}
}

func (l *unevenLog) misbehave() {
	index := l.intN(2)
	r, fault := l.replica(index), l.intN(3)
	r.cut.Store(fault != 0)
	if fault != 1 {
		r.server.Close()
	}
	r.cut.Store(true)
	time.Sleep(time.Duration(l.intN(12_000)) * time.Millisecond)
	if fault == 1 {
		r.cut.Store(false)
	} else {
		l.start(index)
	}
}

func TestNoLeaseEndsEarlyAndEveryLeaseEnds(t *testing.T) {
	const holders, longestTTL = 150, 5
	for seed := range *leaseSeeds {
		synctest.Test(t, func(t *testing.T) {
			l := &unevenLog{rng: rand.New(rand.NewPCG(seed, 0)), truth: mvcc.New(), owed: map[int64]time.Time{}, ended: map[int64]time.Time{}}
			if seed%5 != 0 {
				l.env.Format, l.env.Caller.Role = cluster.Format2, cluster.RoleReplica
			}
			l.truth.SetEnvironment(&l.env)
			l.start(0)
			l.start(1)
			var holding sync.WaitGroup
			for id := range int64(holders) {
				holding.Go(func() {
					time.Sleep(time.Duration(id) * 400 * time.Millisecond)
					l.hold(1+id, 2+id%(longestTTL-1))
				})
			}
			for range 6 {
				l.calm.Store(l.intN(2) == 0)
				time.Sleep(time.Duration(l.intN(10_000)) * time.Millisecond)
				l.misbehave()
			}
			l.calm.Store(true)
			holding.Wait()
			time.Sleep(4*longestTTL*time.Second + 20*time.Second)
			for index := range l.replicas {
				l.replica(index).server.Close()
			}
			l.delay.Wait()
			for id, owed := range l.owed {
				if ended := l.ended[id]; ended.IsZero() {
					t.Fatalf("seed %d: lease %d has not ended", seed, id)
				} else if ended.Before(owed) {
					t.Fatalf("seed %d: lease %d ended %v early", seed, id, owed.Sub(ended))
				}
			}
			if len(l.owed) < holders/4 {
				t.Fatalf("seed %d: only %d leases were held", seed, len(l.owed))
			}
		})
	}
}
