package wire

import (
	"bytes"
	"testing"
)

func TestADraftIsTheSignedRequestButForTheSignature(t *testing.T) {
	signer, request := testSigner(), testRequest()
	request.Author, request.Body = signer.Keys.Public(), nil
	draft := NewDraft(3, 300)
	for _, op := range [][]byte{{}, bytes.Repeat([]byte{7}, 299), {1}} {
		draft.Add(op)
		request.Body = AppendOperation(request.Body, op)
	}
	bundle, encoded, signed := draft.Bundle(), draft.Unsigned(request), request.Sign(signer)
	got, err := ParseRequest(encoded)
	if err != nil || !got.Unsigned() || got.Verify(signer) {
		t.Fatalf("the draft is unreadable (%v), or passes for signed", err)
	}
	if end := len(signed) - len(Signature{}); !bytes.Equal(encoded[:end], signed[:end]) || &got.Body[0] != &bundle[0] {
		t.Errorf("the draft is %x, or a copy; signed it is %x", encoded, signed)
	}
	if got, _ = ParseRequest(signed); got.Unsigned() {
		t.Error("a signed request passes for unsigned")
	}
}
