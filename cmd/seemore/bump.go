package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// bumpFlags are etcdutl's flags for a restore that clients must notice.
type bumpFlags struct {
	revisions     uint64
	markCompacted bool
}

// bumpAdvice has enough revisions for a week of 1,500 writes a second.
const bumpAdvice = "--bump-revision 1000000000 --mark-compacted"

func (f *bumpFlags) register(cmd *cobra.Command) {
	cmd.Flags().Uint64Var(&f.revisions, "bump-revision", 0, "skip this many `REVISIONS`, more than may have been lost, so that none is used twice")
	cmd.Flags().BoolVar(&f.markCompacted, "mark-compacted", false, "compact the history too, so that every watcher lists the keys again")
}

func (f *bumpFlags) apply(target *backup.Target) error {
	switch {
	case f.markCompacted != (f.revisions > 0):
		return usagef("--bump-revision and --mark-compacted go together")
	case f.revisions > mvcc.MaxBump:
		return usagef("--bump-revision must be at most %d", uint64(mvcc.MaxBump))
	case f.revisions == 0:
		return nil
	}
	return target.BumpRevision(int64(f.revisions))
}

// recommendBump is for a new cluster that may lack writes which clients have seen.
func recommendBump(w io.Writer, target *backup.Target) {
	if target.ReusesRevisions() {
		fmt.Fprintf(w, "The revisions of any lost writes will be used again, and a client that caches, as Kubernetes does, will not notice.\n"+
			"Restart every such client, or do this again into another new cluster with %s.\n", bumpAdvice)
	}
}
