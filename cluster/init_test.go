package cluster

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
)

func specFor(s Shape) Spec {
	var addresses []string
	for i := range s.Size() {
		addresses = append(addresses, fmt.Sprintf("host%d.example:7400", i))
	}
	return Spec{
		Crash: s.Crash, Byzantine: s.Byzantine, PublicCrash: s.PublicCrash,
		Private: addresses[:s.Private], Public: addresses[s.Private:],
	}
}

var usual = Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func initUsual(t *testing.T, dir string) Config {
	t.Helper()
	cfg, err := Init(dir, specFor(usual))
	check(t, err)
	return cfg
}

func list(t *testing.T, dir string) string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	check(t, err)
	var names []string
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return strings.Join(names, " ")
}

func TestEachFolderStandsAlone(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "cluster")
	cfg := initUsual(t, dir)
	for _, m := range cfg.members() {
		moved := filepath.Join(t.TempDir(), "anywhere")
		check(t, os.Rename(filepath.Join(dir, m.folder), moved))
		f, err := Open(moved)
		check(t, err)
		want := cfg
		if m.role == RoleClient {
			want = cfg.Abridged()
		}
		if !reflect.DeepEqual(f.Config, want) || f.Role != m.role || publicKey(f.Key) != m.key {
			t.Errorf("%s opened as %v with %+v", m.folder, f.Role, f.Config)
		}
		info, err := os.Stat(filepath.Join(moved, m.folder+".key"))
		check(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s's key has mode %v", m.folder, info.Mode())
		}
		if m.role == RoleReplica && (f.Index != m.index || list(t, f.DataDir()) != "") {
			t.Errorf("%s has index %d and data %q", m.folder, f.Index, list(t, f.DataDir()))
		}
	}
	if left := list(t, dir); left != "" {
		t.Errorf("Init also left %q", left)
	}
}

func TestInitNeverOverwrites(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "replica-9"), 0o700))
	if _, err := Init(dir, specFor(usual)); !errors.Is(err, fs.ErrExist) || list(t, dir) != "replica-9" {
		t.Errorf("got %v, and the folder holds %q", err, list(t, dir))
	}
}

func TestOneOfRacingInitsWins(t *testing.T) {
	for _, dir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "new")} {
		winners := make(chan Config, 4)
		var wg sync.WaitGroup
		for range cap(winners) {
			wg.Go(func() {
				if cfg, err := Init(dir, specFor(usual)); err == nil {
					winners <- cfg
				}
			})
		}
		wg.Wait()
		if len(winners) != 1 || len(strings.Fields(list(t, dir))) != 8 {
			t.Fatalf("%d succeeded and left %q", len(winners), list(t, dir))
		}
		cfg := <-winners
		for _, m := range cfg.members() {
			if f, err := Open(filepath.Join(dir, m.folder)); err != nil || f.Config.ID != cfg.ID {
				t.Errorf("%s is not the winner's: %v", m.folder, err)
			}
		}
	}
}

func TestFailedMoveIsUndone(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	cfg := initUsual(t, from)
	check(t, os.MkdirAll(filepath.Join(to, "admin", "precious"), 0o700))
	if err := moveFolders(from, to, cfg.members()); err == nil || list(t, to) != "admin" || list(t, to+"/admin") != "precious" {
		t.Errorf("got %v, and the folder holds %q", err, list(t, to))
	}
}

func TestRefusedInitWritesNothing(t *testing.T) {
	dir := t.TempDir()
	spec := specFor(Shape{Private: 3, Crash: 1})
	spec.Mode = Dog
	_, err := Init(filepath.Join(dir, "a", "b"), spec)
	wantError(t, err, "cannot start in mode dog")
	if left := list(t, dir); left != "" {
		t.Errorf("Init left %q", left)
	}
}

func TestListenOverridesTheAdvertisedAddress(t *testing.T) {
	dir := t.TempDir()
	cfg := initUsual(t, dir)
	check(t, os.WriteFile(dir+"/replica-3/cluster.toml", append([]byte("listen = ':9'\n"), formatFile(cfg)...), 0o600))
	f, err := Open(dir + "/replica-3")
	check(t, err)
	if f.Listen != ":9" || f.Config.Replicas[3].Address != "host3.example:7400" {
		t.Errorf("listens on %s, advertises %s", f.Listen, f.Config.Replicas[3].Address)
	}
}

func TestWrongFoldersAndKeysAreNamed(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	initUsual(t, dir)
	initUsual(t, other)
	check(t, os.Rename(other+"/replica-0/replica-0.key", dir+"/replica-0/replica-0.key"))
	check(t, os.Rename(dir+"/replica-2/replica-2.key", dir+"/replica-1/replica-1.key"))
	check(t, os.Truncate(dir+"/replica-3/replica-3.key", 60))
	check(t, os.Rename(dir+"/admin/admin.key", dir+"/replica-4/admin.key"))
	check(t, os.Truncate(dir+"/replica-5/cluster.toml", 2<<20))
	for folder, want := range map[string]string{
		"replica-0": "replica-0.key is not in the cluster.toml",
		"replica-1": "replica-1.key holds the key of replica 2",
		"replica-2": "has no key file",
		"replica-3": "replica-3.key is damaged",
		"replica-4": "has the keys of admin and replica-4",
		"replica-5": "larger than the limit",
		"replica-6": "is not a cluster folder",
		".":         "holds a whole cluster",
	} {
		_, err := Open(filepath.Join(dir, folder))
		wantError(t, err, want)
	}
}
