package watch

import (
	"bytes"
	"cmp"
	"math/rand/v2"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// A tree finds the watchers of a key in logarithmic time. It is a treap ordered
// by first key, in which each node knows how far its subtree's spans reach.
type tree struct {
	root *node
}

type node struct {
	watcher     *watcher
	priority    uint32
	furthest    mvcc.Span
	left, right *node
}

func before(a, b *watcher) bool {
	return cmp.Or(bytes.Compare(a.Key, b.Key), cmp.Compare(a.serial, b.serial)) < 0
}

func (t *tree) empty() bool { return t.root == nil }

func (t *tree) insert(w *watcher) {
	low, high := t.root.split(w)
	t.root = join(join(low, &node{watcher: w, priority: rand.Uint32(), furthest: w.Span}), high)
}

func (t *tree) remove(w *watcher) { t.root = t.root.without(w) }

// match visits the watchers whose span contains key. visit must not change the tree.
func (t *tree) match(key []byte, visit func(*watcher)) { t.root.match(key, visit) }

func (n *node) match(key []byte, visit func(*watcher)) {
	for ; n != nil && n.furthest.Reaches(key); n = n.right {
		n.left.match(key, visit)
		if bytes.Compare(key, n.watcher.Key) < 0 {
			return
		}
		if n.watcher.Reaches(key) {
			visit(n.watcher)
		}
	}
}

func (n *node) each(visit func(*watcher)) {
	for ; n != nil; n = n.right {
		n.left.each(visit)
		visit(n.watcher)
	}
}

func (n *node) refreshed() *node {
	n.furthest = n.watcher.Span
	for _, child := range [...]*node{n.left, n.right} {
		if child != nil && child.furthest.EndsAfter(n.furthest) {
			n.furthest = child.furthest
		}
	}
	return n
}

func (n *node) split(at *watcher) (low, high *node) {
	if n == nil {
		return nil, nil
	}
	if before(n.watcher, at) {
		n.right, high = n.right.split(at)
		return n.refreshed(), high
	}
	low, n.left = n.left.split(at)
	return low, n.refreshed()
}

func join(low, high *node) *node {
	switch {
	case low == nil:
		return high
	case high == nil:
		return low
	case low.priority > high.priority:
		low.right = join(low.right, high)
		return low.refreshed()
	}
	high.left = join(low, high.left)
	return high.refreshed()
}

func (n *node) without(w *watcher) *node {
	switch {
	case n == nil:
		return nil
	case n.watcher == w:
		return join(n.left, n.right)
	case before(w, n.watcher):
		n.left = n.left.without(w)
	default:
		n.right = n.right.without(w)
	}
	return n.refreshed()
}
