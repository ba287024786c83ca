package protocol

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A prune may take every record before the last Stable that belongs to no slot.
func TestWhatOutlivesAPrune(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion)
	s.commitEmpty(2)
	s.core.Learn(s.endOfEpoch(s.successor()))
	s.hear(s.newView(0, cluster.Dog), 0)
	s.hear(s.relayedStart(), 0)
	s.commitEmpty(2)
	s.hear(&wire.MarkProof{Mark: s.markAt(4, func(c *wire.Claim) { c.Start = 2 })}, 0)
	s.checkpoint(4, func(c *wire.Claim) { c.Start = 2 })
	want := s.recovery()
	last := 0
	for i, record := range s.log {
		if _, ok := record.Fact.(*wire.Stable); ok {
			last = i
		}
	}
	s.log = s.log[last:]
	got := s.recovery()
	got.history = want.history
	if !reflect.DeepEqual(got, want) || want.epoch != 2 || want.view == nil || want.promise.View != 2 || len(want.known) != 5 {
		t.Errorf("the rest of the log holds\n%+v, and the whole\n%+v", got, want)
	}
}

func TestARestartBindsAReplicaToItsVotes(t *testing.T) {
	for mode, vote := range map[cluster.Mode]string{cluster.Dog: "Accept", cluster.Peacock: "Endorse"} {
		s := soloIn(t, 3, mode)
		primary, first := s.core.view.Primary, s.prepare(1, s.write(0).Encoded)
		s.hear(first, primary)
		s.restart()
		s.hear(s.prepare(1, s.write(0).Encoded), primary)
		if s.wait(300 * milli); s.core.offered(1).offer.Digest != first.Digest || !strings.Contains(s.sentTo(4), vote) {
			t.Errorf("in %v a proxy is sent %q, and the offer is %+v", mode, s.sentTo(4), s.core.offered(1).offer)
		}
	}
}

