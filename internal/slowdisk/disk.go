// Package slowdisk delays the syncs of a child process, for tests. The child's program needs no
// change: a seccomp filter hands each of its fsync and fdatasync calls to this process, which lets
// the call go on after a while. That needs Linux 5.8, and no privilege.
package slowdisk

import (
	"errors"
	"sync"
	"time"
)

// ErrUnsupported means that this system cannot hand a child's calls to its parent.
var ErrUnsupported = errors.New("delaying syncs needs seccomp's user notification, on Linux 5.8 or later")

// Hung is a delay that no test outlasts.
const Hung = 1000 * time.Hour

// Disk is the delay of the processes that were started on it. The zero value delays nothing. It is
// safe for concurrent use.
type Disk struct {
	mu      sync.Mutex
	delay   time.Duration
	changed chan struct{} // closed by the next SetDelay
	syncs   int64
}

// SetDelay makes each sync take this much longer. It also applies to the syncs that are waiting, so
// a short delay ends a hang. Syncs wait side by side, not in a queue.
func (d *Disk) SetDelay(delay time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed != nil {
		close(d.changed)
	}
	d.delay, d.changed = delay, nil
}

// Syncs returns how many syncs have begun.
func (d *Disk) Syncs() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.syncs
}

// hold returns when a sync that begins now may go on, or when its process has ended.
func (d *Disk) hold(ended <-chan struct{}) {
	began := time.Now()
	d.mu.Lock()
	d.syncs++
	d.mu.Unlock()
	for {
		delay, changed := d.setting()
		left := delay - time.Since(began)
		if left <= 0 {
			return
		}
		select {
		case <-time.After(left):
		case <-changed:
		case <-ended:
			return
		}
	}
}

func (d *Disk) setting() (delay time.Duration, changed <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	return d.delay, d.changed
}
