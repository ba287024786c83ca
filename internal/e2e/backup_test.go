package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

var backupMiB = flag.Int("backup-mib", 4, "the state that TestBackUpDestroyAndRestore saves")

// marker is in every key and value, so that a search finds any that leaks.
const marker = "c0nf1dent1al"

// writers put keys of their own until they are stopped, and remember those that were acknowledged.
type writers struct {
	stop func()
	mu   sync.Mutex
	keys []string
}

func startWriters(t *testing.T, c *proctest.Cluster) *writers {
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	w, client := &writers{stop: func() { cancel(); group.Wait() }}, kv.NewClient(c.Dial("client"))
	t.Cleanup(w.stop)
	for worker := range 4 {
		group.Go(func() {
			for n := 0; ; n++ {
				key := fmt.Sprint(marker, worker, "/", n)
				if _, err := client.Put(ctx, []byte(key), []byte(key)); err != nil {
					return
				}
				w.mu.Lock()
				w.keys = append(w.keys, key)
				w.mu.Unlock()
			}
		})
	}
	return w
}

func (w *writers) acknowledged() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.keys)
}

func (w *writers) await(t *testing.T, more int) {
	t.Helper()
	goal := len(w.acknowledged()) + more
	proctest.Await(t, "writes to be acknowledged", func() bool { return len(w.acknowledged()) >= goal })
}

// expectKeys starts a seeded cluster, reads the keys, and sees that it takes new writes.
func expectKeys(t *testing.T, c *proctest.Cluster, keys []string, value func(key string) []byte) {
	t.Helper()
	c.Start(c.All()...)
	ctx, cancel := context.WithTimeout(t.Context(), 4*proctest.WaitLimit)
	defer cancel()
	client := kv.NewClient(c.Dial("client"))
	var group sync.WaitGroup
	for part := range slices.Chunk(keys, len(keys)/16+1) {
		group.Go(func() {
			for _, key := range part {
				if got, _, err := client.Get(ctx, []byte(key)); err != nil || !bytes.Equal(got, value(key)) {
					t.Errorf("%s is %.40q, %v", key, got, err)
					return
				}
			}
		})
	}
	group.Wait()
	_, err := client.Put(ctx, []byte("after"), nil)
	check(t, err)
	c.AwaitConverged()
}

func ownName(key string) []byte { return []byte(key) }

// holdsMarker reports whether any file below dir has the marker.
func holdsMarker(t *testing.T, dir string) (found bool) {
	t.Helper()
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			found = found || bytes.Contains(data, []byte(marker))
		}
		return err
	}))
	return found
}

func flipByte(t *testing.T, path string, offset int) {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	data[offset] ^= 1
	check(t, os.WriteFile(path, data, 0o600))
}

func TestBackUpDestroyAndRestore(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t)
	old.Start(old.All()...)
	large := func(key string) []byte { return bytes.Repeat([]byte(key), 1<<20/len(key)) }
	var keys []string
	for client := kv.NewClient(old.Dial("client")); len(keys) < *backupMiB; {
		keys = append(keys, fmt.Sprint("large/", len(keys)))
		_, err := client.Put(t.Context(), []byte(keys[len(keys)-1]), large(keys[len(keys)-1]))
		check(t, err)
	}
	w := startWriters(t, old)
	w.await(t, 20)
	keys = append(keys, w.acknowledged()...)
	file := filepath.Join(t.TempDir(), "backup")
	old.Run("snapshot", "save", file, "--cluster", "client").Expect(1, "needs the admin folder")
	old.Run("snapshot", "save", file, "--cluster", "admin").Expect(0, "an open backup")
	old.Run("verify", "replica-0").Expect(1, "locked")
	w.stop()
	old.Kill(old.All()...)
	old.Run("verify", "replica-0").Expect(0, "is intact")
	old.Run("snapshot", "restore", file, ".").Expect(1, "not fresh from init")
	check(t, os.RemoveAll(old.Dir))

	fresh := proctest.Init(t, "--private", "3", "--crash", "1", "--byzantine", "0")
	flipByte(t, file, 1000)
	fresh.Run("verify", file).Expect(1, "damaged")
	fresh.Run("snapshot", "restore", file, ".").Expect(1, "damaged")
	flipByte(t, file, 1000)
	fresh.Run("verify", file).Expect(0, "is intact")
	other := filepath.Join(proctest.Init(t, "--sealed").Dir, "recovery.key")
	fresh.Run("verify", file, "--recovery", other).Expect(0, "the recovery file was not tried")
	fresh.Run("verify", "replica-0", "--recovery", other).Expect(0, "the recovery file was not tried")
	fresh.Run("snapshot", "restore", file, ".").Expect(0, "Seeded 3 private replicas")
	expectKeys(t, fresh, keys, func(key string) []byte {
		if key[0] == marker[0] {
			return ownName(key)
		}
		return large(key)
	})
}

