package wire

import (
	"reflect"
	"strings"
	"testing"
)

func endMark(from, to Membership) *EpochCertificate {
	base := Snapshot{Point: Point{Slot: 4, Hash: Digest{4}}, State: Digest{5}, SizeBytes: 6}
	certificate := &EpochCertificate{Mark{Claim: Claim{Epoch: from.Epoch, Point: Point{Slot: 9}, Next: to.Encode(), Base: base}}}
	for r := range Range(0, 4).All() {
		certificate.Signatures = append(certificate.Signatures, Signed{r, NewSigner(testKeys(int(r)), from.Config).Sign(&certificate.Claim)})
	}
	return certificate
}

func TestAnEndMarkEndsAnEpochFromFormat2On(t *testing.T) {
	first := testMembership(2, 4)
	second := upgraded(first)
	third := successor(second, func(*Membership) {})
	if _, err := first.Follow(testKeys(0), endMark(first, second)); err == nil {
		t.Error("an end mark ended an epoch of format 1")
	}
	frame, err := DecodeFrame(Frame{Message: endMark(second, third)}.Encode())
	certificate, _ := frame.Message.(*EpochCertificate)
	if err != nil || !reflect.DeepEqual(certificate, endMark(second, third)) {
		t.Fatalf("it decodes as %+v, %v", certificate, err)
	}
	if got, err := second.Follow(testKeys(0), certificate); err != nil || !reflect.DeepEqual(got, third) {
		t.Errorf("a replica followed to %+v: %v", got, err)
	}
	// A client of the first release takes only a checkpoint, and knows only format 1.
	if got, err := second.Abridged().Follow(testKeys(200), certificate.Abridged()); err != nil || !certificate.Abridged().IsCheckpoint() || got.Epoch != third.Epoch {
		t.Errorf("a client followed to %+v: %v", got, err)
	}
	for name, change := range map[string]func(*Snapshot){
		"slot": func(s *Snapshot) { s.Slot++ }, "hash": func(s *Snapshot) { s.Hash[0]++ },
		"state": func(s *Snapshot) { s.State[0]++ }, "size": func(s *Snapshot) { s.SizeBytes++ },
	} {
		certificate := endMark(second, third)
		change(&certificate.Base)
		if _, err := second.Follow(testKeys(0), certificate); err == nil || !strings.Contains(err.Error(), "bad signature") {
			t.Errorf("a base with another %s gave %v", name, err)
		}
	}
}
