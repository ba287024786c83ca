package backup

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// emptyLog returns the point after so many empty batches, as stoppedCluster commits them.
func emptyLog(slots wire.Slot) (at wire.Point) {
	for at.Slot < slots {
		at = wire.Point{Slot: at.Slot + 1, Hash: at.Hash.Extend(wire.Hash(nil))}
	}
	return at
}

// replacing returns a chain whose first epoch ends at a point, where these replicas get new keys.
func replacing(target *Target, end wire.Point, base wire.Snapshot, ids ...int) Trusted {
	next := target.members
	next.Epoch, next.Replicas = next.Epoch+1, slices.Clone(next.Replicas)
	for _, id := range ids {
		next.Replicas[id].Key[0]++
	}
	mark := target.sign(wire.Claim{Point: end, Next: next.Encode(), Base: base})
	return Trusted{target.Config(), []*wire.EpochCertificate{{Mark: mark}}}
}

// signedBy returns a mark with only these replicas' signatures.
func signedBy(target *Target, claim wire.Claim, ids ...int) wire.Mark {
	mark := target.sign(claim)
	mark.Signatures = slices.DeleteFunc(mark.Signatures, func(s wire.Signed) bool { return !slices.Contains(ids, int(s.Signer)) })
	return mark
}

// amend adds facts to a replica's log.
func amend(t *testing.T, dir string, id int, facts func(*journal.Journal) []wire.Fact) {
	j, _, err := journal.Open(storage.OS(), filepath.Join(dir, fmt.Sprint("replica-", id), "data"), wire.Identity{}, 0, journal.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, fact := range facts(j) {
		j.Append(wire.Record{Epoch: 1, Fact: fact})
	}
	_, err = j.Flush()
	if err = errors.Join(err, j.Close()); err != nil {
		t.Fatal(err)
	}
}

// addSlot commits an empty fourth slot in a replica's log, under a mark with these signers.
func addSlot(t *testing.T, dir string, target *Target, id int, signers ...int) {
	amend(t, dir, id, func(*journal.Journal) []wire.Fact {
		return []wire.Fact{&wire.Committed{After: emptyLog(3), Digest: wire.Hash(nil)}, new(signedBy(target, wire.Claim{Point: emptyLog(4)}, signers...))}
	})
}

// addSnapshot gives a replica a stable snapshot of slot 2 with these signers.
func addSnapshot(t *testing.T, dir string, target *Target, id int, signers ...int) wire.Snapshot {
	claim := wire.Claim{Point: emptyLog(2)}
	amend(t, dir, id, func(j *journal.Journal) []wire.Fact {
		var err error
		claim.State, claim.SizeBytes, err = j.WriteSnapshot(claim.Slot, strings.NewReader("state"))
		if err != nil {
			t.Fatal(err)
		}
		return []wire.Fact{&wire.Stable{Checkpoint: signedBy(target, claim, signers...), Floor: claim.Slot}}
	})
	return wire.Snapshot{Point: claim.Point, State: claim.State, SizeBytes: claim.SizeBytes}
}

func TestARetiredReplicasLogIsTakenAsFarAsItIsProven(t *testing.T) {
	for name, test := range map[string]struct {
		retired []int // the first one's folder is given, and has four slots
		signers []int // of its mark on the fourth
		end     wire.Point
		want    wire.Slot
		leftOut string
	}{
		"the epoch's end proves it":          {retired: []int{5}, signers: []int{5}, end: emptyLog(4), want: 4},
		"a private member has signed":        {retired: []int{5}, signers: []int{0}, end: emptyLog(9), want: 4},
		"two public members have signed":     {retired: []int{5}, signers: []int{2, 3}, end: emptyLog(9), want: 4},
		"a private replica's own word":       {retired: []int{0}, signers: []int{0}, end: emptyLog(9), want: 4},
		"two retired keys have signed":       {retired: []int{5, 4}, signers: []int{4, 5}, end: emptyLog(9), leftOut: "only retired keys"},
		"it and one liar have signed":        {retired: []int{5}, signers: []int{4, 5}, end: emptyLog(9), leftOut: "only retired keys"},
		"a retired private key has signed":   {retired: []int{5, 0}, signers: []int{0}, end: emptyLog(9), leftOut: "only retired keys"},
		"the epoch ended on another log":     {retired: []int{0}, signers: []int{0}, end: wire.Point{Slot: 4}, leftOut: "its log differs"},
		"it goes on after it was retired":    {retired: []int{0}, signers: []int{0}, end: emptyLog(3), leftOut: "goes on past slot 3"},
		"a public one goes on after the end": {retired: []int{5}, signers: []int{5}, end: emptyLog(3), leftOut: "goes on past slot 3"},
	} {
		dir, target := stoppedCluster(t)
		addSlot(t, dir, target, test.retired[0], test.signers...)
		s := examined(t, replacing(target, test.end, wire.Snapshot{}, test.retired...), dir, fmt.Sprint("replica-", test.retired[0]))
		err := s.Sources[0].Err
		if s.Last != test.want || (err == nil) != (test.leftOut == "") || !strings.Contains(fmt.Sprint(err), test.leftOut) || s.Coverage().Complete() {
			t.Errorf("%s: the log goes to slot %d, the folder is left out for %v, and the promise is %+v", name, s.Last, err, s.Coverage())
		}
	}
}

func TestARetiredReplicaCannotMakeUpAMark(t *testing.T) {
	for name, forge := range map[string]func(*Target) wire.Mark{
		"a true mark on another log": func(target *Target) wire.Mark { return signedBy(target, wire.Claim{Point: wire.Point{Slot: 3}}, 0) },
		"its signature under another name": func(target *Target) wire.Mark {
			mark := signedBy(target, wire.Claim{Point: emptyLog(3)}, 5)
			mark.Signatures[0].Signer = 0
			return mark
		},
	} {
		dir, target := stoppedCluster(t)
		amend(t, dir, 5, func(*journal.Journal) []wire.Fact { return []wire.Fact{new(forge(target))} })
		if s := examined(t, replacing(target, emptyLog(9), wire.Snapshot{}, 5), dir, "replica-5"); !errors.Is(s.Sources[0].Err, errRetiredLog) {
			t.Errorf("%s: the log goes to slot %d, and the folder is left out for %v", name, s.Last, s.Sources[0].Err)
		}
	}
}

func TestARetiredReplicasSnapshotNeedsMoreThanRetiredKeys(t *testing.T) {
	for name, test := range map[string]struct {
		id              int // replicas 0 and 5 are retired
		signers         []int
		named, unproven bool
		leftOut         error
	}{
		"the epoch's end names it":  {id: 5, named: true},
		"a member has signed":       {id: 5, signers: []int{1}},
		"retired keys have signed":  {id: 5, signers: []int{0, 5}, leftOut: errRetiredSnapshot},
		"a private one's own word":  {id: 0, signers: []int{0}, unproven: true},
		"a private one's, if named": {id: 0, signers: []int{0}, named: true},
	} {
		dir, target := stoppedCluster(t)
		base := addSnapshot(t, dir, target, test.id, test.signers...)
		if !test.named {
			base = wire.Snapshot{}
		}
		s := examined(t, replacing(target, emptyLog(3), base, 0, 5), dir, fmt.Sprint("replica-", test.id))
		if !errors.Is(s.Sources[0].Err, test.leftOut) || s.unproven != test.unproven {
			t.Errorf("%s: left out for %v, and unproven is %v", name, s.Sources[0].Err, s.unproven)
		}
	}
}

// A retired replica may have been hijacked, and so may one that is still a member.
func TestARetiredReplicaDoesNotBackUpALiar(t *testing.T) {
	dir, target := stoppedCluster(t)
	for _, id := range []int{4, 5} {
		addSlot(t, dir, target, id, 2, 3)
	}
	s := examined(t, replacing(target, emptyLog(9), wire.Snapshot{}, 5), dir, "replica-4", "replica-5")
	if s.Sources[1].Err != nil || s.Sources[0].proven != 0 {
		t.Errorf("the member's log is proven up to slot %d, and the retired folder is left out for %v", s.Sources[0].proven, s.Sources[1].Err)
	}

	addSnapshot(t, dir, target, 4, 4)
	addSnapshot(t, dir, target, 0, 0)
	if s := examined(t, replacing(target, emptyLog(4), wire.Snapshot{}, 0), dir, "replica-4", "replica-0"); s.Sources[1].Err != nil || !s.unproven {
		t.Errorf("unproven is %v, and the retired folder is left out for %v", s.unproven, s.Sources[1].Err)
	}
}

func TestARetiredReplicaCannotHaveAMemberLeftOut(t *testing.T) {
	dir, target := stoppedCluster(t)
	s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, 5), dir, "replica-1", "replica-5")
	member, retired := &s.Sources[0], &s.Sources[1]
	retired.folder.Peers = []wire.PeerIncarnation{{Key: member.folder.Identity.Key, Incarnation: 8}}
	if s.leaveOutEmptied(); member.Err != nil || retired.Err != nil {
		t.Errorf("the member is left out for %v, and the retired replica for %v", member.Err, retired.Err)
	}
}

