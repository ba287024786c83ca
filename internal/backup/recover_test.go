package backup

import (
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// An epoch has ended at slot 30 with its base at slot 10. Its retired keys can still sign a snapshot at slot 20.
func TestASnapshotOfAnEndedEpochNeedsMoreThanItsSignatures(t *testing.T) {
	dir := t.TempDir()
	if _, err := cluster.Init(dir, cluster.Spec{Private: []string{"a:1"}}); err != nil {
		t.Fatal(err)
	}
	signer, err := cluster.Open(filepath.Join(dir, "replica-0"))
	if err != nil {
		t.Fatal(err)
	}
	first := wire.Membership{Config: signer.Config}
	next := first
	next.Epoch++
	end := wire.Claim{Epoch: 1, Point: wire.Point{Slot: 30}, Next: next.Encode(), Base: wire.Snapshot{Point: wire.Point{Slot: 10}, State: wire.Digest{10}}}
	signature := wire.NewSigner(wire.Ed25519(signer.Key), signer.Config).Sign(&end)
	rules := protocol.NewOfflineRecovery(first, wire.Ed25519(nil), protocol.DefaultLimits())
	if err := rules.Follow([]*wire.EpochCertificate{{Mark: wire.Mark{Claim: end, Signatures: []wire.Signed{{Signature: signature}}}}}); err != nil {
		t.Fatal(err)
	}
	folder := func(replica int, epoch uint64, at wire.Slot) Source {
		claim := wire.Claim{Epoch: epoch, Point: wire.Point{Slot: at}, State: wire.Digest{byte(at)}}
		holdings := protocol.Holdings{Checkpoint: wire.Mark{Claim: claim}}
		for n := at + 1; n <= 30; n++ {
			holdings.Log = append(holdings.Log, wire.Digest{byte(n)})
		}
		return Source{Replica: replica, proven: 30, owner: &cluster.PublicKey{byte(replica)}, folder: &Folder{Holdings: holdings}}
	}
	for name, test := range map[string]struct {
		sources []Source
		want    wire.Slot // 0 if none is proven
	}{
		"one folder's word":           {[]Source{folder(2, 1, 20), folder(3, 1, 10)}, 10},
		"one folder given twice":      {[]Source{folder(2, 1, 20), folder(2, 1, 20)}, 0},
		"more folders than may lie":   {[]Source{folder(2, 1, 20), folder(3, 1, 20), folder(4, 1, 10)}, 20},
		"the next epoch's signatures": {[]Source{folder(2, 2, 20), folder(3, 1, 10)}, 20},
	} {
		members := wire.Membership{Config: cluster.Config{Byzantine: 1}}
		s := &Recovery{Membership: members, Sources: test.sources, base: test.sources[0].folder, Marked: 30}
		if s.chooseSnapshot(test.sources, rules); s.unproven || test.want == 0 {
			if s.unproven != (test.want == 0) {
				t.Errorf("%s: unproven is %v", name, s.unproven)
			}
			continue
		}
		if log := s.log(); s.snapshot.Checkpoint.Slot != test.want || len(log) != int(30-test.want) || log[0][0] != byte(test.want+1) || log[len(log)-1][0] != 30 {
			t.Errorf("%s: the snapshot is at slot %d, and %d slots follow", name, s.snapshot.Checkpoint.Slot, len(log))
		}
	}
}
