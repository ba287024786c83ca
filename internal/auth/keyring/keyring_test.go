package keyring

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
}
func public(n byte) cluster.PublicKey { return cluster.PublicKey(keyOf(n)[ed25519.SeedSize:]) }

// The keys of testMembers.
const (
	private0 = iota
	private1
	publicReplica
	client
	operator
	newcomer
)

func testMembers() cluster.Config {
	return cluster.Config{
		ID: cluster.ID{1}, Epoch: 1, Clients: []cluster.PublicKey{public(client)}, Operators: []cluster.PublicKey{public(operator)},
		Replicas: []cluster.Replica{
			{Trust: cluster.Private, Key: public(private0)}, {Trust: cluster.Private, Key: public(private1)}, {Trust: cluster.Public, Key: public(publicReplica)},
		},
	}
}

func holder(n byte) Holder { return Holder{Key: keyOf(n)} }

func TestOnlyHoldersReadAHash(t *testing.T) {
	first, second := testMembers(), testMembers()
	second.Epoch, second.Replicas[1].Key = 2, public(newcomer)
	stored := ok(ok(holder(private0).Open(auth.Keyring{})).Successor(first))
	old := &auth.User{Name: "u", Password: ok(ok(holder(operator).Open(stored)).encrypt("u", []byte("old hash")))}
	for _, key := range []byte{publicReplica, client, newcomer} {
		if _, err := holder(key).Open(stored); !errors.Is(err, ErrNotAHolder) {
			t.Errorf("key %d: %v", key, err)
		}
	}

	retired := ok(holder(private1).Open(stored))
	next := ok(ok(holder(private0).Open(stored)).Successor(second))
	if Outdated(stored, first) || !Outdated(stored, second) || Outdated(next, second) || Outdated(next, first) || Orphaned(stored, second) {
		t.Error("the keyring must follow the membership forwards only")
	}
	current := ok(holder(newcomer).Open(next))
	if hash := ok(current.Decrypt(old)); string(hash) != "old hash" {
		t.Errorf("the newcomer reads %q", hash)
	}
	fresh := &auth.User{Name: "u", Password: ok(current.encrypt("u", []byte("new hash")))}
	if hash, err := retired.Decrypt(fresh); err == nil {
		t.Errorf("the retired replica reads %q", hash)
	}
	if hash, err := current.Decrypt(&auth.User{Name: "root", Password: fresh.Password}); err == nil {
		t.Errorf("another user has the hash %q", hash)
	}
}

type view struct {
	*bytes.Reader
	state *auth.State
}

func (v view) Auth() *auth.State { return v.state }

func TestABackupBringsTheKeyToAnotherCluster(t *testing.T) {
	stored := ok(ok(holder(private0).Open(auth.Keyring{})).Successor(testMembers()))
	user := &auth.User{Name: "u", Password: ok(ok(holder(private0).Open(stored)).encrypt("u", []byte("hash")))}
	state := ok(auth.New().Apply(auth.Change{Action: auth.SetKeyring, Keyring: stored}))
	for key, holds := range map[byte]bool{private1: true, publicReplica: false} {
		var file bytes.Buffer
		ok(holder(key).ForBackup(view{bytes.NewReader([]byte("state")), state}).WriteTo(&file))
		content := bufio.NewReader(&file)
		secrets, dir := ok(TakeSecret(content)), t.TempDir()
		if rest := ok(io.ReadAll(content)); string(rest) != "state" {
			t.Fatalf("the new cluster gets the state %q", rest)
		}
		if err := Bequeath(dir, secrets); err != nil {
			t.Fatal(err)
		}
		inherited, err := Holder{keyOf(newcomer), ok(Inherited(dir))}.Open(stored)
		if (err == nil) != holds || (holds && string(ok(inherited.Decrypt(user))) != "hash") {
			t.Errorf("a backup by key %d: %v", key, err)
		}
	}
}
