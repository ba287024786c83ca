package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

func takesAFailure(c cluster.Config) bool { return c.Crash+c.Byzantine+c.PublicCrash > 0 }

// replaceDead replaces a replica whose disk is lost, and kills all the others in mid-change.
func (r *runner) replaceDead() {
	id := r.victims()[0]
	r.tell("lose %d, replace it, kill the rest meanwhile", id)
	r.kill(id)
	r.endure()
	r.replace(id, func() {
		others := without(r.all(), []int{id})
		r.sleep(time.Duration(r.rng.Int64N(int64(r.config.Timeout / 4))))
		r.kill(others...)
		r.start(shuffled(r.rng, others)...)
	})
	r.start(id)
}

// replaceLiar retires a hijacked replica's key while it lies.
func (r *runner) replaceLiar() {
	liars := r.someLiars()
	r.withLiars(liars, func(begin func(...lie)) {
		begin(r.someLies()...)
		r.endure()
		r.tell("replace %d", liars[0])
		r.replace(liars[0], func() {})
		r.endure()
	})
}

// replace gives a replica a new key and an empty folder, and leaves it stopped. As an operator
// would, it repeats the command until that succeeds.
func (r *runner) replace(id int, meanwhile func()) {
	if r.failed() {
		return
	}
	r.process(id).doomed.Store(true) // it ends by itself once it is retired
	fresh, done := filepath.Join(r.dir, "successor"), make(chan struct{})
	go func() {
		defer close(done)
		r.await("a replacement", func() error {
			cmd := exec.CommandContext(r.ctx, r.binary, "member", "replace", strconv.Itoa(id), "--out", fresh, "--cluster", filepath.Join(r.dir, "admin"))
			if out, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("%w: %s", err, out)
			}
			return nil
		})
	}()
	meanwhile()
	<-done
	r.kill(id)
	own := filepath.Join(r.dir, folderOf(id))
	if r.failed() || !r.ok(os.RemoveAll(own)) || !r.ok(os.Rename(fresh, own)) {
		return
	}
	if folder := r.folder(folderOf(id)); folder != nil {
		r.config.Epoch, r.config.Replicas = folder.Config.Epoch, folder.Config.Replicas
		r.tally.add("replicas", "replacements", 1)
	}
}
