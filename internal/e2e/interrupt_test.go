package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

// listing returns the name of everything below dir.
func listing(t *testing.T, dir string) (names []string) {
	t.Helper()
	check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		names = append(names, path)
		return err
	}))
	return names
}

// interruptSeeding signals a command while it writes a new cluster, and then runs it to its end there.
func interruptSeeding(t *testing.T, signal syscall.Signal, args ...string) *proctest.Cluster {
	t.Helper()
	for range 10 {
		fresh := proctest.Init(t)
		before, p := listing(t, fresh.Dir), fresh.Run(args...)
		proctest.Await(t, "the seeding to begin", func() bool {
			_, err := os.Stat(filepath.Join(fresh.Dir, "replica-0", "data.seeding"))
			return err == nil || strings.Contains(p.Output(), "Seeded")
		})
		if p.Signal(signal); p.Wait() != 1 && strings.Contains(p.Output(), "Seeded") {
			continue // the signal came too late
		}
		p.Expect(1, "as init made it")
		if after := listing(t, fresh.Dir); !slices.Equal(before, after) {
			t.Fatalf("init made %v, and %v left %v", before, args, after)
		}
		fresh.Run(args...).Expect(0, "Seeded")
		return fresh
	}
	t.Fatalf("%v always ran to its end", args)
	return nil
}

func TestAnInterruptLeavesNothingHalfMade(t *testing.T) {
	t.Parallel()
	old, value := proctest.Init(t), bytes.Repeat([]byte{7}, 1<<20)
	old.Start(1, 2, 3, 4, 5)
	address := fmt.Sprint("127.0.0.1:", proctest.FreePorts(t))
	gateway := old.Run("serve", "replica-0", "--supervised", "--etcd-listen", address)
	gateway.AwaitOutput("is serving on")
	var keys []string
	for client := kv.NewClient(old.Dial("client")); len(keys) < 8; {
		keys = append(keys, fmt.Sprint(len(keys)))
		_, err := client.Put(t.Context(), []byte(keys[len(keys)-1]), value)
		check(t, err)
	}
	dir := t.TempDir()
	file := filepath.Join(dir, "backup")
	old.Run("snapshot", "save", file, "--cluster", "admin").Expect(0, "Saved")
	interruptSeeding(t, syscall.SIGINT, "import", ".", "--endpoints", address)

	// Without a quorum, a second save waits.
	old.Kill(1, 2, 3, 4, 5)
	before, save := listing(t, dir), old.Run("snapshot", "save", file, "--cluster", "admin", "--timeout", "1h")
	proctest.Await(t, "the draft", func() bool { return len(listing(t, dir)) > len(before) })
	save.Signal(syscall.SIGINT)
	save.Expect(1, "nothing was saved: interrupt")
	if after := listing(t, dir); !slices.Equal(before, after) {
		t.Errorf("save left %v", after)
	}

	interruptSeeding(t, syscall.SIGINT, "snapshot", "restore", file, ".")
	args := []string{"recover", ".", "--cluster", filepath.Join(old.Dir, "admin")}
	for id := 2; id < 6; id++ {
		args = append(args, filepath.Join(old.Dir, fmt.Sprint("replica-", id)))
	}
	expectKeys(t, interruptSeeding(t, syscall.SIGTERM, args...), keys, func(string) []byte { return value })
}
