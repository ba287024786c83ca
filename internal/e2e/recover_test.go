package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// forged returns a copy of a folder with one more fact, whose checksums are right. The fact is
// made from the last point of the log.
func forged(t *testing.T, dir string, epoch uint64, fact func(head wire.Point) wire.Fact) string {
	forgery := t.TempDir()
	check(t, os.CopyFS(forgery, os.DirFS(dir)))
	folder, err := backup.OpenFolder(forgery)
	check(t, err)
	head := folder.Checkpoint.Point
	for _, digest := range folder.Log {
		head = wire.Point{Slot: head.Slot + 1, Hash: head.Hash.Extend(digest)}
	}
	check(t, folder.Close())
	j, _, err := journal.Open(storage.OS(), filepath.Join(forgery, "data"), wire.Identity{}, 0, journal.Options{})
	check(t, err)
	j.Append(wire.Record{Epoch: epoch, Fact: fact(head)})
	_, err = j.Flush()
	check(t, err)
	check(t, j.Close())
	return forgery
}

// signAs signs a claim with a folder's key, under any replica's name.
func signAs(name wire.Replica, folder *cluster.Folder, claim wire.Claim) wire.Mark {
	signature := wire.NewSigner(wire.Ed25519(folder.Key), folder.Config).Sign(&claim)
	return wire.Mark{Claim: claim, Signatures: []wire.Signed{{Signer: name, Signature: signature}}}
}

func TestRecoverAfterChangesOfMembershipAndWithForgeries(t *testing.T) {
	t.Parallel()
	for _, sealed := range []bool{true, false} {
		t.Run(fmt.Sprint("sealed ", sealed), func(t *testing.T) {
			flag := fmt.Sprint("--sealed=", sealed)
			old := proctest.Init(t, flag)
			old.Start(old.All()...)
			o, w := operate(t, old), startWriters(t, old)
			retired, trust := o.open("replica-0"), []string{"--cluster", filepath.Join(old.Dir, "admin")}
			w.await(t, 10)
			if sealed {
				trust = []string{"--recovery", filepath.Join(old.Dir, "recovery.key")}
				o.change("rotate-data-key")
			}
			o.replace(0, false)
			old.AwaitStatus("the successor", func(s seemore.ClusterStatus) bool { return s.Replicas[0].Up && s.Replicas[0].Executed > 0 })
			o.replace(2, false)
			w.await(t, 20)
			w.stop()
			old.AwaitConverged()
			for _, id := range old.All() {
				o.kill(id)
			}

			folder := func(id int) string { return filepath.Join(old.Dir, o.folders[id]) }
			liar := o.open(o.folders[5])
			epoch := liar.Config.Epoch
			checkpoint := func(signer *cluster.Folder) string {
				return forged(t, folder(5), epoch, func(head wire.Point) wire.Fact {
					claim := wire.Claim{Epoch: signer.Config.Epoch, Point: head, State: wire.Digest{1}, SizeBytes: 1}
					return &wire.Stable{Checkpoint: signAs(0, signer, claim), Floor: head.Slot}
				})
			}
			piped := t.TempDir()
			check(t, syscall.Mkfifo(filepath.Join(piped, "log"), 0o600))
			rebuild := func(fresh *proctest.Cluster, last string) *proctest.Process {
				return fresh.Run(append([]string{"recover", ".", last, folder(2), folder(3), folder(4)}, trust...)...)
			}
			var fresh *proctest.Cluster
			rebuild(proctest.Init(t, flag), "mistyped").Expect(1, "no such file")
			// Without a key, neither stands in for replica 5.
			for reason, dir := range map[string]string{
				"is left out: log is neither a plain file nor a folder": piped,
				"names replica 5, but has no key to prove it":           filepath.Join(folder(5), "data"),
			} {
				p := rebuild(proctest.Init(t, flag), dir)
				p.Expect(1, reason)
				p.Expect(1, "Absent: 1.")
			}
			for reason, dir := range map[string]string{
				"the signatures on its mark do not hold": forged(t, folder(5), epoch, func(head wire.Point) wire.Fact {
					mark := signAs(0, liar, wire.Claim{Epoch: epoch, Point: head})
					return &mark
				}),
				"the signatures on its mark do not": forged(t, folder(5), epoch, func(head wire.Point) wire.Fact {
					// They are a private replica's, but on a slot before the epoch's start.
					signer := o.open(o.folders[1])
					mark := signAs(1, signer, wire.Claim{Epoch: epoch, Start: head.Slot + 1, Point: head, State: wire.Digest{1}})
					return &mark
				}),
				"the signatures on its snapshot do not hold":      checkpoint(liar),
				"its snapshot was signed after epoch 1 had ended": checkpoint(retired),
			} {
				fresh = proctest.Init(t, flag, "--byzantine", "0", "--public", "1")
				p := rebuild(fresh, dir)
				p.Expect(0, "is left out: "+reason)
				p.Expect(0, "no acknowledged write is lost")
			}
			expectKeys(t, fresh, w.acknowledged(), ownName)
		})
	}
}

func TestRecoverRefusesAForkedChain(t *testing.T) {
	t.Parallel()
	folder, err := cluster.Open(filepath.Join(initSingle(t).Dir, "replica-0"))
	check(t, err)
	first := wire.Membership{Config: folder.Config}
	next := first
	next.Epoch++
	end := func(slot wire.Slot) *wire.EpochCertificate {
		return &wire.EpochCertificate{Mark: signAs(0, folder, wire.Claim{Epoch: 1, Point: wire.Point{Slot: slot}, State: wire.Digest{1}, Next: next.Encode()})}
	}
	follow := func(certificates ...*wire.EpochCertificate) error {
		return protocol.NewOfflineRecovery(first, wire.Ed25519(nil), protocol.DefaultLimits()).Follow(certificates)
	}
	check(t, follow(end(1), end(1)))
	if err := follow(end(1), end(2)); err == nil || !strings.Contains(err.Error(), "two signed ends of epoch 1") {
		t.Errorf("a forked chain gives %v", err)
	}
}
