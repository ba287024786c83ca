package backup

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var update = flag.Bool("update", false, "write the fixture")

const fixturePath = "testdata/v1.backup"

var sample = Writer{
	At: wire.Point{Slot: 7, Hash: wire.Digest{7}},
	Membership: wire.Membership{Config: cluster.Config{
		ID: cluster.ID{1}, Epoch: 1, Mode: cluster.Lion, Timeout: time.Second, CheckpointBytes: 1,
		Replicas: []cluster.Replica{{Trust: cluster.Private, Address: "localhost:1", Key: cluster.PublicKey{1}}},
	}},
}

func fixture(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile(fixturePath)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func open(data []byte) (*File, error) { return Open(bytes.NewReader(data), int64(len(data))) }

func TestFormat1(t *testing.T) {
	var written bytes.Buffer
	err := sample.Write(&written, strings.NewReader("the state"))
	if *update {
		err = errors.Join(err, os.MkdirAll("testdata", 0o750), os.WriteFile(fixturePath, written.Bytes(), 0o600))
	}
	if err != nil || !bytes.Equal(written.Bytes(), fixture(t)) {
		t.Fatalf("the format has changed (%v): that needs a new version", err)
	}
	file, err := open(fixture(t))
	if err != nil {
		t.Fatal(err)
	}
	r, err := file.State(nil)
	if err != nil {
		t.Fatal(err)
	}
	if state, err := io.ReadAll(r); err != nil || string(state) != "the state" || file.At != sample.At {
		t.Errorf("the fixture holds %q at %v, %v", state, file.At, err)
	}
}

func TestEveryCutAndEveryChangedByteIsRefused(t *testing.T) {
	whole := fixture(t)
	for i := range whole {
		changed := slices.Clone(whole)
		changed[i] ^= 1
		if _, err := open(changed); err == nil {
			t.Errorf("a change to byte %d went unnoticed", i)
		}
		if _, err := open(whole[:i+1]); i+1 < len(whole) && !errors.Is(err, ErrDamaged) {
			t.Errorf("a cut after byte %d gives %v", i, err)
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	newer := fixture(t)
	newer[len(magic)] = 3
	if _, err := open(newer); err == nil || !strings.Contains(err.Error(), "upgrade seemore") {
		t.Errorf("got %v", err)
	}
}

func FuzzOpen(f *testing.F) {
	whole := fixture(f)
	f.Add(whole)
	f.Add([]byte(magic))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := open(data); (err == nil) != bytes.Equal(data, whole) {
			t.Errorf("%x gives %v", data, err)
		}
	})
}

func TestFormat2(t *testing.T) {
	const path = "testdata/v2.backup"
	second := sample
	second.Membership.Format = cluster.Format2
	var written bytes.Buffer
	err := second.Write(&written, strings.NewReader("the state"))
	if *update {
		err = errors.Join(err, os.WriteFile(path, written.Bytes(), 0o600))
	}
	stored, readErr := os.ReadFile(path)
	if err = errors.Join(err, readErr); err != nil || !bytes.Equal(written.Bytes(), stored) {
		t.Fatalf("the format has changed (%v): that needs a new version", err)
	}
	if file, err := open(stored); err != nil || file.Membership.Format != cluster.Format2 || stored[len(magic)] != 2 {
		t.Errorf("it has version %d, and opens as %+v: %v", stored[len(magic)], file, err)
	}
}
