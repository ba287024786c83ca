package mvcc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"testing"
)

var update = flag.Bool("update", false, "write the fixtures of a new format version")

var fixtureOps = []Op{
	&SetQuota{Bytes: 1 << 20}, &Advertise{Member: 9, URLs: "http://a:1"}, &Grant{ID: 7, TTL: 60}, &Grant{ID: 8},
	put("a", "1"), put("b", "2"), &Put{Key: []byte("c"), Value: []byte("3"), Lease: 7},
	&Txn{
		If:   []Compare{{Span: span("a", "c"), Field: FieldValue, Relation: NotEqual, Value: []byte("x")}},
		Then: []Op{&Delete{Span: span("b", ""), WantPrevious: true}, &Txn{Then: []Op{put("d", "4")}}},
		Else: []Op{&Range{Span: everything, CountOnly: true}},
	},
	&Put{Key: []byte("a"), KeepValue: true, KeepLease: true, WantPrevious: true},
	&Range{Span: everything, Limit: 2, Revision: 5, Order: Descending, SortBy: FieldMod, KeysOnly: true, MinMod: 1, MaxMod: 9, MinCreate: 2, MaxCreate: 8},
	&Compact{Revision: 5}, &Compact{Revision: 5}, &Renew{ID: 7, Slack: 500}, &Expire{ID: 7, Stamp: 1}, &Revoke{ID: 8},
	&SetAlarm{Alarm{9, NoSpace}, true},
}

func checkFixture(t *testing.T, name string, got []byte) {
	t.Helper()
	path := "testdata/" + name
	if *update {
		if err := os.WriteFile(path, got, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s differs, so the format has changed (%v)", path, err)
	}
}

func fixtureStore() (s *Store, transcript []byte) {
	s = New()
	for _, op := range fixtureOps {
		transcript = fmt.Appendf(transcript, "%x %x\n", Encode(op), s.Apply(Encode(op)))
	}
	return s, transcript
}

func TestFixtures(t *testing.T) {
	s, transcript := fixtureStore()
	checkFixture(t, "v1.operations", transcript)
	checkFixture(t, "v1.snapshot", saved(t, s.View()))
	checkFixture(t, "v1.snapshot", saved(t, restored(t, saved(t, s.View())).View()))
}

func TestNewerVersionsAreRefused(t *testing.T) {
	s, _ := fixtureStore()
	op, snapshot := Encode(put("k", "")), saved(t, s.View())
	op[0]++
	snapshot[len(snapshotMagic)] = newestSnapshotVersion + 1
	_, opErr := DecodeAnswer(s.Apply(op))
	_, answerErr := DecodeAnswer(op)
	for _, err := range []error{opErr, answerErr, s.Restore(bytes.NewReader(snapshot))} {
		if !errors.Is(err, ErrNewerFormat) {
			t.Errorf("got %v", err)
		}
	}
}

func TestDamagedSnapshotsChangeNothing(t *testing.T) {
	s, _ := fixtureStore()
	good := saved(t, s.View())
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 1
		for _, bad := range [][]byte{good[:i], flipped, append(bytes.Clone(good), 0)} {
			if s.Restore(bytes.NewReader(bad)) == nil || !bytes.Equal(saved(t, s.View()), good) {
				t.Fatalf("damage at byte %d got through", i)
			}
		}
	}
}

func FuzzApply(f *testing.F) {
	for _, op := range slices.Concat(fixtureOps, format2FixtureOps) {
		f.Add(Encode(op), Encode(&Compact{Revision: 6}))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		a, _ := format2FixtureStore()
		must(t, a, &SetAlarm{Alarm{9, NoSpace}, false})
		a.Apply(first)
		b := upgraded(restored(t, saved(t, a.View())))
		a.Query(second)
		answer := a.Apply(second)
		if _, err := DecodeAnswer(answer); len(second) > 0 && errors.Is(err, errForeignAnswer) {
			t.Fatal(err)
		}
		if !bytes.Equal(answer, b.Apply(second)) || !bytes.Equal(saved(t, a.View()), saved(t, b.View())) || a.Status().Size != b.Status().Size {
			t.Fatal("a restored store went another way")
		}
	})
}

func FuzzDecodeAnswer(f *testing.F) {
	s := New()
	for _, op := range fixtureOps {
		f.Add(s.Apply(Encode(op)))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := DecodeAnswer(b); err == nil {
			if again, err := DecodeAnswer(encodeAnswer(&r, nil)); err != nil || fmt.Sprint(again) != fmt.Sprint(r) {
				t.Fatalf("%v became %v, %v", r, again, err)
			}
		}
	})
}

// FuzzRestore seals each input with its checksum, to reach what lies behind that check.
func FuzzRestore(f *testing.F) {
	s, _ := fixtureStore()
	good := saved(f, s.View())
	f.Add(good[:len(good)-4])
	s, _ = format2FixtureStore()
	good = saved(f, s.View())
	f.Add(good[:len(good)-4])
	f.Fuzz(func(t *testing.T, b []byte) {
		s := New()
		if s.Restore(bytes.NewReader(binary.LittleEndian.AppendUint32(bytes.Clone(b), crc32.Checksum(b, castagnoli)))) != nil {
			return
		}
		for _, op := range append(fixtureOps, &Revoke{ID: 7}, &Compact{Revision: s.Status().Revision}) {
			s.Apply(Encode(op))
		}
		<-s.Swept()
		restored(t, saved(t, s.View()))
	})
}
