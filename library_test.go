package seemore_test

import (
	"bytes"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestHandlerServesBelowAPrefix(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Shape: paxos})
	expect(t, c.Replica(0).Client().Apply, 1)
	handler := http.StripPrefix("/cluster", c.Replica(0).Handler())
	check := func(path string, code int, text string) {
		t.Helper()
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/cluster"+path, nil))
		if w.Code != code || !strings.Contains(w.Body.String(), text) {
			t.Errorf("%s gave %d and %.200q, want %d with %q", path, w.Code, w.Body, code, text)
		}
	}
	check("/", http.StatusOK, "page.js")
	check("/metrics", http.StatusOK, "seemore_")
	check("/healthz", http.StatusOK, "ok")
	c.Crash(0)
	check("/healthz", http.StatusServiceUnavailable, "stopped")
}

func TestChangesTellOfPrimaryModeAndMembership(t *testing.T) {
	t.Parallel()
	c, ctx := seemoretest.Start(t, newCounter, seemoretest.Options{}), patient(t)
	next, stop := iter.Pull(c.Replica(1).Changes(ctx))
	defer stop()
	await := func(what string, is func(seemore.Change) bool) {
		t.Helper()
		for {
			if change, ok := next(); !ok {
				t.Fatalf("the changes ended before %s", what)
			} else if is(change) {
				return
			}
		}
	}
	await("a view", func(s seemore.Change) bool { return s.View >= 0 })
	must(t, c.Admin().SetMode(ctx, cluster.Dog))
	await("Dog", func(s seemore.Change) bool { return s.Mode == cluster.Dog })
	must(t, c.Replica(0).Close())
	_, err := c.Admin().ChangeMembership(ctx, addClient(cluster.PublicKey{1}), seemore.MembershipOptions{})
	must(t, err)
	await("its turn in epoch 2", func(s seemore.Change) bool { return s.IsPrimary && s.Primary == 1 && s.Membership.Epoch == 2 })
	c.Crash(1)
	if _, more := next(); more {
		t.Error("a stopped replica has changes")
	}
}

func addClient(key cluster.PublicKey) func(*cluster.Config) error {
	return func(cfg *cluster.Config) error {
		if cfg.Clients[len(cfg.Clients)-1] != key {
			cfg.Clients = append(cfg.Clients, key)
		}
		return nil
	}
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	c, ctx := seemoretest.Start(t, newCounter, seemoretest.Options{Sealed: true}), patient(t)
	expect(t, c.Client().Apply, 1)
	var file bytes.Buffer
	must(t, c.Admin().Backup(ctx, &file))
	for _, other := range []*seemore.Client{c.Client(), c.Replica(0).Client()} {
		if err := other.Backup(ctx, io.Discard); err == nil || !strings.Contains(err.Error(), "admin folder") {
			t.Errorf("a backup without the operator's key gave %v", err)
		}
	}
	_, key, err := cluster.ReadRecovery(filepath.Join(c.Dir(), "recovery.key"))
	must(t, err)

	s, whole := newSite(t, false), file.Bytes()
	unseal := seemore.RestoreOptions{RecoveryKey: key, Unseal: true}
	for text, err := range map[string]error{
		"set RecoveryKey": seemore.Restore(ctx, s.dir, bytes.NewReader(whole), seemore.RestoreOptions{}),
		"set Unseal":      seemore.Restore(ctx, s.dir, bytes.NewReader(whole), seemore.RestoreOptions{RecoveryKey: key}),
		"cut off":         seemore.Restore(ctx, s.dir, bytes.NewReader(whole[:len(whole)-1]), unseal),
	} {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
	must(t, seemore.Restore(ctx, s.dir, &file, unseal))
	for id := range 6 {
		s.start(id, new(counter), "")
	}
	expect(t, s.client().Apply, 2)
}

// takeCredentials moves a folder's files into memory.
func takeCredentials(t *testing.T, dir string) seemore.Credentials {
	take := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		must(t, os.Remove(filepath.Join(dir, name)))
		return data
	}
	return seemore.Credentials{ClusterFile: take("cluster.toml"), KeyFile: take(filepath.Base(dir) + ".key")}
}

func TestCredentialsFromMemoryOutliveAChangeOfMembership(t *testing.T) {
	t.Parallel()
	s := newSite(t, false)
	dir := filepath.Join(s.dir, "replica-0")
	own, operator := takeCredentials(t, dir), takeCredentials(t, filepath.Join(s.dir, "admin"))
	for id := 2; id < 6; id++ {
		s.start(id, new(counter), "")
	}
	for round := range uint64(2) {
		replica, err := seemore.StartReplicaWith(own, dir, new(counter), seemore.ReplicaOptions{})
		must(t, err)
		admin, err := seemore.DialWith(operator)
		must(t, err)
		expect(t, admin.Apply, round+1)
		_, err = admin.ChangeMembership(patient(t), addClient(cluster.PublicKey{1, byte(round)}), seemore.MembershipOptions{})
		must(t, err)
		must(t, admin.Close())
		must(t, replica.Close())
	}
	if keys, _ := filepath.Glob(filepath.Join(dir, "*.key")); len(keys) > 0 {
		t.Errorf("the key was written to %s", keys)
	}
	if _, err := os.Stat("cluster.toml"); err == nil {
		t.Error("a client wrote into the working folder")
	}
	operator.KeyFile = operator.ClusterFile
	if _, err := seemore.DialWith(operator); err == nil || !strings.Contains(err.Error(), "the key file is damaged") {
		t.Errorf("a cluster file for a key gave %v", err)
	}
}
