package cluster

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestALaterMembersFolder(t *testing.T) {
	need := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	root := t.TempDir()
	cfg, err := Init(root, Spec{Private: []string{"a:1"}})
	need(err)
	if _, err := NewKey(filepath.Join(root, "replica-0"), RoleReplica); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a new key in a member's folder: %v", err)
	}
	dir := filepath.Join(root, "deep", "new")
	cfg.Replicas[0].Key, err = NewKey(dir, RoleReplica)
	need(err)
	need(WriteFile(dir, cfg))

	path := filepath.Join(dir, fileName)
	file, err := os.ReadFile(path)
	need(err)
	need(os.WriteFile(path, append([]byte("listen = '[::]:9'\n"), file...), 0o600))
	for _, epoch := range []uint64{2, 3, 1} {
		cfg.Epoch = epoch
		need(WriteFile(dir, cfg))
	}
	folder, err := Open(dir)
	if need(err); folder.Role != RoleReplica || folder.Config.Epoch != 3 || folder.Listen != "[::]:9" {
		t.Errorf("the folder opens as %+v", folder)
	}

	// A replica that has lost its data must not be given an empty folder for it.
	need(os.Remove(folder.DataDir()))
	again, err := NewKey(dir, RoleReplica)
	if _, missing := os.Stat(folder.DataDir()); err != nil || again != cfg.Replicas[0].Key || missing == nil {
		t.Errorf("the second call gave key %v and error %v, and of the data folder: %v", again, err, missing)
	}

	cfg.ID[0]++
	if err := WriteFile(dir, cfg); err == nil || !strings.Contains(err.Error(), "another cluster") {
		t.Errorf("writing over another cluster's file: %v", err)
	}
	for i := range maxKeys {
		need(cfg.checkKeyCounts())
		cfg.Clients = append(cfg.Clients, PublicKey{1, byte(i), byte(i >> 8)})
	}
	if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), "at most 1024") {
		t.Errorf("with %d client keys: %v", len(cfg.Clients), err)
	}
}
