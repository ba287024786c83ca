package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

var witnessShape = []string{"--sealed", "--byzantine", "0", "--public", "1", "--checkpoint-bytes", "200000"}

// tapped is a cluster whose public replicas are watched in every way.
type tapped struct {
	*operator
	tap     *tap
	etcd    string         // replica 1's
	pages   map[int]string // the public replicas' HTTP addresses
	publics map[string]*proctest.Process
}

func (c *tapped) serve(id int, folder string) {
	_, behind := c.place()
	c.tap.learn(c.open(folder), behind)
	args := []string{"serve", folder, "--supervised", "--listen", behind, "--log-level", "debug"}
	public := c.Config.Replicas[id].Trust == cluster.Public
	if public {
		_, c.pages[id] = c.place()
		args = append(args, "--http-listen", c.pages[id])
	} else if id == 1 {
		_, c.etcd = c.place()
		args = append(args, "--etcd-listen", c.etcd)
	}
	if c.running[id] = c.Run(args...); public {
		c.publics[folder] = c.running[id]
	}
	c.running[id].AwaitOutput("is serving on")
}

func startTapped(t *testing.T, flags ...string) *tapped {
	c := &tapped{operator: operate(t, proctest.Init(t, flags...)), tap: &tap{t: t}, pages: map[int]string{}, publics: map[string]*proctest.Process{}}
	c.tap.learn(c.open("client"), "")
	c.tap.learn(c.open("admin"), "")
	for _, r := range c.Config.Replicas {
		c.tap.listen(r.Address)
		c.serve(r.ID, c.folders[r.ID])
	}
	return c
}

// said returns the public replicas' logs, metrics and pages.
func (c *tapped) said() string {
	var all strings.Builder
	for _, p := range c.publics {
		all.WriteString(p.Output())
	}
	for _, address := range c.pages {
		for _, path := range []string{"/metrics", "/"} {
			response, err := http.Get("http://" + address + path)
			check(c.t, err)
			_, err = io.Copy(&all, response.Body)
			check(c.t, err)
			check(c.t, response.Body.Close())
		}
	}
	return all.String()
}

// snapshotSlots lists a replica's snapshots, lowest first.
func snapshotSlots(t *testing.T, folder string) (slots []uint64) {
	found, err := filepath.Glob(filepath.Join(folder, "data", "snapshots", "*.snap"))
	check(t, err)
	for _, path := range found {
		slot, err := strconv.ParseUint(strings.TrimSuffix(filepath.Base(path), ".snap"), 10, 64)
		check(t, err)
		slots = append(slots, slot)
	}
	return slots
}

func hasSnapshot(t *testing.T, folder string) bool { return len(snapshotSlots(t, folder)) > 0 }

func TestPublicReplicasSeeTheDataOnlyInAnOpenCluster(t *testing.T) {
	t.Parallel()
	for _, sealed := range []bool{true, false} {
		t.Run(fmt.Sprint("sealed ", sealed), func(t *testing.T) {
			c := startTapped(t, "--checkpoint-bytes", "200000", fmt.Sprint("--sealed=", sealed))
			w, etcd := startWriters(t, c.Cluster), dialEtcd(t, c.etcd)
			write := func() {
				w.await(t, 10)
				proctest.Await(t, "a put and a read through the etcd API", func() bool {
					_, err := etcd.Put(t.Context(), &pb.PutRequest{Key: []byte(marker), Value: bytes.Repeat([]byte(marker), 10_000)})
					_, readErr := etcd.Range(t.Context(), &pb.RangeRequest{Key: []byte(marker)})
					return err == nil && readErr == nil
				})
			}
			write()
			c.kill(0) // a view change, and retries of whatever was under way
			write()
			c.serve(0, "replica-0")
			for _, mode := range []cluster.Mode{cluster.Dog, cluster.Peacock, cluster.Lion} {
				setMode(t, c.Cluster, mode)
				write()
			}
			c.change("replace", "5", "--out", "successor")
			c.running[5].Expect(1, "retired")
			c.serve(5, "successor")
			write()
			proctest.Await(t, "the successor to fetch a snapshot", func() bool { return hasSnapshot(t, filepath.Join(c.Dir, "successor")) })
			w.stop()

			said := c.said()
			for _, form := range []string{marker, hex.EncodeToString([]byte(marker)), base64.RawStdEncoding.EncodeToString([]byte(marker))} {
				if strings.Contains(said, form) || !strings.Contains(said, "seemore_") {
					t.Errorf("the logs and metrics show %s, or are missing", form)
				}
			}
			if found, received := c.tap.found.Load(), c.tap.received.Load(); found == sealed || received < 1<<20 {
				t.Errorf("a search of the %d bytes that public replicas received gives %v", received, found)
			}
			for id := range c.pages {
				c.kill(id)
			}
			for folder := range c.publics {
				if found := holdsMarker(t, filepath.Join(c.Dir, folder)); found == sealed {
					t.Errorf("a search of %s gives %v", folder, found)
				}
			}
		})
	}
}

