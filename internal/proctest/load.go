package proctest

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/seemore-smr/seemore/kv"
)

const (
	loadWorkers = 6
	sharedKeys  = 4
	// loadPace leaves processor time for the replicas and for other tests.
	loadPace = 5 * time.Millisecond
)

type verb uint8

const (
	get verb = iota
	put
	del
)

type request struct {
	verb       verb
	key, value string
}

type response struct {
	value string
	found bool
}

// register is the model of one key. Values are never empty, so "" is absence.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, in, out any) (bool, any) {
		value, _ := state.(string)
		req, _ := in.(request)
		resp, _ := out.(response)
		switch req.verb {
		case put:
			return true, req.value
		case del:
			return resp.found == (value != ""), ""
		default:
			return resp == response{value, value != ""}, value
		}
	},
}

// Load is a set of callers that read, write and delete until Finish. It expects
// every call to succeed, however long the cluster is disturbed.
type Load struct {
	tb       testing.TB
	clients  []*kv.Client
	began    time.Time
	stopping atomic.Bool
	workers  sync.WaitGroup

	mu        sync.Mutex
	histories map[string][]porcupine.Operation // by key
	writes    [loadWorkers]int
}

// StartLoad starts callers whose choices follow from seed.
func (c *Cluster) StartLoad(seed uint64) *Load {
	l := &Load{tb: c.tb, began: time.Now(), histories: make(map[string][]porcupine.Operation)}
	l.clients = []*kv.Client{kv.NewClient(c.Dial("client")), kv.NewClient(c.Dial("client"))}
	for worker := range loadWorkers {
		l.workers.Go(func() { l.work(worker, rand.New(rand.NewPCG(seed, uint64(worker)))) })
	}
	c.tb.Cleanup(l.workers.Wait)
	return l
}

func (l *Load) work(worker int, r *rand.Rand) {
	pace := time.NewTicker(loadPace)
	defer pace.Stop()
	for n := 0; !l.stopping.Load(); n++ {
		unique := fmt.Sprintf("%d.%d", worker, n)
		req := request{verb(r.IntN(3)), fmt.Sprint("shared", r.IntN(sharedKeys)), unique}
		// A key written only once shows a lost write that a later one would hide.
		if r.IntN(4) == 0 {
			req = request{put, unique, unique}
		}
		if !l.call(worker, req) {
			return
		}
		<-pace.C
	}
}

func (l *Load) call(worker int, req request) bool {
	ctx, cancel := context.WithTimeout(l.tb.Context(), Patience)
	defer cancel()
	client, called := l.clients[worker%len(l.clients)], l.Now()
	var value []byte
	var found bool
	var err error
	switch req.verb {
	case get:
		value, found, err = client.Get(ctx, []byte(req.key))
	case put:
		_, err = client.Put(ctx, []byte(req.key), []byte(req.value))
	case del:
		found, err = client.Delete(ctx, []byte(req.key))
	}
	if err != nil {
		if l.tb.Context().Err() == nil {
			l.tb.Errorf("%+v failed: %v", req, err)
		}
		return false
	}
	op := porcupine.Operation{ClientId: worker, Input: req, Output: response{string(value), found}, Call: called, Return: l.Now()}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.histories[req.key] = append(l.histories[req.key], op)
	if req.verb != get {
		l.writes[worker]++
	}
	return true
}

// Now returns the time on the history's clock.
func (l *Load) Now() int64 { return int64(time.Since(l.began)) }

// AwaitProgress waits until every caller has had a few more writes acknowledged.
func (l *Load) AwaitProgress() {
	l.tb.Helper()
	writes := func() [loadWorkers]int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.writes
	}
	before := writes()
	Await(l.tb, "writes to be acknowledged", func() bool {
		for worker, n := range writes() {
			if n < before[worker]+5 {
				return false
			}
		}
		return true
	})
}

// AnsweredSince counts the calls that began after a time from Now, and have succeeded.
func (l *Load) AnsweredSince(since int64) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, history := range l.histories {
		for _, op := range history {
			if op.Call > since {
				n++
			}
		}
	}
	return n
}

// Finish stops the callers, reads back every key that they touched, and fails
// the test unless the whole history is linearizable.
func (l *Load) Finish() {
	l.tb.Helper()
	l.stopping.Store(true)
	l.workers.Wait()
	keys := slices.Sorted(maps.Keys(l.histories))
	const readers = 32
	for reader := range readers {
		l.workers.Go(func() {
			for i := reader; i < len(keys); i += readers {
				if !l.call(reader, request{verb: get, key: keys[i]}) {
					return
				}
			}
		})
	}
	l.workers.Wait()
	if l.tb.Failed() {
		l.tb.FailNow() // a failed call is not in the history, which so proves nothing
	}
	for _, key := range keys {
		if result := porcupine.CheckOperationsTimeout(register, l.histories[key], Patience); result != porcupine.Ok {
			l.tb.Fatalf("the history of key %s is %s: %+v", key, result, l.histories[key])
		}
	}
	l.tb.Logf("%d calls on %d keys are linearizable", l.AnsweredSince(-1), len(keys))
}
