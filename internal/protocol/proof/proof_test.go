package proof

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

const window = 4

func keys(r wire.Replica) wire.Ed25519 {
	return wire.Ed25519(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(r)}, ed25519.SeedSize)))
}

// members has private replicas 0 and 1, and public ones 2 to 6, of which one may lie.
func members() wire.Membership {
	m := wire.Membership{Config: cluster.Config{Epoch: FirstEpoch, Crash: 1, Byzantine: 1}}
	for r := range wire.Replica(7) {
		m.Replicas = append(m.Replicas, cluster.Replica{ID: int(r), Trust: cluster.Public, Key: keys(r).Public()})
	}
	m.Replicas[0].Trust, m.Replicas[1].Trust = cluster.Private, cluster.Private
	return m
}

func sign(statement wire.Statement, signers ...wire.Replica) (signatures []wire.Signed) {
	for _, r := range signers {
		signatures = append(signatures, wire.Signed{Signer: r, Signature: wire.NewSigner(keys(r), members().Config).Sign(statement)})
	}
	return signatures
}

func prepared(view wire.View, slot wire.Slot, digest byte) wire.Certificate {
	p := wire.Proposal{View: view, Slot: slot, Digest: wire.Digest{digest}}
	return wire.Certificate{Proposal: p, Signatures: sign(wire.TrustedPrepare(p), wire.Replica(view%2))}
}

func markAt(slot wire.Slot, signers ...wire.Replica) wire.Mark {
	claim := wire.Claim{Epoch: FirstEpoch, Point: wire.Point{Slot: slot}}
	return wire.Mark{Claim: claim, Signatures: sign(&claim, signers...)}
}

func TestMarks(t *testing.T) {
	for _, c := range []struct {
		name          string
		signers       []wire.Replica
		sealed, valid bool
	}{
		{"one private replica", []wire.Replica{1}, false, true},
		{"m+1 public ones", []wire.Replica{2, 3}, false, true},
		{"m public ones", []wire.Replica{2}, false, false},
		{"one of them twice", []wire.Replica{2, 2}, false, false},
		{"a stranger", []wire.Replica{2, 9}, false, false},
		{"witnesses, who cannot know the state", []wire.Replica{2, 3, 4}, true, false},
	} {
		m, claim := members(), wire.Claim{Epoch: FirstEpoch, Point: wire.Point{Slot: 8}, State: wire.Digest{1}}
		m.Sealed = c.sealed
		if got := NewVerifier(m, keys(0), window).Mark(&wire.Mark{Claim: claim, Signatures: sign(&claim, c.signers...)}); got != c.valid {
			t.Errorf("%s: valid is %v", c.name, got)
		}
	}
}

func TestCertificates(t *testing.T) {
	p := wire.Proposal{View: 3, Slot: 5}
	endorsed := func(change func(*wire.ViewHeader), headerBy wire.Replica, by ...wire.Replica) wire.Certificate {
		header := &wire.ViewHeader{View: 3, Cause: wire.CauseStart, Policy: wire.Policy{Mode: cluster.Peacock}, Proxies: wire.Range(2, 6), FirstFree: 5}
		change(header)
		header.Signature = sign(header, headerBy)[0].Signature
		return wire.Certificate{Proposal: p, Header: header, Signatures: sign(wire.Endorsement(p), by...)}
	}
	same := func(*wire.ViewHeader) {}
	for _, c := range []struct {
		name  string
		cert  wire.Certificate
		valid bool
	}{
		{"the leader's PREPARE", prepared(3, 5, 0), true},
		{"another private replica's", wire.Certificate{Proposal: p, Signatures: sign(wire.TrustedPrepare(p), 0)}, false},
		{"2m+1 proxies", endorsed(same, 1, 2, 3, 4), true},
		{"2m proxies", endorsed(same, 1, 2, 3), false},
		{"2m proxies and a spare", endorsed(same, 1, 2, 3, 6), false},
		{"a header that a liar signed", endorsed(same, 2, 2, 3, 4), false},
		{"another view's header", endorsed(func(h *wire.ViewHeader) { h.View = 1 }, 1, 2, 3, 4), false},
		{"a view of Dog", endorsed(func(h *wire.ViewHeader) { h.Policy.Mode = cluster.Dog }, 1, 2, 3, 4), false},
		{"an inherited slot", endorsed(func(h *wire.ViewHeader) { h.FirstFree = 6 }, 1, 2, 3, 4), false},
	} {
		if got := NewVerifier(members(), keys(0), window).Certificate(&c.cert); got != c.valid {
			t.Errorf("%s: valid is %v", c.name, got)
		}
	}
}

func TestViewChanges(t *testing.T) {
	forged := prepared(1, 9, 1)
	forged.Digest[0]++
	for _, c := range []struct {
		name  string
		mark  wire.Mark
		certs []wire.Certificate
		valid bool
	}{
		{"nothing yet", Genesis(), nil, true},
		{"a whole window", markAt(8, 0), []wire.Certificate{prepared(1, 9, 1), prepared(0, 12, 1)}, true},
		{"past the window", markAt(8, 0), []wire.Certificate{prepared(1, 13, 1)}, false},
		{"one slot twice", markAt(8, 0), []wire.Certificate{prepared(0, 9, 1), prepared(1, 9, 2)}, false},
		{"from the view that is to come", markAt(8, 0), []wire.Certificate{prepared(2, 9, 1)}, false},
		{"a forged certificate", markAt(8, 0), []wire.Certificate{forged}, false},
		{"a liar's own mark", markAt(8, 2), nil, false},
	} {
		if got := NewVerifier(members(), keys(0), window).ViewChange(&wire.ViewChange{View: 2, Mark: c.mark, Certificates: c.certs}); got != c.valid {
			t.Errorf("%s: valid is %v", c.name, got)
		}
	}
}

func TestInherit(t *testing.T) {
	shows := func(mark wire.Slot, certs ...wire.Certificate) wire.ViewChange {
		return wire.ViewChange{Mark: markAt(mark), Certificates: certs}
	}
	for _, c := range []struct {
		name  string
		shown []wire.ViewChange
		base  wire.Slot
		want  []wire.Digest
	}{
		{"the highest view wins", []wire.ViewChange{shows(0, prepared(0, 1, 1)), shows(0, prepared(2, 1, 2)), shows(0, prepared(1, 1, 3))}, 0, []wire.Digest{{2}}},
		{"a gap gets a no-op", []wire.ViewChange{shows(0, prepared(0, 2, 1))}, 0, []wire.Digest{wire.NoOp, {1}}},
		{"the highest mark settles what is below it", []wire.ViewChange{shows(2, prepared(0, 4, 1), prepared(0, 5, 2)), shows(4)}, 4, []wire.Digest{{2}}},
	} {
		if base, got := Inherit(c.shown, window); base.Slot != c.base || !slices.Equal(got, c.want) {
			t.Errorf("%s: %v after slot %d", c.name, got, base.Slot)
		}
	}
}