func TestASealedPrivateReplicaCatchesUpFromPublicOnesAlone(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--sealed", "--checkpoint-bytes", "200000")
	c.Start(c.All()...)
	w := startWriters(t, c)
	w.await(t, 10)
	c.Kill(1)
	w.await(t, 10)
	missed := c.Status().Replicas[0].Executed
	// A replica drops a snapshot together with the log up to the next.
	for _, id := range c.All()[2:] {
		folder, first := filepath.Join(c.Dir, fmt.Sprint("replica-", id)), uint64(0)
		proctest.Await(t, "a public replica to drop the log that was missed", func() bool {
			slots := snapshotSlots(t, folder)
			if len(slots) > 0 && first < missed {
				first = slots[len(slots)-1]
			}
			return len(slots) > 0 && first >= missed && slots[0] > first
		})
	}
	w.await(t, 10)
	w.stop()
	c.Kill(0)
	check(t, os.RemoveAll(filepath.Join(c.Dir, "replica-0")))
	c.Start(1)
	client := kv.NewClient(c.Dial("client"))
	for _, key := range w.acknowledged() {
		if got, _, err := client.Get(t.Context(), []byte(key)); err != nil || string(got) != key {
			t.Fatalf("%s is %q, %v", key, got, err)
		}
	}
	c.Replica(1).AwaitOutput("catching up from a snapshot")
}

func TestTwoSitesAndAWitnessSurviveAnyOneFailure(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, witnessShape...)
	c.Start(c.All()...)
	w := startWriters(t, c)
	for _, id := range c.All() {
		w.await(t, 10)
		c.Kill(id)
		w.await(t, 20)
		c.Start(id)
	}
	w.stop()
	c.Kill(c.All()...)
	expectKeys(t, c, w.acknowledged(), ownName)
}

func TestAWitnessNeedsNoApplication(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, witnessShape...)
	dir := filepath.Join(c.Dir, "replica-2")
	c.Start(0) // without replica 1, each write needs the witness
	for range 2 {
		witness, err := seemore.StartReplica(dir, nil, seemore.ReplicaOptions{})
		check(t, err)
		_, err = kv.NewClient(c.Dial("client")).Put(t.Context(), []byte("key"), make([]byte, 300_000))
		check(t, err)
		proctest.Await(t, "the witness to store a snapshot", func() bool { return hasSnapshot(t, dir) })
		check(t, witness.Close())
	}
}

func TestABadKeyringStopsAPrivateReplica(t *testing.T) {
	t.Parallel()
	c, other := proctest.Init(t, witnessShape...), proctest.Init(t, witnessShape...)
	path, encode := filepath.Join(c.Dir, "replica-0", "cluster.toml"), base64.StdEncoding.EncodeToString
	file, err := os.ReadFile(path)
	check(t, err)
	// With its chain, the folder would refuse any other keyring unread.
	check(t, os.Remove(filepath.Join(c.Dir, "replica-0", "cluster.chain")))
	flipped := bytes.Clone(c.Config.Keyring)
	flipped[len(flipped)-1] ^= 1
	for keyring, message := range map[string]string{
		encode(other.Config.Keyring):  "this key does not open the cluster's keyring",
		encode(flipped):               "the keyring is damaged",
		encode(c.Config.Keyring[:50]): "the keyring is cut short",
		"?":                           "not base64",
		"":                            "keyring is missing",
	} {
		check(t, os.WriteFile(path, bytes.Replace(file, []byte(encode(c.Config.Keyring)), []byte(keyring), 1), 0o600))
		c.Run("serve", "replica-0").Expect(1, message)
	}
	check(t, os.WriteFile(path, file, 0o600))
	c.Start(0)
	check(t, os.Rename(filepath.Join(other.Dir, "replica-1", "replica-1.key"), filepath.Join(c.Dir, "replica-1", "replica-1.key")))
	c.Run("serve", "replica-1").Expect(1, "wrong key")
}
