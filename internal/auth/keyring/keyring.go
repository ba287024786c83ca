// Package keyring hides password hashes from public replicas. Only private replicas and operators
// use it, and never while they execute the log.
//
// A public replica that read a plain password hash could guess at it offline. So the store gets
// each hash encrypted, under a keyring that it holds only in wrapped form: the keys of the private
// replicas, the operators and the recovery file open it. Whenever those holders change, the
// keyring gets a fresh key, so one that has left reads no password that is set afterwards.
package keyring

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/seal"
)

// maxHolders is the most that a wrapped keyring can have. Operators past it hold no key.
const maxHolders = 255

// keyringSalt stands in for a cluster's id, since a restore takes this keyring to another cluster.
var keyringSalt = [16]byte([]byte("SeeMoRe password"))

// ErrNotAHolder means that the password keyring was not wrapped for a key.
var ErrNotAHolder = errors.New("this key does not open the password keyring")

// Keyring is the open form of an auth.Keyring.
type Keyring struct {
	stored auth.Keyring
	keys   *seal.Keyring
}

// Holder is what someone has with which to open a keyring.
type Holder struct {
	Key ed25519.PrivateKey
	// Inherited opens the keyring of the cluster that this one was restored or recovered from.
	Inherited []Secret
}

// Open unwraps a stored keyring. Anybody opens the empty one of a store that has had no password.
func (h Holder) Open(stored auth.Keyring) (*Keyring, error) {
	k := replacing(stored)
	if stored.Version == 0 {
		return k, nil
	}
	for _, secret := range h.Inherited {
		if k.keys.LoadWithSecret(stored.Wrapped, secret[:]) == nil {
			return k, nil
		}
	}
	switch err := k.keys.Load(stored.Wrapped, h.Key); {
	case errors.Is(err, seal.ErrWrongKey):
		return nil, ErrNotAHolder
	case err != nil:
		return nil, fmt.Errorf("the password keyring: %w", err)
	}
	return k, nil
}

// replacing returns an empty keyring whose successor takes the place of a stored one.
// All passwords that were set under that are then void.
func replacing(stored auth.Keyring) *Keyring {
	return &Keyring{stored: stored, keys: seal.NewKeyring(keyringSalt)}
}

// Version is that of the stored keyring.
func (k *Keyring) Version() uint64 { return k.stored.Version }

// Holds reports whether a stored keyring was wrapped for the holder's own key.
func (h Holder) Holds(stored auth.Keyring) bool {
	return slices.Contains(stored.Holders, cluster.PublicKey(h.Key[ed25519.SeedSize:]))
}

// holders lists the keys that are to open a membership's keyring.
func holders(members cluster.Config) []cluster.PublicKey {
	keys := members.PrivateKeys()
	if members.Sealed {
		keys = append(keys, members.Recovery)
	}
	keys = append(keys, members.Operators...)
	return keys[:min(len(keys), maxHolders)]
}

// Outdated reports whether a membership needs another keyring than the stored one. A membership
// that is older than the keyring never does: it would bring back holders that have left.
func Outdated(stored auth.Keyring, members cluster.Config) bool {
	return stored.Cluster != members.ID || (stored.Epoch < members.Epoch && !slices.Equal(stored.Holders, holders(members)))
}

// Orphaned reports whether no member can open the stored keyring.
func Orphaned(stored auth.Keyring, members cluster.Config) bool {
	held := func(key cluster.PublicKey) bool { return slices.Contains(stored.Holders, key) }
	return Outdated(stored, members) && !slices.ContainsFunc(holders(members), held)
}

// Successor returns the keyring with a fresh key added, wrapped for a membership.
func (k *Keyring) Successor(members cluster.Config) (next auth.Keyring, err error) {
	next = auth.Keyring{Version: k.stored.Version + 1, Cluster: members.ID, Epoch: members.Epoch, Holders: holders(members)}
	var recipients [][32]byte
	for _, key := range next.Holders {
		// A mistyped key that is no point of the curve can hold nothing, and must not stop the others.
		if _, err := seal.NewKeyring(keyringSalt).Rotate([][32]byte{key}, rand.Reader); err == nil {
			recipients = append(recipients, key)
		}
	}
	next.Wrapped, err = k.keys.Rotate(recipients, rand.Reader)
	return next, err
}

func (k *Keyring) encrypt(user string, hash []byte) ([]byte, error) {
	return k.keys.Seal(append(userTag(user), hash...), rand.Reader)
}

// Decrypt returns a user's hash. It fails for one that was set under a keyring that is lost.
func (k *Keyring) Decrypt(user *auth.User) ([]byte, error) {
	plain, _, err := k.keys.Open(user.Password)
	hash, ours := bytes.CutPrefix(plain, userTag(user.Name))
	if err != nil || !ours {
		return nil, errors.New("the password was set under a key that this cluster does not have: set it again")
	}
	return hash, nil
}

// userTag ties a hash to its user, so that it is of no use in another's place.
func userTag(user string) []byte { return fmt.Appendf(nil, "%d:%s", len(user), user) }
