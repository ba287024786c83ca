package login

import (
	"context"
	"sync"
)

// turns is a lock for each key, which callers get in the order asked. The zero value is ready.
type turns[K comparable] struct {
	mu     sync.Mutex
	queues map[K]*queue
}

type queue struct {
	held    chan struct{}
	callers int
}

func (t *turns[K]) take(ctx context.Context, key K) (release func(), err error) {
	q := t.join(key)
	select {
	case q.held <- struct{}{}:
		return func() {
			<-q.held
			t.leave(key)
		}, nil
	case <-ctx.Done():
		t.leave(key)
		return nil, ctx.Err()
	}
}

func (t *turns[K]) join(key K) *queue {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues == nil {
		t.queues = map[K]*queue{}
	}
	if t.queues[key] == nil {
		t.queues[key] = &queue{held: make(chan struct{}, 1)}
	}
	t.queues[key].callers++
	return t.queues[key]
}

func (t *turns[K]) leave(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.queues[key].callers--; t.queues[key].callers == 0 {
		delete(t.queues, key)
	}
}
