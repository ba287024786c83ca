package wire

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func TestRoundTrips(t *testing.T) {
	for variant := range 30 {
		for _, m := range messages.samples(variant) {
			want := Frame{Epoch: 3, Incarnation: 4, Message: m}
			if got, err := DecodeFrame(want.Encode()); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%T, variant %d: %v\n got %+v\nwant %+v", m, variant, err, got.Message, m)
			}
			if head, tail := want.EncodeParts(); !bytes.Equal(append(head, tail...), want.Encode()) {
				t.Fatalf("%T, variant %d: its two parts are not its encoding", m, variant)
			}
		}
		for _, f := range facts.samples(variant) {
			want := Record{Epoch: 3, Fact: f}
			if got, err := DecodeRecord(want.Append(nil)); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%T, variant %d: %v\n got %+v\nwant %+v", f, variant, err, got.Fact, f)
			}
		}
		table := sample(new(Table), variant)
		if got, err := DecodeTable(table.Encode()); err != nil || !reflect.DeepEqual(got, table) {
			t.Fatalf("table, variant %d: %v\n got %+v\nwant %+v", variant, err, got, table)
		}
		members := sample(new(Membership), variant)
		if got := new(Membership); decode(members.Encode(), got) != nil || !reflect.DeepEqual(got, members) {
			t.Fatalf("membership, variant %d:\n got %+v\nwant %+v", variant, got, members)
		}
	}
}

func TestEachTypeHasOneNumber(t *testing.T) {
	if len(messages.numbers) != len(messages.makers) || len(facts.numbers) != len(facts.makers) {
		t.Fatal("a type is in a catalog twice")
	}
}

// checkCanonical fails if data is accepted and is not the one encoding of its value.
func (f format) checkCanonical(t *testing.T, data []byte) {
	t.Helper()
	if again, err := f.rewrite(data); err == nil && !bytes.Equal(again, data) {
		t.Fatalf("%s %x was accepted, and is written as %x", f.name, data, again)
	}
}

func (f format) fuzz(fuzzer *testing.F) {
	for _, data := range f.samples() {
		fuzzer.Add(data)
	}
	fuzzer.Fuzz(f.checkCanonical)
}

func FuzzFrame(f *testing.F)      { frameFormat.fuzz(f) }
func FuzzRecord(f *testing.F)     { recordFormat.fuzz(f) }
func FuzzBatch(f *testing.F)      { batchFormat.fuzz(f) }
func FuzzBundle(f *testing.F)     { bundleFormat.fuzz(f) }
func FuzzResults(f *testing.F)    { resultsFormat.fuzz(f) }
func FuzzMembership(f *testing.F) { membershipFormat.fuzz(f) }
func FuzzTable(f *testing.F)      { tableFormat.fuzz(f) }

func TestEveryChangedByteIsRefusedOrCanonical(t *testing.T) {
	for _, f := range formats {
		for _, data := range f.samples() {
			if _, err := f.rewrite(data); err != nil {
				t.Fatalf("the sample %s: %v", f.name, err)
			}
			changed := slices.Clone(data)
			for i := range data {
				f.checkCanonical(t, data[:i])
				for _, changed[i] = range []byte{0, 0x80, 0xff, data[i] + 1, data[i]} {
					f.checkCanonical(t, changed)
				}
			}
			f.checkCanonical(t, append(changed, 0))
		}
	}
}

func TestPaddedLengthsAreRefused(t *testing.T) {
	for _, f := range []format{bundleFormat, resultsFormat} {
		for _, data := range [][]byte{{0x80, 0}, {0x81, 0, 1}, {0x81, 0x80, 0, 1}} {
			if _, err := f.rewrite(data); !errors.Is(err, ErrMalformed) {
				t.Errorf("%s %x: %v", f.name, data, err)
			}
		}
	}
}