func TestWhichFoldersAreRefused(t *testing.T) {
	for want, edit := range map[string]func(*solo){
		"does not say whose it is": func(s *solo) { s.log = s.log[1:] },
		"belongs to cluster":       func(s *solo) { s.config.Membership.ID[0]++ },
		"belongs to the replica":   func(s *solo) { s.config.Keys = testKeys(4) },
		"is from epoch 2":          func(s *solo) { s.log = append(s.log, wire.Record{Epoch: 2, Fact: &wire.Promise{}}) },
		"lacks the replica":        func(s *solo) { s.config.Membership.Replicas[5].Key[0]++ },
		"does not continue from": func(s *solo) {
			s.checkpoint(2)
			s.log = append(s.log, wire.Record{Epoch: 1, Fact: &wire.Committed{After: wire.Point{Slot: 2}}})
		},
		"is retired": func(s *solo) {
			s.core.Learn(s.endOfEpoch(s.without(3)))
			s.hear(s.core.span.retiring.certificate, 0, 1, 2)
		},
	} {
		s := soloIn(t, 3, cluster.Lion)
		edit(s)
		if _, err := New(s.config, s.recovery(), s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

// without is the next membership, in which a new key takes a replica's place.
func (s *solo) without(r wire.Replica) wire.Membership {
	next := s.successor()
	next.Replicas[r].ID, next.Replicas[r].Key = 50, testKeys(50).Public()
	return next
}

func TestARetiredReplicaStaysUntilMoreThanMayFailHaveTheCertificate(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion)
	end := s.endOfEpoch(s.without(3))
	s.hear(end, 0, 0, 1)
	s.core.Receive(2, wire.Frame{Incarnation: 1, Message: &wire.Heartbeat{}}) // from an earlier epoch
	s.sent = nil
	if s.wait(100 * milli); s.core.halted != nil || s.sentTo(4) != "1 EpochCertificate" {
		t.Fatalf("with two it has stopped with %v, and sends %q", s.core.halted, s.sentTo(4))
	}
	s.core.Receive(2, wire.Frame{Epoch: 2, Incarnation: 1, Message: &wire.Heartbeat{}})
	if s.settle(); s.core.halted == nil {
		t.Error("with three it goes on")
	}
}

func TestEvidenceFollowsACulpritIntoTheNextEpoch(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	s.core.Malformed(3)
	s.core.Malformed(5)
	s.core.Learn(s.endOfEpoch(s.without(3)))
	if status := s.core.Status(); status.Epoch != 2 || len(status.Evidence) != 1 || status.Peers[3].Caught || !status.Peers[5].Caught || status.Peers[0].Caught {
		t.Errorf("the replica stands at %+v", status)
	}
}

func TestWhatOfflineRecoveryBelievesOfADisk(t *testing.T) {
	spoil := func(signatures []wire.Signed) { signatures[0].Signature[0]++ }
	ends := func(s *solo, edit func(*wire.Claim)) []*wire.EpochCertificate {
		return []*wire.EpochCertificate{s.endOfEpoch(s.successor(), edit)}
	}
	at := func(n wire.Slot) func(*wire.Claim) { return func(c *wire.Claim) { c.Slot = n } }
	// The disk has a snapshot at slot 2, a mark at slot 4, and a certificate for slot 5.
	for name, tc := range map[string]struct {
		format cluster.Format
		forge  func(*Recovery)
		ends   func(*solo) []*wire.EpochCertificate
		want   string // an error
	}{
		"all of it":             {},
		"a forged snapshot":     {forge: func(r *Recovery) { spoil(r.stable.Checkpoint.Signatures) }, want: "on its snapshot"},
		"a mark for a snapshot": {forge: func(r *Recovery) { r.stable.Checkpoint = *r.mark }, want: "on its snapshot"},
		"a strange epoch":       {forge: func(r *Recovery) { r.stable.Checkpoint.Epoch = 7 }, want: "of epoch 7"},
		"a forged mark":         {forge: func(r *Recovery) { spoil(r.mark.Signatures) }, want: "on its mark"},
		"a forged certificate":  {forge: func(r *Recovery) { spoil(r.slots[5].certificate.Signatures) }, want: "for slot 5"},
		"one of no view": {want: "for slot 5", forge: func(r *Recovery) {
			// View -2 would be replica 0's.
			cert := r.slots[5].certificate
			cert.View = -2
			cert.Signatures[0].Signature = wire.Signer{Keys: testKeys(0), Cluster: cluster.ID{1}, Epoch: 1}.Sign(wire.TrustedPrepare(cert.Proposal))
		}},

		"the snapshot that ended the epoch": {ends: func(s *solo) []*wire.EpochCertificate {
			return ends(s, func(c *wire.Claim) { c.Point = s.markAt(2).Point })
		}},
		"one before it":                  {ends: func(s *solo) []*wire.EpochCertificate { return ends(s, at(3)) }},
		"one after it":                   {ends: func(s *solo) []*wire.EpochCertificate { return ends(s, at(1)) }, want: "after epoch 1 had ended"},
		"another at that slot":           {ends: func(s *solo) []*wire.EpochCertificate { return ends(s, at(2)) }, want: "after epoch 1 had ended"},
		"one at the slot of an end mark": {format: cluster.Format2, ends: func(s *solo) []*wire.EpochCertificate { return ends(s, s.endMark(2, 1)) }},
		"an unsigned base":               {format: cluster.Format2, forge: func(r *Recovery) { r.stable.Checkpoint.Signatures = nil }, ends: func(s *solo) []*wire.EpochCertificate { return ends(s, s.endMark(4, 2)) }},
		"format 1 has no bases":          {forge: func(r *Recovery) { r.stable.Checkpoint.Signatures = nil }, ends: func(s *solo) []*wire.EpochCertificate { return ends(s, at(3)) }, want: "on its snapshot"},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 3, cluster.Lion, func(c *Config) { c.Membership.Format = tc.format })
			s.checkpoint(2)
			s.commitEmpty(2)
			s.hear(&wire.MarkProof{Mark: s.markAt(4)}, 2)
			s.hear(s.prepare(5, s.write(0).Encoded), 0)
			past, offline := s.recovery(), NewOfflineRecovery(s.core.members, testKeys(soloOperator), s.config.Limits)
			if tc.forge != nil {
				tc.forge(past)
			}
			if tc.ends != nil {
				if s.must(offline.Follow(tc.ends(s))); offline.Membership().Epoch != 2 {
					t.Fatal("the epoch has not ended")
				}
			}
			m, err := offline.ViewChange(past)
			if (err != nil) != (tc.want != "") || err != nil && !strings.Contains(err.Error(), tc.want) {
				t.Fatalf("got %v, want an error with %q", err, tc.want)
			}
			// Votes of an epoch that has ended are void.
			if current := tc.ends == nil; err == nil && (current != (len(m.Certificates) == 1) || current && m.Mark.Slot != 4) {
				t.Errorf("it shows %+v", m)
			}
		})
	}
}

// endMark makes a claim the end of the epoch at a slot, on the snapshot at another.
func (s *solo) endMark(n, base wire.Slot) func(*wire.Claim) {
	return func(c *wire.Claim) {
		snapshot := s.markAt(base, asCheckpoint)
		c.Point, c.State, c.SizeBytes, c.Base = s.markAt(n).Point, wire.Digest{}, 0, snapshot.Snapshot()
	}
}

