package chain

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var update = flag.Bool("update", false, "write the fixture of the current format")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample has four epochs. Epoch n has the client keys n and n+1.
func sample() (c *Chain) {
	for n := byte(1); n <= 4; n++ {
		m := wire.Membership{Auto: n == 4, Config: cluster.Config{
			ID: cluster.ID{1}, Epoch: uint64(n), Mode: cluster.Lion, Timeout: time.Second, CheckpointBytes: 1,
			Replicas: []cluster.Replica{{Trust: cluster.Private, Address: "a:1", Key: cluster.PublicKey{100}}},
			Clients:  []cluster.PublicKey{{n}, {n + 1}},
		}}
		if c == nil {
			c = New(m)
			continue
		}
		claim := wire.Claim{Epoch: m.Epoch - 1, Point: wire.Point{Slot: 10 * wire.Slot(n)}, State: wire.Digest{n}, SizeBytes: 1, Next: m.Encode()}
		c = c.With(&wire.EpochCertificate{Mark: wire.Mark{Claim: claim}}, m)
	}
	return c
}

func TestAKeySeesOnlyTheEndsOfItsOwnEpochs(t *testing.T) {
	for _, tc := range []struct {
		key        byte
		from, want uint64
	}{{100, 1, 3}, {100, 3, 1}, {100, 4, 0}, {100, 0, 0}, {100, 1 << 63, 0}, {1, 1, 1}, {1, 2, 0}, {2, 1, 2}, {3, 1, 0}, {3, 2, 2}, {99, 1, 0}} {
		if got := sample().Certificates(cluster.PublicKey{tc.key}, tc.from); uint64(len(got)) != tc.want {
			t.Errorf("key %d gets %d certificates from epoch %d, want %d", tc.key, len(got), tc.from, tc.want)
		}
	}
}

func TestKeysNeitherReturnNorChangeRoles(t *testing.T) {
	c := sample()
	for key, want := range map[byte]string{1: "retired in epoch 2", 3: "retired in epoch 4", 5: "cannot change roles"} {
		next := c.Head().Config
		next.Clients, next.Operators = nil, []cluster.PublicKey{{key}}
		if err := c.CheckKeys(next); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("key %d: got %v, want %q", key, err, want)
		}
	}
}

func TestVersion1FileStaysReadable(t *testing.T) {
	const path = "testdata/v1.chain"
	if *update {
		must(t, os.WriteFile(path, sample().format(), 0o600))
	}
	data, err := os.ReadFile(path)
	must(t, err)
	c, err := parse(data)
	must(t, err)
	if !bytes.Equal(c.format(), sample().format()) || !c.Head().Auto || c.Start() != 40 {
		t.Errorf("the fixture reads as %+v", c.Head())
	}
	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 2
		if _, err := parse(flipped); err == nil || (i == len(magic)) != strings.Contains(err.Error(), "upgrade") {
			t.Fatalf("with byte %d changed: %v", i, err)
		}
		if _, err := parse(data[:i]); err == nil {
			t.Fatalf("%d bytes of the file pass for all of it", i)
		}
	}
}

func TestTheLaterOfChainAndClusterFileCounts(t *testing.T) {
	dir, c := t.TempDir(), sample()
	must(t, c.Save(dir))
	must(t, New(c.Epochs()[0]).Save(dir)) // a slower process changes nothing
	if file, _ := os.ReadFile(filepath.Join(dir, "cluster.toml")); !bytes.Contains(file, []byte("epoch = 4")) {
		t.Errorf("the cluster file has gone back:\n%s", file)
	}
	for epoch, want := range map[uint64]uint64{2: 4, 4: 4, 7: 7} {
		folder := &cluster.Folder{Dir: dir, Config: c.Head().Config}
		folder.Config.Epoch = epoch
		got, err := Load(folder)
		if must(t, err); got.Head().Epoch != want || got.Head().Auto != (want == 4) {
			t.Errorf("beside a cluster file of epoch %d, the head is %+v", epoch, got.Head())
		}
	}
}
