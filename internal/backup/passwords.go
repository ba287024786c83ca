package backup

import (
	"bufio"
	"crypto/ed25519"
	"errors"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
)

// keyringPeekBytes is more than the built-in store's snapshot has up to the end of its keyring.
const keyringPeekBytes = 4 << 20

// passwordKeys follows the built-in store's password keyring through what is seeded, to hand its
// secret to the new private replicas. It is the one thing here that looks into an application's
// bytes, and it finds nothing in another's. Package keyring has the design.
type passwordKeys struct {
	// oldKeys are the private keys of the old cluster that are at hand.
	oldKeys []ed25519.PrivateKey
	// authors are the keys that could set a keyring at some time, so that no client can pad secrets.
	authors map[cluster.PublicKey]bool
	// secrets has one for each keyring that may be the last. Which is, only executing the log would tell.
	secrets []keyring.Secret
	// newest is the highest version of those keyrings, and opened the highest for which there is a secret.
	newest, opened uint64
}

// UseOldKeys gives a recovery the old cluster's keys, of which one may open the passwords.
func (t *Target) UseOldKeys(keys ...ed25519.PrivateKey) {
	for _, key := range keys {
		if key != nil {
			t.passwords.oldKeys = append(t.passwords.oldKeys, key)
		}
	}
}

// PasswordsLost reports whether the seeded data has passwords that the new cluster cannot check.
func (t *Target) PasswordsLost() bool { return t.passwords.opened < t.passwords.newest }

// seeState returns an application's state without the secret that a backup may have in front.
func (p *passwordKeys) seeState(state io.Reader) (*bufio.Reader, error) {
	content := bufio.NewReaderSize(stickyError(state), keyringPeekBytes)
	secrets, err := keyring.TakeSecret(content)
	stored := mvcc.PeekKeyring(content)
	if p.secrets = append(p.secrets, secrets...); len(secrets) > 0 {
		p.opened = stored.Version
	}
	p.see(stored)
	return content, err
}

// stickyError repeats a reader's first error, which a look ahead would otherwise use up.
func stickyError(r io.Reader) io.Reader {
	var failed error
	return readerFunc(func(b []byte) (n int, _ error) {
		if failed == nil {
			n, failed = r.Read(b)
		}
		return n, failed
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

func (p *passwordKeys) seeMembers(members wire.Membership) {
	if p.authors == nil {
		p.authors = map[cluster.PublicKey]bool{}
	}
	for _, key := range slices.Concat(members.PrivateKeys(), members.Operators) {
		p.authors[key] = true
	}
}

func (p *passwordKeys) seeRequests(requests []wire.Request) {
	for _, r := range requests {
		if r.Kind == wire.RequestReconfigure {
			if members, err := wire.ReadMembership(r.Body); err == nil {
				p.seeMembers(members)
			}
		}
		if r.Kind != wire.RequestApply || !p.authors[r.Author] {
			continue
		}
		ops, _ := wire.ParseBundle(nil, r.Body) // a malformed bundle does nothing
		for _, op := range ops {
			if proposed, ok := mvcc.ProposedKeyring(op); ok {
				p.see(proposed)
			}
		}
	}
}

func (p *passwordKeys) see(stored auth.Keyring) {
	p.newest = max(p.newest, stored.Version)
	for _, key := range p.oldKeys {
		if secret, ok := (keyring.Holder{Key: key}).Secret(stored); ok {
			p.secrets, p.opened = append(p.secrets, secret), max(p.opened, stored.Version)
			return
		}
	}
}

func (p *passwordKeys) bequeath(folders []*cluster.Folder) (err error) {
	for _, folder := range folders {
		if IsPrivate(folder) {
			err = errors.Join(err, keyring.Bequeath(folder.Dir, p.secrets))
		}
	}
	return err
}
