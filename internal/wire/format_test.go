package wire

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func upgraded(m Membership) Membership {
	return successor(m, func(m *Membership) { m.Format = cluster.Format2 })
}

func TestOnlyAClientFollowsAnAbridgedCertificate(t *testing.T) {
	first := testMembership(2, 4)
	next := upgraded(first)
	certificate, client := handOver(first, next, 0, 1, 2, 3), testKeys(200)
	for _, shown := range []*EpochCertificate{certificate, certificate.Abridged()} {
		if got, err := first.Follow(client, shown); err != nil || !reflect.DeepEqual(got, next.Abridged()) {
			t.Errorf("a client followed to %+v: %v", got, err)
		}
	}
	for _, other := range []Keys{testKeys(0), testKeys(3), testKeys(201), Ed25519(nil)} {
		if got, err := first.Follow(other, certificate); err != nil || !reflect.DeepEqual(got, next) {
			t.Errorf("a replica or an operator followed to %+v: %v", got, err)
		}
		if _, err := first.Follow(other, certificate.Abridged()); !errors.Is(err, ErrAbridged) {
			t.Errorf("an abridged certificate gave %v", err)
		}
	}
	if hasExtension(certificate.Abridged().Next) {
		t.Error("the first release could not read the abridged membership")
	}
}

func TestSignaturesCoverWhatAbridgingHides(t *testing.T) {
	first := upgraded(testMembership(2, 4))
	next := successor(first, func(*Membership) {})
	for name, change := range map[string]func(*EpochCertificate){
		"state":        func(l *EpochCertificate) { l.State[0]++ },
		"size":         func(l *EpochCertificate) { l.SizeBytes++ },
		"extension":    func(l *EpochCertificate) { l.Next[len(l.Next)-1]++ },
		"no extension": func(l *EpochCertificate) { l.Next = next.Abridged().Encode() },
	} {
		certificate := handOver(first, next, 0, 1, 2, 3)
		change(certificate)
		if _, err := first.Follow(testKeys(0), certificate); err == nil || !strings.Contains(err.Error(), "bad signature") {
			t.Errorf("another %s gave %v", name, err)
		}
	}
}

func TestAnAbridgedClaimIsNoVoteAndNoRecord(t *testing.T) {
	first := testMembership(2, 4)
	short := handOver(first, upgraded(first), 0, 1, 2, 3).Abridged()
	for _, m := range []Message{&MarkProof{short.Mark}, &MarkVote{Claim: short.Claim}} {
		if _, err := DecodeFrame(Frame{Message: m}.Encode()); !errors.Is(err, ErrMalformed) {
			t.Errorf("a %T gave %v", m, err)
		}
	}
	if _, err := DecodeRecord(Record{Fact: short}.Append(nil)); !errors.Is(err, ErrAbridged) {
		t.Errorf("a record gave %v", err)
	}
}

func TestAnOrderToUpgradeHasAKindThatTheFirstReleaseLacks(t *testing.T) {
	first := testMembership(2, 4)
	for kind, next := range map[RequestKind]Membership{RequestReconfigure: first, extendedOrder: upgraded(first)} {
		encoded := Request{Kind: RequestReconfigure, Body: next.Encode()}.Sign(testSigner())
		if r, err := ParseRequest(encoded); err != nil || r.Kind != RequestReconfigure || RequestKind(encoded[0]) != kind {
			t.Errorf("an order of format %v has kind %d, and reads as %d: %v", next.Format, encoded[0], r.Kind, err)
		}
		encoded[0] = byte(RequestReconfigure + extendedOrder - kind)
		if _, err := ParseRequest(encoded); !errors.Is(err, ErrMalformed) {
			t.Errorf("an order of format %v under the other kind gave %v", next.Format, err)
		}
	}
}

func TestTheFormatNeverGoesBackOrPastThisRelease(t *testing.T) {
	m := upgraded(testMembership(2, 4))
	for text, change := range map[string]func(*Membership){
		"cannot go back":  func(m *Membership) { m.Format = cluster.Format1 },
		"upgrade seemore": func(m *Membership) { m.Format = cluster.NewestFormat + 1 },
		"began":           func(m *Membership) { m.Founding.Format = cluster.Format2 },
	} {
		if _, err := m.Successor(successor(m, change).Encode()); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
}