func TestOfflineRecoveryRefusesTwoEndsOfOneEpoch(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion, inFormat2)
	same, other := s.successor(), s.without(5)
	for name, tc := range map[string]struct {
		ends    []*wire.EpochCertificate
		refused bool
	}{
		"two bases":       {[]*wire.EpochCertificate{s.endOfEpoch(same, s.endMark(4, 1)), s.endOfEpoch(same, s.endMark(4, 2))}, false},
		"two slots":       {[]*wire.EpochCertificate{s.endOfEpoch(same, s.endMark(4, 1)), s.endOfEpoch(same, s.endMark(5, 1))}, true},
		"two memberships": {[]*wire.EpochCertificate{s.endOfEpoch(same, s.endMark(4, 1)), s.endOfEpoch(other, s.endMark(4, 1))}, true},
		"two states":      {[]*wire.EpochCertificate{s.endOfEpoch(same), s.endOfEpoch(same, func(c *wire.Claim) { c.State[0]++ })}, true},
		"one is unsigned": {[]*wire.EpochCertificate{s.endOfEpoch(same), {Mark: wire.Mark{Claim: s.endOfEpoch(other).Claim}}}, false},
	} {
		offline := NewOfflineRecovery(s.core.members, testKeys(soloOperator), s.config.Limits)
		if err := offline.Follow(tc.ends); (err != nil) != tc.refused {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWhichSnapshotAnEndMarkProves(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion, inFormat2)
	offline := NewOfflineRecovery(s.core.members, testKeys(soloOperator), s.config.Limits)
	snapshots := []wire.Mark{{}, s.markAt(2, asCheckpoint), s.markAt(3, asCheckpoint), s.markAt(9, asCheckpoint, func(c *wire.Claim) { c.Epoch = 2 })}
	unproven := func(m wire.Mark) bool { return !offline.Proves(m) }
	if slices.ContainsFunc(snapshots, unproven) {
		t.Error("one is in doubt while no key is retired")
	}
	s.must(offline.Follow([]*wire.EpochCertificate{s.endOfEpoch(s.successor(), s.endMark(4, 2))}))
	if doubted := slices.DeleteFunc(snapshots, offline.Proves); len(doubted) != 1 || doubted[0].Slot != 3 {
		t.Errorf("in doubt are %+v", doubted)
	}
}

// A new member whose folder lacks the certificate learns where its epoch starts from the first mark.
func TestANewMemberSignsNothingUntilItKnowsItsEpochsStart(t *testing.T) {
	s := newSolo(t, 3, inFormat2, func(c *Config) { c.Membership.Epoch = 2 })
	s.commitEmpty(soloMarkInterval)
	s.core.Snapshotted(s.markAt(2).Point, wire.NoOp, 1)
	order := s.request(soloOperator, wire.RequestReconfigure, s.successor().Encode()).Encoded
	s.hear(commitOf(soloMarkInterval+1, wire.Hash(order)), 0)
	s.answerFetches(300*milli, func(wire.Replica, wire.Item) []byte { return order })
	own := &s.core.markVotes[3]
	if !s.core.ended() || len(slices.Concat(own[:]...)) > 0 {
		t.Fatalf("ended is %t, and it has signed %+v", s.core.ended(), own)
	}
	s.hear(&wire.MarkProof{Mark: s.markAt(1, func(c *wire.Claim) { c.Start = 1 })}, 0)
	if ends := own[endVotes]; len(ends) == 0 || ends[0].Start != 1 {
		t.Errorf("it has %d votes to end the epoch, and none from its start", len(ends))
	}
}

func TestWhatIsOffSiteStaysSoWhileItRestsOnTheSameDisks(t *testing.T) {
	s := newSolo(t, 1)
	grown := s.successor()
	grown.Replicas = append(grown.Replicas, s.without(5).Replicas[5])
	for name, tc := range map[string]struct {
		next wire.Membership
		want wire.Slot
	}{
		"the same members":      {s.successor(), 7},
		"a private one leaves":  {s.without(0), 7},
		"a public one leaves":   {s.without(5), 0},
		"more disks are needed": {grown, 0},
	} {
		o := offSite{7}
		if o.carryOver(s.core.members, tc.next); o.slot != tc.want {
			t.Errorf("%s: slot %d is off site", name, o.slot)
		}
	}
}

func TestAFolderIsUnusedUntilItsFirstViewOrCommit(t *testing.T) {
	committed := newSolo(t, 1)
	committed.commitEmpty(1)
	for i, s := range []*solo{newSolo(t, 1), soloIn(t, 1, cluster.Lion), committed} {
		if h, err := s.recovery().Holdings(); err != nil || h.Unused != (i == 0) {
			t.Errorf("folder %d holds %+v: %v", i, h, err)
		}
	}
}
