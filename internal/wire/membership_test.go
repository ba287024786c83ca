package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func handOver(from, to Membership, signers ...Replica) *EpochCertificate {
	certificate := &EpochCertificate{Mark{Claim: Claim{Epoch: from.Epoch, Point: Point{Slot: 9}, State: NoOp, Next: to.Encode()}}}
	for _, r := range signers {
		certificate.Signatures = append(certificate.Signatures, Signed{r, NewSigner(testKeys(int(r)), from.Config).Sign(&certificate.Claim)})
	}
	return certificate
}

func successor(m Membership, change func(*Membership)) Membership {
	m.Replicas = slices.Clone(m.Replicas)
	m.Epoch++
	change(&m)
	return m
}

func TestFollowNeedsAQuorumWithAPrivateReplicaIfThereIsOne(t *testing.T) {
	for _, c := range []struct {
		private, public int
		signers         []Replica
		enough          bool
	}{
		{2, 4, []Replica{1, 3, 4, 5}, true},
		{2, 4, []Replica{0, 1, 2}, false},
		{2, 4, []Replica{2, 3, 4, 5}, false},
		{2, 4, []Replica{0, 2, 3, 3}, false},
		{2, 4, []Replica{0, 2, 3, 6}, false},
		{2, 4, nil, false},
		{3, 0, []Replica{0, 2}, true},
		{3, 0, []Replica{0}, false},
		{0, 4, []Replica{1, 2, 3}, true},
		{0, 4, []Replica{1, 2}, false},
	} {
		m := testMembership(c.private, c.public)
		next := successor(m, func(m *Membership) { m.Auto = true })
		got, err := m.Follow(testKeys(0), handOver(m, next, c.signers...))
		if (err == nil) != c.enough || c.enough && !reflect.DeepEqual(got, next) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestFollowRefuses(t *testing.T) {
	m := testMembership(2, 4)
	next := successor(m, func(*Membership) {})
	to := func(change func(*Membership)) *EpochCertificate { return handOver(m, successor(m, change), 0, 1, 2, 3) }
	altered := func(change func(*EpochCertificate)) *EpochCertificate {
		certificate := handOver(m, next, 0, 1, 2, 3)
		change(certificate)
		return certificate
	}
	for _, c := range []struct {
		certificate *EpochCertificate
		want        string
	}{
		{handOver(next, next, 0, 1, 2, 3), "not the end"},
		{altered(func(l *EpochCertificate) { l.State = Digest{} }), "not the end"},
		{altered(func(l *EpochCertificate) { l.Next = testMembership(3, 0).Encode() }), "bad signature"},
		{altered(func(l *EpochCertificate) { l.Signatures[3].Signer = 4 }), "bad signature"},
		{to(func(m *Membership) { m.Epoch++ }), "cannot follow"},
		{to(func(m *Membership) { m.ID[0]++ }), "another cluster"},
		{to(func(m *Membership) { m.Sealed, m.Recovery[0], m.Keyring = true, 1, []byte{1} }), "fixed"},
		{to(func(m *Membership) { m.Replicas[3].Key[1]++; m.Replicas[4].Key[1]++; m.Replicas[5].Key[1]++ }), "at most 2 may"},
		{to(func(m *Membership) { m.Replicas[2].Trust = cluster.Private }), "cannot change clouds"},
		{to(func(m *Membership) { m.CheckpointBytes++ }), "fixed"},
		{to(func(m *Membership) { m.Clients = m.Operators }), "same key"},
	} {
		if _, err := m.Follow(testKeys(0), c.certificate); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// A membership that was accepted is written to the log, which must be able to read it back.
func TestAMembershipTooLargeForARecordIsRefused(t *testing.T) {
	m := testMembership(2, cluster.MaxReplicas-2)
	for i := range m.Replicas {
		m.Replicas[i].Address = fmt.Sprintf("%s%d:1", strings.Repeat("a", maxAddressBytes-8), i)
	}
	m.Clients, m.Operators = make([]cluster.PublicKey, maxKeys), make([]cluster.PublicKey, maxKeys)
	for i := range maxKeys {
		binary.BigEndian.PutUint32(m.Clients[i][:], uint32(1+i))
		binary.BigEndian.PutUint32(m.Operators[i][:], uint32(1+i+maxKeys))
	}
	if _, err := DecodeMembership(m.Encode()); !errors.Is(err, ErrMalformed) {
		t.Fatalf("%d bytes: %v", len(m.Encode()), err)
	}
}

func TestPosition(t *testing.T) {
	m := testMembership(2, 4)
	if r, found := m.Position(testKeys(4).Public()); r != 4 || !found {
		t.Errorf("replica 4 is at %d, %v", r, found)
	}
	if _, found := m.Position(m.Clients[0]); found {
		t.Error("a client has a position")
	}
}

func TestTheLastCheckpointMustOutliveACrashOfOneThatStays(t *testing.T) {
	m := testMembership(5, 0)
	m.Crash = 2
	next := successor(m, func(m *Membership) { m.Crash, m.Replicas = 1, m.Replicas[:3] })
	if _, err := m.Follow(testKeys(0), handOver(m, next, 0, 3, 4)); err == nil || !strings.Contains(err.Error(), "that stay") {
		t.Errorf("with one signer that stays: %v", err)
	}
	if _, err := m.Follow(testKeys(0), handOver(m, next, 0, 1, 4)); err != nil {
		t.Errorf("with two: %v", err)
	}
}
