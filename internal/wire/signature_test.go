package wire

import (
	"reflect"
	"slices"
	"testing"
)

func testStatements() map[string]Statement {
	proposal := *sample(new(Proposal), 0)
	return map[string]Statement{
		"Request":         requestStatement("request"),
		"TrustedPrepare":  TrustedPrepare(proposal),
		"Endorsement":     Endorsement(proposal),
		"StartViewChange": sample(new(StartViewChange), 0),
		"ViewChange":      sample(new(ViewChange), 0),
		"ViewHeader":      sample(new(ViewHeader), 0),
		"Claim":           sample(new(Claim), 0),
	}
}

func TestASignatureHoldsForOneKeyClusterEpochAndKind(t *testing.T) {
	signer := testSigner()
	key, otherCluster, otherEpoch := signer.Keys.Public(), signer, signer
	otherCluster.Cluster[15]++
	otherEpoch.Epoch++
	kinds := map[byte]bool{}
	for name, s := range testStatements() {
		signature := signer.Sign(s)
		if otherCluster.Verify(key, s, signature) || otherEpoch.Verify(key, s, signature) ||
			signer.Verify(testKeys(1).Public(), s, signature) || signer.Verify(key, s, Signature{}) {
			t.Errorf("%s verifies in another cluster or epoch, under another key, or unsigned", name)
		}
		for otherName, other := range testStatements() {
			if got := signer.Verify(key, other, signature); got != (name == otherName) {
				t.Errorf("a signature on %s, verified as %s: %v", name, otherName, got)
			}
		}
		kinds[signer.Message(s)[len(signingDomain)+len(signer.Cluster)+8]] = true
	}
	if len(kinds) != len(testStatements()) {
		t.Error("two statements share a kind")
	}
}

func TestASignatureCoversEveryFieldButItself(t *testing.T) {
	signer := testSigner()
	for name, s := range testStatements() {
		if reflect.TypeOf(s).Kind() != reflect.Pointer {
			continue
		}
		v := reflect.ValueOf(s).Elem()
		for i := range v.NumField() {
			field, before := v.Type().Field(i).Name, signer.Message(s)
			if v.Field(i).Type() == reflect.TypeFor[Snapshot]() {
				continue // the test of end marks covers it
			}
			v.Field(i).SetZero()
			if same := slices.Equal(signer.Message(s), before); same != (field == "Signature" || field == "Signed") {
				t.Errorf("%s.%s: covered is %v", name, field, !same)
			}
		}
	}
}

func TestOnlyRequestsAndPreparesGoUnsignedWithoutPublicReplicas(t *testing.T) {
	signer := NewSigner(testKeys(0), testMembership(3, 0).Config)
	for name, s := range testStatements() {
		if got := signer.Verify(signer.Keys.Public(), s, Signature{}); got != (name == "Request" || name == "TrustedPrepare") {
			t.Errorf("an unsigned %s is accepted: %v", name, got)
		}
	}
}

func TestEveryByteOfARequestIsSigned(t *testing.T) {
	signer, want := testSigner(), testRequest()
	want.Encoded = want.Sign(signer)
	got, err := ParseRequest(want.Encoded)
	if err != nil || !reflect.DeepEqual(got, want) || !got.Verify(signer) || len(got.Encoded) != RequestOverhead+len(want.Body) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for i := range want.Encoded {
		changed := slices.Clone(want.Encoded)
		changed[i] ^= 1
		if r, _ := ParseRequest(changed); r.Verify(signer) {
			t.Fatalf("the request verifies with byte %d changed", i)
		}
	}
	if r, err := ParseRequest(append(want.Encoded, 0)); err == nil || r.Verify(signer) {
		t.Fatal("a request with a byte after its end is accepted")
	}
}
