package seemoretest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Scratch is the id of a state machine that belongs to no replica.
const Scratch = -1

const convergeTimeout = 30 * time.Second

// CheckConverged waits until the running replicas have executed the same log, so call it when no
// operation is under way. It then ends the test unless
//
//   - no replica has stopped by itself, raised an alarm or accused an honest one;
//   - all state machines give the same snapshot, byte for byte;
//   - a new state machine that restores the snapshot gives the same one again.
func (c *Cluster) CheckConverged() {
	c.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), convergeTimeout)
	defer cancel()
	for {
		states, err := c.capture(ctx)
		c.check(err)
		if err = sameLog(states); err == nil {
			c.check(c.sameState(states))
			return
		}
		if pace.Sleep(ctx, 10*time.Millisecond); ctx.Err() != nil {
			c.check(fmt.Errorf("after %v, %w", convergeTimeout, err))
		}
	}
}

// state is one replica's snapshot at a point of the log.
type state struct {
	id       int
	at       wire.Point
	snapshot []byte
	sealed   bool // it has only the log
}

func (c *Cluster) capture(ctx context.Context) ([]state, error) {
	var states []state
	for id := range c.members {
		m := c.member(id)
		if m.lies.Load() {
			continue
		}
		if err := c.healthy(m.replica); err != nil {
			return nil, fmt.Errorf("replica %d %w", id, err)
		}
		if node.Of(m.replica).Stopped() {
			continue
		}
		if status := node.Of(m.replica).Status(); status.Membership.Sealed && m.replica.Status().Trust == cluster.Public {
			states = append(states, state{id: id, at: status.Executed, sealed: true})
			continue
		}
		s, snapshotErr := state{id: id}, error(nil)
		err := node.Of(m.replica).Inspect(ctx, func(at wire.Point) {
			s.at = at
			s.snapshot, snapshotErr = snapshot(m.app)
		})
		if err == nil {
			err = snapshotErr
		}
		if err != nil {
			return nil, fmt.Errorf("the snapshot of replica %d: %w", id, err)
		}
		states = append(states, s)
	}
	if len(states) == 0 {
		return nil, errors.New("no replica is running")
	}
	return states, nil
}

func (c *Cluster) healthy(r *seemore.Replica) error {
	status := r.Status()
	status.Evidence = slices.DeleteFunc(status.Evidence, func(e seemore.Evidence) bool {
		return e.Culprit < len(c.members) && c.members[e.Culprit].lies.Load()
	})
	switch {
	case r.Err() != nil:
		return fmt.Errorf("has stopped: %w", r.Err())
	case status.Alarm != "":
		return fmt.Errorf("has raised an alarm: %s", status.Alarm)
	case len(status.Evidence) > 0:
		return fmt.Errorf("accuses another: %+v", status.Evidence)
	}
	return nil
}

func snapshot(app seemore.StateMachine) ([]byte, error) {
	var data bytes.Buffer
	capture, err := app.Snapshot()
	if err == nil {
		_, err = capture.WriteTo(struct{ io.Writer }{&data})
	}
	return data.Bytes(), err
}

func sameLog(states []state) error {
	first := states[0]
	for _, s := range states {
		if s.at != first.at {
			return fmt.Errorf("replica %d is at slot %d with hash %.12v, and replica %d at slot %d with hash %.12v",
				first.id, first.at.Slot, first.at.Hash, s.id, s.at.Slot, s.at.Hash)
		}
	}
	return nil
}

func (c *Cluster) sameState(states []state) error {
	first := states[0]
	if first.sealed {
		return errors.New("no private replica is running, and no other has the state")
	}
	for _, s := range states {
		if !s.sealed && !bytes.Equal(s.snapshot, first.snapshot) {
			return fmt.Errorf("the state machine is not deterministic: after the same %d slots, the snapshots of replicas %d and %d %s",
				s.at.Slot, first.id, s.id, difference(first.snapshot, s.snapshot))
		}
	}
	app := c.newApp(Scratch)
	if err := app.Restore(bytes.NewReader(first.snapshot)); err != nil {
		return fmt.Errorf("a new state machine cannot restore the snapshot: %w", err)
	}
	if disk, ok := app.(seemore.DiskStateMachine); ok {
		if err := disk.Commit(1); err != nil {
			return fmt.Errorf("a new state machine cannot commit the snapshot: %w", err)
		}
	}
	again, err := snapshot(app)
	if err == nil && !bytes.Equal(again, first.snapshot) {
		err = fmt.Errorf("the state does not survive Restore: the snapshots before and after %s", difference(first.snapshot, again))
	}
	return err
}

func difference(a, b []byte) string {
	i := 0
	for i < len(a) && i < len(b) && a[i] == b[i] {
		i++
	}
	return fmt.Sprintf("differ from byte %d on: %.40q and %.40q", i, a[i:], b[i:])
}