func TestASealedBackupNeedsTheRecoveryFile(t *testing.T) {
	t.Parallel()
	small := []string{"--byzantine", "0", "--public", "1"}
	old := proctest.Init(t, append(small, "--sealed")...)
	old.Start(old.All()...)
	w := startWriters(t, old)
	w.await(t, 20)
	w.stop()
	dir, recovery := t.TempDir(), filepath.Join(old.Dir, "recovery.key")
	file := filepath.Join(dir, "backup")
	old.Run("snapshot", "save", file, "--cluster", "admin").Expect(0, "a sealed backup")
	if holdsMarker(t, dir) {
		t.Error("the backup shows the data")
	}
	// Both private replicas can acknowledge a write that the witness has yet to see.
	old.Kill(old.All()...)
	open, sealed := proctest.Init(t, small...), proctest.Init(t, append(small, "--sealed")...)
	refused := sealed.Run("recover", ".", filepath.Join(old.Dir, "replica-2"), "--recovery", recovery)
	refused.Expect(1, "on at least 0 of the 1 public")
	refused.Expect(1, "give more folders")

	sealed.Run("verify", file).Expect(0, "bytes.\n")
	sealed.Run("verify", file, "--recovery", recovery).Expect(0, "the recovery file decrypts it")
	sealed.Run("verify", file, "--recovery", "recovery.key").Expect(1, "does not open")

	sealed.Run("snapshot", "restore", file, ".").Expect(1, "--recovery")
	sealed.Run("snapshot", "restore", file, ".", "--recovery", "recovery.key").Expect(1, "does not open")
	open.Run("snapshot", "restore", file, ".", "--recovery", recovery).Expect(1, "--unseal")
	sealed.Run("snapshot", "restore", file, ".", "--recovery", recovery).Expect(0, "Seeded")
	expectKeys(t, sealed, w.acknowledged(), ownName)
	if holdsMarker(t, filepath.Join(sealed.Dir, "replica-2")) {
		t.Error("the new witness can read the data")
	}
}

func TestRecoverAfterThePrivateSiteIsLost(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		mode   string
		sealed bool
		tamper string
	}{{"lion", true, "rolled back"}, {"peacock", true, "flipped"}, {"dog", false, "rolled back"}} {
		t.Run(fmt.Sprintf("%s, sealed %v, %s", test.mode, test.sealed, test.tamper), func(t *testing.T) {
			flags := []string{"--checkpoint-bytes", "200000", fmt.Sprint("--sealed=", test.sealed)}
			old := proctest.Init(t, append(flags, "--mode", test.mode)...)
			old.Start(old.All()...)
			w := startWriters(t, old)
			w.await(t, 100)
			liar, earlier := filepath.Join(old.Dir, "replica-5"), t.TempDir()
			old.Kill(5)
			check(t, os.CopyFS(earlier, os.DirFS(liar)))
			old.Start(5)
			w.await(t, 200)
			old.Kill(0, 1)
			w.stop()
			old.Kill(2, 3, 4, 5)
			check(t, os.RemoveAll(filepath.Join(old.Dir, "replica-0")))
			check(t, os.RemoveAll(filepath.Join(old.Dir, "replica-1")))
			if found := holdsMarker(t, old.Dir); found == test.sealed {
				t.Errorf("a search of the public replicas' files for the data gives %v", found)
			}
			if test.tamper == "flipped" {
				flipByte(t, filepath.Join(liar, "data", "log", "head"), 20)
				segments, err := filepath.Glob(filepath.Join(liar, "data", "log", "0*"))
				check(t, err)
				flipByte(t, segments[0], 600)
			} else {
				liar = earlier
			}

			fresh := proctest.Init(t, flags...)
			args := []string{"recover", ".", "--cluster", filepath.Join(old.Dir, "admin")}
			if test.sealed {
				args = []string{"recover", ".", "--recovery", filepath.Join(old.Dir, "recovery.key")}
			}
			args = append(args, liar, filepath.Join(old.Dir, "replica-2"), filepath.Join(old.Dir, "replica-3"))
			refused := fresh.Run(args...)
			refused.Expect(1, "may be lost")
			refused.Expect(1, "give more folders")
			fresh.Run(append(args, filepath.Join(old.Dir, "replica-4"))...).Expect(0, "no acknowledged write is lost")
			expectKeys(t, fresh, w.acknowledged(), ownName)
			if found := holdsMarker(t, filepath.Join(fresh.Dir, "replica-2")); found == test.sealed {
				t.Errorf("a search of a new public replica's files for the data gives %v", found)
			}
		})
	}
}

func TestBackUpWithoutPrivateReplicas(t *testing.T) {
	t.Parallel()
	for name, crashes := range map[string]int{"PBFT": 0, "S-UpRight": 1} {
		t.Run(name, func(t *testing.T) {
			old := proctest.Init(t, "--private", "0", "--crash", "0", "--public-crash", fmt.Sprint(crashes))
			old.Start(old.All()...)
			large := bytes.Repeat([]byte("large"), 300<<10)
			_, err := kv.NewClient(old.Dial("client")).Put(t.Context(), []byte("large"), large)
			check(t, err)
			file, w := filepath.Join(t.TempDir(), "backup"), startWriters(t, old)
			old.Run("snapshot", "save", file, "--cluster", "admin").Expect(0, "an open backup")

			old.Pause(0)
			old.Kill(old.All()[1 : 1+crashes]...)
			w.await(t, 20)
			keys := append(w.acknowledged(), "large")
			old.Run("snapshot", "save", file, "--cluster", "admin").Expect(0, "an open backup")
			w.stop()
			old.Kill(old.All()[1+crashes])
			old.Run("snapshot", "save", file, "--cluster", "admin", "--timeout", "300ms").Expect(1, fmt.Sprintf("it takes %d replicas that answer", 3+crashes))

			fresh := initSingle(t)
			fresh.Run("snapshot", "restore", file, ".").Expect(0, "Seeded")
			expectKeys(t, fresh, keys, func(key string) []byte {
				if key == "large" {
					return large
				}
				return ownName(key)
			})
		})
	}
}
