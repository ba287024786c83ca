package wire

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// sample fills every field that v points to, so a field that the codec leaves out fails a round
// trip. Variant 0 has every optional part; the others leave some out. A value depends only on the
// variant and the field's path, so a new field changes no other.
func sample[T any](v T, variant int) T {
	value := reflect.ValueOf(v).Elem()
	fill(value, fixtureName(value.Type().Name()), variant)
	return v
}

// fixtureNames maps types and fields to the names that they have in the fixtures. Samples are
// drawn from the names, and the fixtures never change, so a rename needs a row here.
var fixtureNames = map[string]string{
	"StartViewChange": "ModeChange", "MarkVote": "Attest", "MarkProof": "Show", "EpochCertificate": "Succession",
	"ViewChanges": "Reports", "ViewStart": "Call",
	"PeerIncarnation": "Acquaintance", "DigestRange": "Run", "Boot": "Run", "ReadRound": "Round",
}

func fixtureName(name string) string { return cmp.Or(fixtureNames[name], name) }

func fill(v reflect.Value, path string, variant int) {
	digest := Hash(fmt.Append(nil, path, variant))
	n := binary.BigEndian.Uint64(digest[:]) >> 24
	switch kind := v.Kind(); {
	case variant > 0 && n%3 == 0 && (kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.String):
	case v.Type() == reflect.TypeFor[Snapshot](): // a sample claim is a checkpoint, and only an end mark has a base
	case v.Type() == reflect.TypeFor[cluster.Format]():
		v.SetUint(uint64(cluster.NewestFormat))
	case kind == reflect.Bool:
		v.SetBool(n%2 == 0)
	case v.Type() == reflect.TypeFor[byte]():
		v.SetUint(1 + n%100)
	case kind == reflect.Uint8:
		v.SetUint(1 + n%2) // valid in every enumeration
	case kind == reflect.Int:
		v.SetInt(int64(1 + n%100))
	case v.CanInt():
		v.SetInt(int64(n))
	case v.CanUint():
		v.SetUint(n)
	case kind == reflect.String:
		v.SetString(digest.String()[:5])
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), path, variant)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), path+"."+fixtureName(v.Type().Field(i).Name), variant)
		}
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case kind == reflect.Array:
		for i := range v.Len() {
			fill(v.Index(i), fmt.Sprint(path, i), variant)
		}
	default:
		panic(fmt.Sprintf("no sample for %s, a %s", path, v.Type()))
	}
}

// samples returns one value of each type in the catalog, by number.
func (k catalog[T]) samples(variant int) (all []T) {
	for _, number := range slices.Sorted(maps.Keys(k.makers)) {
		all = append(all, sample(k.makers[number](), variant))
	}
	return all
}

func typeName(v coded) string { return fixtureName(reflect.TypeOf(v).Elem().Name()) }

func testKeys(i int) Ed25519 {
	return Ed25519(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize)))
}

// testMembership tolerates one liar if it has public replicas, and one crash if it has private ones.
func testMembership(private, public int) Membership {
	m := Membership{Config: cluster.Config{
		ID: cluster.ID{1, 2, 3}, Epoch: 1, Crash: min(private, 1), Byzantine: min(public, 1),
		Timeout: time.Second, CheckpointBytes: 1 << 20,
		Clients: []cluster.PublicKey{testKeys(200).Public()}, Operators: []cluster.PublicKey{testKeys(201).Public()},
	}}
	for i := range private + public {
		r := cluster.Replica{ID: i, Trust: cluster.Public, Address: fmt.Sprintf("r%d.example:7000", i), Key: testKeys(i).Public()}
		if i < private {
			r.Trust = cluster.Private
		}
		m.Replicas = append(m.Replicas, r)
	}
	m.Mode = m.Shape().Modes()[0]
	return m
}

func testSigner() Signer { return NewSigner(testKeys(200), testMembership(2, 4).Config) }

func testBundle() []byte {
	return AppendOperation(AppendOperation(AppendOperation(nil, []byte("put")), nil), bytes.Repeat([]byte("x"), 130))
}

func testResults() []byte {
	return append(AppendResult(AppendResult(nil, []byte("ok")), nil), 0)
}

func testRequest() Request {
	return Request{
		Kind: RequestApply, RequestID: RequestID{Caller{testKeys(200).Public(), ClientID{9}}, 12},
		Session: SessionAt(5, 3), Floor: 10, Origin: OriginPublic, Body: testBundle(),
	}
}

// format is a way to read bytes and to write again what was read.
type format struct {
	name    string
	rewrite func([]byte) ([]byte, error)
	samples func() [][]byte
}

func one(data []byte) func() [][]byte { return func() [][]byte { return [][]byte{data} } }

var (
	frameFormat = format{"frame", func(data []byte) ([]byte, error) {
		f, err := DecodeFrame(data)
		if err != nil {
			return nil, err
		}
		return f.Encode(), nil
	}, func() (all [][]byte) {
		for _, m := range messages.samples(0) {
			all = append(all, Frame{1, 2, m}.Encode())
		}
		return all
	}}

	recordFormat = format{"record", func(data []byte) ([]byte, error) {
		r, err := DecodeRecord(data)
		if err != nil {
			return nil, err
		}
		return r.Append(nil), nil
	}, func() (all [][]byte) {
		for _, f := range facts.samples(0) {
			all = append(all, Record{1, f}.Append(nil))
		}
		return all
	}}

	batchFormat = format{"batch", func(data []byte) (again []byte, _ error) {
		requests, err := ParseBatch(data)
		for _, r := range requests {
			again = append(encode(again, &r), r.Encoded[len(r.Encoded)-len(Signature{}):]...)
		}
		return again, err
	}, one(bytes.Repeat(testRequest().Sign(testSigner()), 2))}

	bundleFormat = format{"bundle", func(data []byte) (again []byte, _ error) {
		ops, err := ParseBundle(nil, data)
		for _, op := range ops {
			again = AppendOperation(again, op)
		}
		return again, err
	}, one(testBundle())}

	resultsFormat = format{"results", func(data []byte) (again []byte, _ error) {
		results, err := ParseResults(nil, data)
		for _, r := range results {
			if r.TooLarge {
				again = append(again, 0)
			} else {
				again = AppendResult(again, r.Data)
			}
		}
		return again, err
	}, one(testResults())}

	membershipFormat = format{"membership", func(data []byte) ([]byte, error) {
		m, err := DecodeMembership(data)
		return m.Encode(), err
	}, one(testMembership(2, 4).Encode())}

	tableFormat = format{"table", func(data []byte) ([]byte, error) {
		t, err := DecodeTable(data)
		if err != nil {
			return nil, err
		}
		return t.Encode(), nil
	}, one(sample(new(Table), 0).Encode())}

	formats = []format{frameFormat, recordFormat, batchFormat, bundleFormat, resultsFormat, membershipFormat, tableFormat}
)
