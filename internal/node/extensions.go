package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
)

// extend gives the executor the application's optional methods, once the log is read.
func (n *Node) extend(x execution.Extensions) error {
	if n.witness() {
		return nil
	}
	n.executor.readsTime = x.ReadsTime()
	if x.Disk != nil && n.members.Founding.Format < cluster.Format2 {
		return errors.New("an application with its state on disk needs a cluster that began in format 2: restore a backup into a new one")
	}
	if err := n.executor.state.Extend(x, resultLog{n.journal, n}); err != nil {
		return err
	}
	if held, committed := n.executor.state.Held(), n.core.Status().Committed.Slot; held > committed {
		return fmt.Errorf("the application has applied slot %d, and the log in %s ends at slot %d: its database is another "+
			"replica's or cluster's; start it with this replica's own, or with an empty one", held, n.folder.DataDir(), committed)
	}
	// An empty application may have a deadline too. One that is to be restored may be half way there.
	if n.core.Status().Stable == 0 {
		n.executor.wake = n.executor.state.NextWake()
	}
	return nil
}

// resultLog is the journal as the executor uses it. Its syncs are the syncer's, so that they are
// shared with the core's.
type resultLog struct {
	*journal.Journal
	node *Node
}

func (l resultLog) Sync() error {
	flushed := l.NextFlush()
	if signal(l.node.syncs); !wait(flushed, l.node.ctx.Done()) {
		return context.Cause(l.node.ctx)
	}
	return nil
}

// commit ends the transaction of an application on disk, and reports whether the replica goes on.
func (e *executor) commit() bool {
	err := e.state.Commit()
	if err != nil {
		e.node.stop(fmt.Errorf("%w; mend the application or its disk, and start the replica again", err))
	}
	return err == nil
}
