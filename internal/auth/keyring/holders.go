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

// Share brings the keyring's holders in line with the membership, if there is a keyring, and
// reports whether that was needed. Several callers may do this at once.
func (h Holder) Share(ctx context.Context, store Store) (changed bool, err error) {
	settings, err := store.Settings(ctx)
	if err != nil || settings.Keyring.Version == 0 || !Outdated(settings.Keyring, store.Membership()) {
		return false, err
	}
	_, err = h.renew(ctx, store, settings.Keyring, false)
	return err == nil, err
}

// Encrypt returns a user's new password hash as the store may hold it. It first brings the keyring
// up to date. If no member can open that, as after a recovery without the old cluster's keys, it
// starts another.
func (h Holder) Encrypt(ctx context.Context, store Store, user string, hash []byte) ([]byte, error) {
	settings, err := store.Settings(ctx)
	if err != nil {
		return nil, err
	}
	stored, err := h.renew(ctx, store, settings.Keyring, true)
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

func (h Holder) renew(ctx context.Context, store Store, stored auth.Keyring, mayReplace bool) (auth.Keyring, error) {
	for members := store.Membership(); Outdated(stored, members); members = store.Membership() {
		keyring, err := h.Open(stored)
		if errors.Is(err, ErrNotAHolder) && mayReplace && Orphaned(stored, members) {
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
		stored = settings.Keyring
	}
	return stored, nil
}
