package backup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// pose writes another replica's name into a replica's log.
func pose(t *testing.T, dir string, target *Target, id, as int) {
	amend(t, dir, id, func(*journal.Journal) []wire.Fact {
		return []wire.Fact{&wire.Identity{Cluster: target.members.ID, Key: target.members.Replicas[as].Key}}
	})
}

// eachImpostor runs a test for each way to hand over replica 5's folder, whose log the test puts under another name.
func eachImpostor(t *testing.T, test func(t *testing.T, dir string, target *Target, retired []int, impostor string)) {
	for name, retired := range map[string][]int{"retired": {5}, "current": nil} {
		for form, impostor := range map[string]string{"with its own key": "replica-5", "without a key": "replica-5/data"} {
			t.Run(name+", "+form, func(t *testing.T) {
				dir, target := stoppedCluster(t)
				test(t, dir, target, retired, impostor)
			})
		}
	}
}

func TestAnImpostorDoesNotHelpALiarToProveASlot(t *testing.T) {
	eachImpostor(t, func(t *testing.T, dir string, target *Target, retired []int, impostor string) {
		for _, id := range []int{4, 5} {
			addSlot(t, dir, target, id)
		}
		pose(t, dir, target, 5, 3)
		if s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, retired...), dir, "replica-2", "replica-4", impostor); s.Last != 3 {
			t.Errorf("the log goes to slot %d", s.Last)
		}
	})
}

func TestAnImpostorDoesNotVouchForALiarsSnapshot(t *testing.T) {
	eachImpostor(t, func(t *testing.T, dir string, target *Target, retired []int, impostor string) {
		for _, id := range []int{4, 5} {
			addSnapshot(t, dir, target, id, 5)
		}
		pose(t, dir, target, 5, 3)
		s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, retired...), dir, "replica-2", "replica-4", impostor)
		if s.snapshot != s.Sources[0].folder {
			t.Errorf("the snapshot of slot %d is taken", s.snapshot.Checkpoint.Slot)
		}
	})
}

func TestAnImpostorCannotHaveAMemberLeftOut(t *testing.T) {
	eachImpostor(t, func(t *testing.T, dir string, target *Target, retired []int, impostor string) {
		pose(t, dir, target, 5, 3)
		s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, retired...), dir, "replica-1", "replica-4", impostor)
		for _, accuser := range s.Sources[1:] {
			accuser.folder.Peers = []wire.PeerIncarnation{{Key: target.members.Replicas[1].Key, Incarnation: 8}}
		}
		if s.leaveOutEmptied(); s.Sources[0].Err != nil {
			t.Errorf("the member is left out: %v", s.Sources[0].Err)
		}
	})
}

func TestAnImpostorDoesNotStandInForAnAbsentMember(t *testing.T) {
	eachImpostor(t, func(t *testing.T, dir string, target *Target, retired []int, impostor string) {
		pose(t, dir, target, 5, 3)
		want := 2 // replicas 3 and 5
		if retired == nil && impostor == "replica-5" {
			want = 1 // its key shows whose folder is unusable
		}
		s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, retired...), dir, "replica-2", "replica-4", impostor)
		if c := s.Coverage(); c.Absent != want {
			t.Errorf("%+v, want %d absent", c, want)
		}
	})
}

func TestAnUnreadableRetiredFolderDoesNotHideAnAbsentMember(t *testing.T) {
	for name, spoil := range map[string]func(folder string) error{
		"a link":  func(folder string) error { return os.Symlink("nowhere", filepath.Join(folder, "link")) },
		"nothing": func(folder string) error { return errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o700)) },
		"no log":  func(folder string) error { return os.RemoveAll(filepath.Join(folder, "data", "log")) },
	} {
		dir, target := stoppedCluster(t)
		if err := spoil(filepath.Join(dir, "replica-5")); err != nil {
			t.Fatal(err)
		}
		s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, 5), dir, "replica-2", "replica-3", "replica-4", "replica-5")
		if c := s.Coverage(); c.Absent != 1 || c.Complete() {
			t.Errorf("with %s in it: %+v", name, c)
		}
	}
}

func TestBareDataFoldersGiveTheirSignedProofsAndNoPromise(t *testing.T) {
	dir, target := stoppedCluster(t)
	addSlot(t, dir, target, 5, 0)
	var bare []string
	for id := 2; id <= 5; id++ {
		bare = append(bare, fmt.Sprintf("replica-%d/data", id))
	}
	s := examined(t, Trusted{First: target.Config()}, dir, bare...)
	if c := s.Coverage(); s.Marked != 4 || c.Absent != 4 || c.Complete() || c.Unproven {
		t.Errorf("the log is proven up to slot %d: %+v", s.Marked, c)
	}
}

func TestAKeylessFoldersUnprovenSnapshotComesLast(t *testing.T) {
	dir, target := stoppedCluster(t)
	addSnapshot(t, dir, target, 5, 5)
	pose(t, dir, target, 5, 3)
	amend(t, dir, 2, func(j *journal.Journal) []wire.Fact {
		claim := wire.Claim{Point: emptyLog(1)}
		var err error
		if claim.State, claim.SizeBytes, err = j.WriteSnapshot(claim.Slot, strings.NewReader("true state")); err != nil {
			t.Fatal(err)
		}
		return []wire.Fact{&wire.Stable{Checkpoint: signedBy(target, claim), Floor: claim.Slot}}
	})
	s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, 5), dir, "replica-5/data", "replica-2")
	if s.Sources[0].Err != nil || !s.unproven || s.snapshot != s.Sources[1].folder {
		t.Errorf("the snapshot of slot %d is taken, unproven is %v, and the keyless folder is left out for %v", s.snapshot.Checkpoint.Slot, s.unproven, s.Sources[0].Err)
	}
}

func TestAProofFromBeforeAnUnprovenSnapshotProvesNothing(t *testing.T) {
	dir, target := stoppedCluster(t)
	amend(t, dir, 4, func(j *journal.Journal) []wire.Fact {
		claim := wire.Claim{Point: emptyLog(2)}
		var err error
		if claim.State, claim.SizeBytes, err = j.WriteSnapshot(claim.Slot, strings.NewReader("state")); err != nil {
			t.Fatal(err)
		}
		return []wire.Fact{&wire.Stable{Checkpoint: signedBy(target, claim)}, new(signedBy(target, wire.Claim{Point: emptyLog(1)}, 0))}
	})
	if s := examined(t, replacing(target, emptyLog(9), wire.Snapshot{}, 5), dir, "replica-4/data"); s.base != nil {
		t.Errorf("the log is proven up to slot %d", s.Marked)
	}
}