// The members lag behind the epoch's start, so they have voted for nothing in it.
func TestARetiredReplicaSuppliesTheLogButStandsInForNoMember(t *testing.T) {
	dir, target := stoppedCluster(t)
	addSlot(t, dir, target, 5, 5)
	trusted := replacing(target, emptyLog(4), wire.Snapshot{}, 5)
	for _, test := range []struct {
		folders  []string
		complete bool
	}{
		{[]string{"replica-5", "replica-0", "replica-2", "replica-3", "replica-4"}, true},
		{[]string{"replica-5", "replica-2", "replica-3", "replica-4"}, false},
	} {
		if s := examined(t, trusted, dir, test.folders...); s.Last != 4 || s.Coverage().Complete() != test.complete {
			t.Errorf("from %v, the log goes to slot %d: %+v", test.folders, s.Last, s.Coverage())
		}
	}
}

func TestARetiredKeyIsOfferedOnlyForItsOwnEpochs(t *testing.T) {
	dir, target := stoppedCluster(t)
	s := examined(t, replacing(target, emptyLog(3), wire.Snapshot{}, 0), dir, "replica-0")
	if key := s.PrivateKey(); key == nil || s.membershipFor(wire.Ed25519(key)).Epoch != 1 {
		t.Error("the retired key does not open its own epoch's keyring")
	}
	if s.Last++; s.PrivateKey() != nil {
		t.Error("the retired key is offered for a later epoch")
	}
}
