package admission

import (
	"cmp"
	"crypto/rand"
	"path/filepath"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOnlyAFreshKeyringThatOpensIsOrdered(t *testing.T) {
	dir := t.TempDir()
	cfg, err := cluster.Init(dir, cluster.Spec{Sealed: true, Private: []string{"a:1", "b:1"}})
	folder, openErr := cluster.Open(filepath.Join(dir, "replica-0"))
	if err := cmp.Or(err, openErr); err != nil {
		t.Fatal(err)
	}
	keyring := seal.NewKeyring(cfg.ID)
	g := &Gate{members: wire.Membership{Config: cfg}, config: Config{Keys: wire.Ed25519(folder.Key), Keyring: keyring, KeyringKey: folder.Key}}
	if err := keyring.Load(cfg.Keyring, folder.Key); err != nil {
		t.Fatal(err)
	}
	rotate := func(from *seal.Keyring, holder int) []byte {
		wrapped, err := from.Rotate([][32]byte{cfg.Replicas[holder].Key}, rand.Reader)
		if err != nil {
			t.Fatal(err)
		}
		return wrapped
	}
	for name, tc := range map[string]struct {
		keyring         []byte
		leaves          bool
		submit, refused bool
	}{
		"fresh":            {keyring: rotate(keyring, 0), submit: true},
		"unchanged":        {keyring: cfg.Keyring, refused: true},
		"for others":       {keyring: rotate(keyring, 1), refused: true},
		"without old keys": {keyring: rotate(seal.NewKeyring(cfg.ID), 0), refused: true},
		"to a leaver":      {keyring: rotate(keyring, 1), leaves: true},
	} {
		next := g.members
		next.Epoch, next.Keyring, next.Replicas = 2, tc.keyring, slices.Clone(cfg.Replicas)
		if tc.leaves {
			next.Replicas = next.Replicas[1:]
		}
		submit, err := g.checkNextKeyring(wire.Request{Kind: wire.RequestReconfigure, Body: next.Encode()})
		if submit != tc.submit || (err != nil) != tc.refused {
			t.Errorf("%s: submit is %t, with error %v", name, submit, err)
		}
	}
}
