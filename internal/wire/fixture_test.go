package wire

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the fixtures of the current format")

// checkFixture compares encodings with a file that has a name and hexadecimal bytes on each line.
func checkFixture(t *testing.T, file string, want map[string][]byte) {
	t.Helper()
	path := "testdata/" + file
	names := slices.Sorted(maps.Keys(want))
	if *update {
		var text []byte
		for _, name := range names {
			text = fmt.Appendf(text, "%s %x\n", name, want[name])
		}
		if err := os.WriteFile(path, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	stored := map[string]string{}
	for line := range strings.Lines(string(text)) {
		name, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
		if stored[name] = digits; want[name] == nil {
			t.Errorf("%s: %s is part of the format, and is no longer known", path, name)
		}
	}
	for _, name := range names {
		if digits, found := stored[name]; !found {
			t.Errorf("%s has no sample of %s: run go test ./internal/wire -update", path, name)
		} else if digits != hex.EncodeToString(want[name]) {
			t.Errorf("%s: the encoding of %s has changed, which needs a new format version", path, name)
		}
	}
}

func TestFramesOfEachFormat(t *testing.T) {
	first, second := map[string][]byte{}, map[string][]byte{}
	for _, m := range messages.samples(0) {
		frames := second
		if beat, ok := m.(*Heartbeat); ok {
			second[typeName(m)] = Frame{Epoch: 1, Incarnation: 2, Message: m}.Encode()
			beat.Stored = Stored{}
		}
		if kind := messages.numbers[reflect.TypeOf(m)]; kind <= 20 || 64 <= kind && kind <= 77 || kind == 80 || kind == 81 {
			frames = first
		}
		frames[typeName(m)] = Frame{Epoch: 1, Incarnation: 2, Message: m}.Encode()
	}
	checkFixture(t, "v1/frames.hex", first)
	checkFixture(t, "v2/frames.hex", second)
}

func TestRecordsOfEachFormat(t *testing.T) {
	first, second := map[string][]byte{}, map[string][]byte{}
	for _, f := range facts.samples(0) {
		records := second
		if facts.numbers[reflect.TypeOf(f)] <= 11 {
			records = first
		}
		records[typeName(f)] = Record{Epoch: 1, Fact: f}.Append(nil)
	}
	checkFixture(t, "v1/records.hex", first)
	checkFixture(t, "v2/records.hex", second)
}

func TestValuesOfFormat1(t *testing.T) {
	running, table := Digest{}.Extend(NoOp), sample(new(Table), 0)
	table.Members = Membership{}
	checkFixture(t, "v1/values.hex", map[string][]byte{
		"SignedRequest": testRequest().Sign(testSigner()),
		"Bundle":        testBundle(),
		"Results":       testResults(),
		"Membership":    sample(new(Membership), 0).Abridged().Encode(),
		"Table":         table.Encode(),
		"RunningHash":   running[:],
	})
}

func TestValuesOfFormat2(t *testing.T) {
	members := sample(new(Membership), 0)
	claim := sample(new(Claim), 0)
	claim.Next = members.Encode()
	end := *claim
	end.State, end.SizeBytes, end.Base = Digest{}, 0, Snapshot{Point{Slot: 7, Hash: Digest{8}}, Digest{9}, 10}
	checkFixture(t, "v2/values.hex", map[string][]byte{
		"Membership":    members.Encode(),
		"Table":         sample(new(Table), 0).Encode(),
		"Order":         Request{Kind: RequestReconfigure, Body: members.Encode()}.Sign(testSigner()),
		"SignedClaim":   testSigner().Message(claim),
		"EndMark":       encode(nil, &end),
		"SignedEndMark": testSigner().Message(&end),
	})
}

func TestSignedBytesOfFormat1(t *testing.T) {
	signed := map[string][]byte{}
	for name, s := range testStatements() {
		signed[fixtureName(name)] = testSigner().Message(s)
	}
	checkFixture(t, "v1/statements.hex", signed)
}

func TestRecordVersions(t *testing.T) {
	data := recordFormat.samples()[0]
	data[0] = RecordVersion + 1
	if _, err := DecodeRecord(data); !errors.Is(err, ErrNewerRecord) || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a newer record: %v", err)
	}
	for _, data := range [][]byte{nil, append([]byte{0}, data[1:]...)} {
		if _, err := DecodeRecord(data); !errors.Is(err, ErrMalformed) {
			t.Errorf("a record without a version: %v", err)
		}
	}
}
