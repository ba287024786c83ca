package sim

import (
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

// database is the disk of an application that keeps its state there. It outlives a process.
type database struct {
	fs *memfs.FS // it is lost with this disk
	// commits has the last that is synced, and then those that a crash may undo.
	commits []commit
}

type commit struct {
	index, writes, hash uint64
	deadline            int64
}

// diskApp is the application with its state in the replica's database.
type diskApp struct{ *entryApp }

// DurableIndex opens the database, which has lost any number of its unsynced commits.
func (a diskApp) DurableIndex() (uint64, error) {
	p := a.process
	w, db := p.world, &p.database
	if db.fs != p.fs {
		*db = database{p.fs, []commit{{}}}
	}
	kept := w.rng.IntN(len(db.commits))
	if kept < len(db.commits)-1 {
		w.Counts["application on disk loses commits"]++
	}
	c := db.commits[kept]
	if db.commits = []commit{c}; c.index > 0 {
		w.Counts["application on disk resumes"]++
	}
	a.index, a.writes, a.hash, a.deadline = c.index, c.writes, c.hash, c.deadline
	return c.index, nil
}

func (a diskApp) Commit(index uint64) error {
	p := a.process
	if index < a.index && !p.lying {
		p.world.failf("entries: %v commits index %#x after %#x", p, index, a.index)
	}
	p.database.commits = append(p.database.commits, commit{index, a.writes, a.hash, a.deadline})
	return nil
}

func (a diskApp) Sync() error {
	db := &a.process.database
	db.commits = db.commits[len(db.commits)-1:]
	return nil
}

// resultLog is a process's journal as its executor uses it.
type resultLog struct {
	*journal.Journal
	process *process
}

func (l resultLog) Sync() error {
	_, err := l.process.flushLog()
	return err
}

// checkHeld makes sure that an application on disk is not ahead of its replica's log, which the
// product would refuse to start with.
func (p *process) checkHeld() {
	if held, committed := p.executor.Held(), p.core.Status().Committed.Slot; held > committed && !p.lying {
		p.world.failf("recovery: the application of %v has slot %d, and its log ends at slot %d", p, held, committed)
	}
}
