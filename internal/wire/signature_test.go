package wire

import (
	"reflect"
	"slices"
	"testing"
)

func testStatements() map[string]Statement {
	proposal := *sample(new(Proposal), 0)
	return map[string]Statement{
		"Request":        requestStatement("request"),
		"TrustedPrepare": TrustedPrepare(proposal),
		"Endorsement":    Endorsement(proposal),
		"ModeChange":     sample(new(ModeChange), 0),
		"ViewChange":     sample(new(ViewChange), 0),
		"ViewHeader":     sample(new(ViewHeader), 0),
		"Claim":          sample(new(Claim), 0),
	}
}

func TestASignatureHoldsForOneKeyClusterEpochAndKind(t *testing.T) {
	notary := testNotary()
	key, otherCluster, otherEpoch := notary.Keys.Public(), notary, notary
	otherCluster.Cluster[15]++
	otherEpoch.Epoch++
	kinds := map[byte]bool{}
	for name, s := range testStatements() {
		signature := notary.Sign(s)
		if otherCluster.Verify(key, s, signature) || otherEpoch.Verify(key, s, signature) ||
			notary.Verify(testKeys(1).Public(), s, signature) || notary.Verify(key, s, Signature{}) {
			t.Errorf("%s verifies in another cluster or epoch, under another key, or unsigned", name)
		}
		for otherName, other := range testStatements() {
			if got := notary.Verify(key, other, signature); got != (name == otherName) {
				t.Errorf("a signature on %s, verified as %s: %v", name, otherName, got)
			}
		}
		kinds[notary.Message(s)[len(signingDomain)+len(notary.Cluster)+8]] = true
	}
	if len(kinds) != len(testStatements()) {
		t.Error("two statements share a kind")
	}
}

func TestASignatureCoversEveryFieldButItself(t *testing.T) {
	notary := testNotary()
	for name, s := range testStatements() {
		if reflect.TypeOf(s).Kind() != reflect.Pointer {
			continue
		}
		v := reflect.ValueOf(s).Elem()
		for i := range v.NumField() {
			field, before := v.Type().Field(i).Name, notary.Message(s)
			v.Field(i).SetZero()
			if same := slices.Equal(notary.Message(s), before); same != (field == "Signature" || field == "Signed") {
				t.Errorf("%s.%s: covered is %v", name, field, !same)
			}
		}
	}
}

func TestOnlyRequestsAndPreparesGoUnsignedWithoutPublicReplicas(t *testing.T) {
	notary := NewNotary(testKeys(0), testMembership(3, 0).Config)
	for name, s := range testStatements() {
		if got := notary.Verify(notary.Keys.Public(), s, Signature{}); got != (name == "Request" || name == "TrustedPrepare") {
			t.Errorf("an unsigned %s is accepted: %v", name, got)
		}
	}
}

func TestEveryByteOfARequestIsSigned(t *testing.T) {
	notary, want := testNotary(), testRequest()
	want.Encoded = want.Sign(notary)
	got, err := ParseRequest(want.Encoded)
	if err != nil || !reflect.DeepEqual(got, want) || !got.Verify(notary) || len(got.Encoded) != RequestOverhead+len(want.Body) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for i := range want.Encoded {
		changed := slices.Clone(want.Encoded)
		changed[i] ^= 1
		if r, _ := ParseRequest(changed); r.Verify(notary) {
			t.Fatalf("the request verifies with byte %d changed", i)
		}
	}
	if r, err := ParseRequest(append(want.Encoded, 0)); err == nil || r.Verify(notary) {
		t.Fatal("a request with a byte after its end is accepted")
	}
}
