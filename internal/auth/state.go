// Package auth holds the users and roles of the built-in store, and decides what a caller may do.
// The rules are etcd's. Everything here is deterministic: replicas make the same changes in log
// order, and so refuse the same operations.
//
// Public replicas of an open cluster read this state, so it holds no secret. A password is a hash
// that package keyring has encrypted, and tokens are not stored at all.
package auth

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
)

// Root names the user that must exist while auth is on, and the role that may do everything.
const Root = "root"

// State is the users and roles at one moment. It is never changed: Apply returns another.
type State struct {
	Settings
	users table[*User]
	roles table[*Role]
	// size is about the memory that the users and roles take, in bytes.
	size int
}

// Settings is all of a State but its users and roles.
type Settings struct {
	Enabled bool
	// Revision counts changes as etcd's auth revision does, from 1.
	Revision uint64
	// DisabledAt is the revision at which auth was last turned off. No earlier token is valid.
	DisabledAt uint64
	Keyring    Keyring
}

// Keyring has the keys that encrypt password hashes, wrapped for their holders.
type Keyring struct {
	// Version counts the keyrings so far. It is 0 before the first.
	Version uint64
	// Cluster and Epoch name the membership that the holders were taken from.
	Cluster cluster.ID
	Epoch   uint64
	Holders []cluster.PublicKey
	Wrapped []byte
}

// User is a name with a password and roles.
type User struct {
	Name string
	// Password is the encrypted hash. Without one the user cannot log in.
	Password []byte
	// NoPassword says that the user never has one, and is known by a certificate or a key.
	NoPassword bool
	// PasswordSetAt is the revision that made the user or last set its password. No earlier token is valid.
	PasswordSetAt uint64
	// Roles is sorted.
	Roles []string
}

// Has reports whether the user was granted a role.
func (u *User) Has(role string) bool {
	_, found := slices.BinarySearch(u.Roles, role)
	return found
}

// Role is a named set of permissions.
type Role struct {
	Name string
	// Permissions are sorted by their first key, and otherwise stand in the order granted.
	Permissions []Permission

	readable, writable intervals
}

// New returns the state of a new store: auth is off, and there are no users.
func New() *State { return &State{Settings: Settings{Revision: 1}} }

// Unused reports whether the state is still as New returned it.
func (s *State) Unused() bool { return s.Revision == 1 && s.Keyring.Version == 0 }

// User returns a user, or nil.
func (s *State) User(name string) *User { return s.users.get(name) }

// Role returns a role, or nil.
func (s *State) Role(name string) *Role { return s.roles.get(name) }

// UserNames lists the users in order.
func (s *State) UserNames() []string { return s.users.names() }

// RoleNames lists the roles in order.
func (s *State) RoleNames() []string { return s.roles.names() }

// Assemble makes a state from its parts, as a snapshot lists them.
func Assemble(settings Settings, users []User, roles []Role) (*State, error) {
	s := &State{Settings: settings}
	for _, r := range roles {
		if r.Name == "" || s.Role(r.Name) != nil || !slices.IsSortedFunc(r.Permissions, ComparePermissions) ||
			slices.ContainsFunc(r.Permissions, func(p Permission) bool { return !p.Valid() }) {
			return nil, ErrInvalidChange
		}
		role := newRole(r.Name, r.Permissions)
		s.roles.load(r.Name, role)
		s.size += role.size()
	}
	for _, u := range users {
		if u.Name == "" || s.User(u.Name) != nil || !slices.IsSorted(u.Roles) {
			return nil, ErrInvalidChange
		}
		s.users.load(u.Name, &u)
		s.size += u.size()
	}
	if s.size > MaxBytes {
		return nil, ErrTooLarge
	}
	if s.Enabled {
		return s, s.checkRoot()
	}
	return s, nil
}

// MaxBytes bounds the users and roles together. They do not count against the store's quota,
// since a full store must still be able to revoke a right.
const MaxBytes = 64 << 20

// What each name and each permission counts for beyond its bytes.
const (
	nameOverhead       = 128
	permissionOverhead = 192
)

func (u *User) size() int {
	if u == nil {
		return 0
	}
	size := nameOverhead + len(u.Name) + len(u.Password)
	for _, role := range u.Roles {
		size += nameOverhead + len(role)
	}
	return size
}

func (r *Role) size() int {
	if r == nil {
		return 0
	}
	size := nameOverhead + len(r.Name)
	for _, p := range r.Permissions {
		size += permissionOverhead + len(p.Key) + len(p.End)
	}
	return size
}
