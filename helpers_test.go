package seemore_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	modes = []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock}
	paxos = cluster.Shape{Private: 3, Crash: 1}
	pbft  = cluster.Shape{Public: 4, Byzantine: 1}
)

// counter returns each operation's place in the order, which shows a lost or repeated one.
// "pad N" has N zeros follow that.
type counter struct{ n atomic.Uint64 }

func newCounter(int) seemore.StateMachine { return new(counter) }

func (c *counter) Apply(op []byte) []byte {
	c.n.Add(1)
	return c.Query(op)
}

func (c *counter) Query(op []byte) []byte {
	result := binary.BigEndian.AppendUint64(nil, c.n.Load())
	if size, ok := bytes.CutPrefix(op, []byte("pad ")); ok {
		n, _ := strconv.Atoi(string(size))
		result = append(result, make([]byte, n)...)
	}
	return result
}

func (c *counter) Snapshot() (io.WriterTo, error) { return bytes.NewReader(c.Query(nil)), nil }

func (c *counter) Restore(r io.Reader) error {
	var n uint64
	err := binary.Read(r, binary.BigEndian, &n)
	c.n.Store(n)
	return err
}

// patient returns a context that ends only if something hangs.
func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// expect makes a call, and checks the count that comes back.
func expect(t testing.TB, call func(context.Context, []byte) ([]byte, error), want uint64) {
	t.Helper()
	result, err := call(patient(t), nil)
	must(t, err)
	if got := binary.BigEndian.Uint64(result); got != want {
		t.Fatalf("the count is %d, want %d", got, want)
	}
}

func status(t testing.TB, c *seemoretest.Cluster) seemore.ClusterStatus {
	t.Helper()
	s, err := c.Client().Status(patient(t))
	must(t, err)
	return s
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	poll := time.NewTicker(2 * time.Millisecond)
	defer poll.Stop()
	for ctx := patient(t); !condition(); <-poll.C {
		if ctx.Err() != nil {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// load is callers that write and read without pause. None may get an error, no two the same
// count, and no read a count below one that was acknowledged before it.
type load struct {
	t       testing.TB
	stopped atomic.Bool
	callers sync.WaitGroup

	mu      sync.Mutex
	seen    map[uint64]bool
	highest uint64
}

func startLoad(t testing.TB, callers int, clients ...*seemore.Client) *load {
	l, ctx := &load{t: t, seen: map[uint64]bool{}}, patient(t)
	for i := range callers {
		l.callers.Go(func() {
			for ok := true; ok && !l.stopped.Load(); {
				ok = l.step(ctx, clients[i%len(clients)])
			}
		})
	}
	t.Cleanup(func() { l.stopped.Store(true); l.callers.Wait() })
	return l
}

func (l *load) step(ctx context.Context, client *seemore.Client) bool {
	result, err := client.Apply(ctx, nil)
	if err != nil {
		l.t.Errorf("Apply: %v", err)
		return false
	}
	n := binary.BigEndian.Uint64(result)
	l.mu.Lock()
	if l.seen[n] {
		l.t.Errorf("two operations got the count %d", n)
	}
	l.seen[n], l.highest = true, max(l.highest, n)
	least := l.highest
	l.mu.Unlock()
	if result, err = client.Query(ctx, nil); err != nil || binary.BigEndian.Uint64(result) < least {
		l.t.Errorf("Query gave %v, %v after write %d", result, err, least)
		return false
	}
	return true
}

func (l *load) count() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return uint64(len(l.seen))
}

// progress waits for some more operations.
func (l *load) progress() {
	l.t.Helper()
	goal := l.count() + 30
	eventually(l.t, "operations go on", func() bool { return l.count() >= goal || l.t.Failed() })
}

// finish checks that the cluster executed the acknowledged operations, and no others.
func (l *load) finish(c *seemoretest.Cluster) {
	l.t.Helper()
	l.progress()
	l.stopped.Store(true)
	l.callers.Wait()
	expect(l.t, c.Client().Query, l.count())
	c.CheckConverged()
}
