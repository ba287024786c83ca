package keyring

import (
	"context"
	"errors"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

// Store is a running cluster's users and roles, for a caller that may do everything.
type Store interface {
	// Settings is a linearizable read.
	Settings(ctx context.Context) (auth.Settings, error)
	Change(ctx context.Context, change auth.Change) error
	// Membership is at least as new as the last call that succeeded.
	Membership() cluster.Config
}

// Share brings the keyring's holders in line with the membership, if there is a keyring. With
// fresh, it adds a new key even if they are. Several callers may do this at once.
func (h Holder) Share(ctx context.Context, store Store, fresh bool) error {
	settings, err := store.Settings(ctx)
	if err != nil || settings.Keyring.Version == 0 {
		return err
	}
	_, err = h.renew(ctx, store, settings.Keyring, renewal{fresh: fresh})
	return err
}

// maxEagerKeys bounds the keys that are added only because a password is set: the whole keyring
// goes through the log with each.
const maxEagerKeys = 1024

// Encrypt returns a user's new password hash as the store may hold it. It first adds a new key, so
// that no earlier backup opens the hash. If no member can open the keyring, as after a recovery
// without the old cluster's keys, it starts another.
func (h Holder) Encrypt(ctx context.Context, store Store, user string, hash []byte) ([]byte, error) {
	settings, err := store.Settings(ctx)
	if err != nil {
		return nil, err
	}
	stored, err := h.renew(ctx, store, settings.Keyring, renewal{fresh: settings.Keyring.Version < maxEagerKeys, mayReplace: true})
	if err != nil {
		return nil, err
	}
	keyring, err := h.Open(stored)
	if err != nil {
		return nil, err
	}
	return keyring.encrypt(user, hash)
}

// SetPassword gives a user a password by its hash, even if it was made without one.
func (h Holder) SetPassword(ctx context.Context, store Store, user string, hash []byte) error {
	encrypted, err := h.Encrypt(ctx, store, user, hash)
	if err != nil {
		return err
	}
	return store.Change(ctx, auth.Change{Action: auth.ResetPassword, User: user, Password: encrypted})
}

type renewal struct{ fresh, mayReplace bool }

func (h Holder) renew(ctx context.Context, store Store, stored auth.Keyring, r renewal) (auth.Keyring, error) {
	for members := store.Membership(); r.fresh || Outdated(stored, members); members = store.Membership() {
		if stored.Cluster == members.ID && stored.Epoch > members.Epoch {
			return stored, errors.New("the password keyring is from a later epoch than this member knows: try again")
		}
		keyring, err := h.Open(stored)
		if errors.Is(err, ErrNotAHolder) && r.mayReplace && Orphaned(stored, members) {
			keyring, err = replacing(stored), nil
		}
		if err != nil {
			return stored, err
		}
		next, err := keyring.Successor(members)
		if err != nil {
			return stored, err
		}
		if err = store.Change(ctx, auth.Change{Action: auth.SetKeyring, Keyring: next}); err == nil {
			return next, nil
		}
		// Another holder may have come first.
		settings, readErr := store.Settings(ctx)
		if readErr != nil || settings.Keyring.Version == stored.Version {
			return stored, err
		}
		stored, r.fresh = settings.Keyring, false
	}
	return stored, nil
}
