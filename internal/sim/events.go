package sim

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// action is a function to call, an input to a process, or else a frame to deliver.
type action struct {
	do      func()
	process *process

	from, to endpoint
	frame    wire.Frame
	encoded  []byte
}

// eventQueue is a binary heap of small keys beside a pool of actions. A run spends much of its
// time here, and container/heap's indirect calls would double that.
type eventQueue struct {
	heap    []eventKey
	actions []action
	free    []uint32
}

type eventKey struct {
	at             time.Duration
	serial, action uint32
}

func (k eventKey) before(o eventKey) bool { return k.at < o.at || k.at == o.at && k.serial < o.serial }

func (q *eventQueue) push(at time.Duration, serial uint64, a action) {
	key := eventKey{at, uint32(serial), uint32(len(q.actions))}
	if n := len(q.free); n > 0 {
		key.action, q.free = q.free[n-1], q.free[:n-1]
		q.actions[key.action] = a
	} else {
		q.actions = append(q.actions, a)
	}
	i := len(q.heap)
	q.heap = append(q.heap, key)
	for ; i > 0 && key.before(q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = key
}

func (q *eventQueue) pop() (time.Duration, action) {
	first, n := q.heap[0], len(q.heap)-1
	last, i := q.heap[n], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && q.heap[child+1].before(q.heap[child]) {
			child++
		}
		if !q.heap[child].before(last) {
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	q.heap[i] = last
	q.heap, q.free = q.heap[:n], append(q.free, first.action)
	return first.at, q.actions[first.action]
}