func TestLimitsAreExact(t *testing.T) {
	frame := func(m Message) error { _, err := DecodeFrame(Frame{Message: m}.Encode()); return err }
	parse := func(f format, data []byte) error { _, err := f.rewrite(data); return err }
	request := func(bodyBytes int) []byte {
		return Request{Kind: RequestApply, Body: make([]byte, bodyBytes)}.Sign(testSigner())
	}
	for _, c := range []struct {
		name  string
		limit int
		try   func(n int) error
	}{
		{"digests", MaxWindow, func(n int) error { return frame(&Commit{DigestRange{Digests: make([]Digest, n)}}) }},
		{"signatures", cluster.MaxReplicas, func(n int) error { return frame(&MarkProof{Mark{Signatures: make([]Signed, n)}}) }},
		{"signer", cluster.MaxReplicas - 1, func(n int) error { return frame(&MarkProof{Mark{Signatures: []Signed{{Signer: Replica(n)}}}}) }},
		{"slot", maxCounter - 1, func(n int) error { return frame(&Commit{DigestRange{First: Slot(n)}}) }},
		{"view", maxCounter - 1, func(n int) error { return frame(&Accept{View: View(n)}) }},
		{"negative view", 1, func(n int) error { return frame(&Accept{View: View(-n)}) }},
		{"proposal's view", 0, func(n int) error { return frame(&Endorse{Offer: Offer{Proposal: Proposal{View: View(-n)}}}) }},
		{"proposed bytes", MaxBatchBytes, func(n int) error { return frame(&Prepare{Batch: make([]byte, n)}) }},
		{"body", MaxBodyBytes, func(n int) error { return parse(batchFormat, request(n)) }},
		{"batch", MaxBatchBytes, func(n int) error { return parse(batchFormat, append(request(0), request(n-2*RequestOverhead)...)) }},
		{"requests", MaxBatchRequests, func(n int) error { return parse(batchFormat, bytes.Repeat(request(0), n)) }},
		{"operation", MaxOperationBytes, func(n int) error { return parse(bundleFormat, AppendOperation(nil, make([]byte, n))) }},
		{"operations", MaxBundleOperations, func(n int) error { return parse(bundleFormat, make([]byte, n)) }},
		{"results", MaxBundleOperations, func(n int) error { return parse(resultsFormat, make([]byte, n)) }},
		{"result", MaxResultBytes, func(n int) error { return parse(resultsFormat, AppendOperation(nil, make([]byte, n+1))[:4+n]) }},
	} {
		if err := c.try(c.limit); err != nil {
			t.Errorf("%s at its limit: %v", c.name, err)
		}
		if err := c.try(c.limit + 1); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s past its limit: %v", c.name, err)
		}
	}
}

func TestTheLargestReplyFitsAFrameToAClient(t *testing.T) {
	const frameBytes = 17 << 20 // see docs/internals/transport.md
	if size := len(Frame{Message: &Reply{}}.Encode()) + MaxResultsBytes; size > frameBytes {
		t.Fatalf("a reply may take %d bytes, and a frame %d", size, frameBytes)
	}
}

func TestAnOversizeResultIsFlagged(t *testing.T) {
	got, err := ParseResults(nil, AppendResult(AppendResult(nil, make([]byte, MaxResultBytes+1)), nil))
	if err != nil || len(got) != 2 || !got[0].TooLarge || got[1].TooLarge {
		t.Fatalf("got %v, %v", got, err)
	}
}

func allocatedBy(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestDecodingAllocatesInProportionToItsInput(t *testing.T) {
	// The smallest elements, in the longest lists, give the most memory for each byte.
	dense := sample(new(NewView), 0)
	dense.ViewChanges = slices.Repeat([]ViewChange{{Certificates: make([]Certificate, MaxWindow)}}, cluster.MaxReplicas)
	frame := Frame{Message: dense}.Encode()
	boast := new(Table).Encode()
	boast[len(boast)-3] = maxSessions >> 16
	for _, c := range []struct {
		data   []byte
		decode func([]byte) error
		valid  bool
	}{
		{frame, func(b []byte) error { _, err := DecodeFrame(b); return err }, true},
		{boast, func(b []byte) error { _, err := DecodeTable(b); return err }, false},
	} {
		var err error
		used := allocatedBy(func() { err = c.decode(c.data) })
		if (err == nil) != c.valid || used > 8*len(c.data)+64<<10 {
			t.Errorf("%d bytes of input allocated %d: %v", len(c.data), used, err)
		}
	}
}

func TestAppendingToWhatWasDecodedSparesTheInput(t *testing.T) {
	batch := batchFormat.samples()[0]
	before := slices.Clone(batch)
	requests, batchErr := ParseBatch(batch)
	ops, bundleErr := ParseBundle(nil, requests[0].Body)
	if err := errors.Join(batchErr, bundleErr); err != nil {
		t.Fatal(err)
	}
	for _, part := range append(ops, requests[0].Body, requests[0].Encoded) {
		_ = fmt.Append(part, "~")
	}
	if !bytes.Equal(batch, before) {
		t.Fatal("the batch was overwritten")
	}
}
