package auth

import "slices"

// Action says what a Change does. The numbers are part of the log's format.
type Action uint8

// The actions, each with the fields of a Change that it reads.
const (
	Enable           Action = iota + 1
	Disable                 // also ends all tokens
	AddUser                 // User, Password, NoPassword
	DeleteUser              // User
	SetPassword             // User, Password; also ends the user's tokens
	GrantRole               // User, Role
	RevokeRole              // User, Role
	AddRole                 // Role
	DeleteRole              // Role
	GrantPermission         // Role, Permission
	RevokePermission        // Role, and the Permission's keys
	SetKeyring              // Keyring, whose version must be the next
	// ResetPassword is SetPassword for an operator, and also works for a user made without one.
	ResetPassword
)

// Change is one edit of the users and roles. The state keeps its slices.
type Change struct {
	Action     Action
	User, Role string
	Password   []byte
	NoPassword bool
	Permission Permission
	Keyring    Keyring
}

// Apply returns the state after a change, or why there is none. It does not ask who makes it.
// The order of its checks is etcd's, since a client sees the first that fails.
func (s *State) Apply(c Change) (*State, error) {
	next := *s
	var err error
	switch c.Action {
	case Enable:
		next.Enabled, err = true, s.checkRoot()
	case Disable:
		if s.Enabled {
			next.Revision++
			next.Enabled, next.DisabledAt = false, next.Revision
		}
	case SetKeyring:
		next.Keyring = c.Keyring
		if c.Keyring.Version != s.Keyring.Version+1 {
			err = ErrStaleKeyring
		}
	case AddUser:
		err = next.addUser(c)
	case DeleteUser, SetPassword, ResetPassword, GrantRole, RevokeRole:
		err = next.changeUser(c)
	case AddRole:
		err = next.addRole(c.Role)
	case DeleteRole:
		err = next.deleteRole(c.Role)
	case GrantPermission, RevokePermission:
		err = next.changePermission(c)
	default:
		err = ErrInvalidChange
	}
	if err == nil && next.size > MaxBytes {
		err = ErrTooLarge
	}
	if err != nil {
		return nil, err
	}
	return &next, nil
}

func (s *State) checkRoot() error {
	switch root := s.User(Root); {
	case root == nil:
		return ErrNoRootUser
	case !root.Has(Root):
		return ErrNoRootRole
	}
	return nil
}

// putUser stores a user, or with nil deletes it, in a new revision.
func (s *State) putUser(name string, u *User) {
	s.Revision++
	s.size += u.size() - s.User(name).size()
	if u == nil {
		s.users.remove(name)
	} else {
		s.users.set(name, u)
	}
}

// putRole is putUser for a role.
func (s *State) putRole(name string, r *Role) {
	s.Revision++
	s.size += r.size() - s.Role(name).size()
	if r == nil {
		s.roles.remove(name)
	} else {
		s.roles.set(name, r)
	}
}

func (s *State) addUser(c Change) error {
	switch {
	case c.User == "":
		return ErrUserEmpty
	case s.User(c.User) != nil:
		return ErrUserExists
	}
	s.setPassword(User{Name: c.User, NoPassword: c.NoPassword}, c.Password)
	return nil
}

func (s *State) setPassword(u User, password []byte) {
	if u.PasswordSetAt = s.Revision + 1; !u.NoPassword {
		u.Password = password
	}
	s.putUser(u.Name, &u)
}

func (s *State) changeUser(c Change) error {
	if s.Enabled && c.User == Root && (c.Action == DeleteUser || (c.Action == RevokeRole && c.Role == Root)) {
		return ErrInvalidChange
	}
	old := s.User(c.User)
	if old == nil {
		return ErrUserNotFound
	}
	u := *old
	i, granted := slices.BinarySearch(u.Roles, c.Role)
	switch {
	case c.Action == DeleteUser:
		s.putUser(u.Name, nil)
	case c.Action == SetPassword, c.Action == ResetPassword:
		u.NoPassword = u.NoPassword && c.Action == SetPassword
		s.setPassword(u, c.Password)
	case c.Action == RevokeRole && !granted:
		return ErrRoleNotGranted
	case c.Action == RevokeRole:
		s.putUser(u.Name, old.without(c.Role))
	case c.Role != Root && s.Role(c.Role) == nil:
		return ErrRoleNotFound
	case !granted:
		u.Roles = slices.Insert(slices.Clip(u.Roles), i, c.Role)
		s.putUser(u.Name, &u)
	}
	return nil
}

func (u *User) without(role string) *User {
	if !u.Has(role) {
		return u
	}
	next := *u
	next.Roles = slices.DeleteFunc(slices.Clone(u.Roles), func(r string) bool { return r == role })
	return &next
}

func (s *State) addRole(name string) error {
	switch {
	case name == "":
		return ErrRoleEmpty
	case s.Role(name) != nil:
		return ErrRoleExists
	}
	s.putRole(name, newRole(name, nil))
	return nil
}

func (s *State) deleteRole(name string) error {
	switch {
	case s.Enabled && name == Root:
		return ErrInvalidChange
	case s.Role(name) == nil:
		return ErrRoleNotFound
	}
	s.putRole(name, nil)
	s.users.update(func(u *User) *User {
		next := u.without(name)
		s.size += next.size() - u.size()
		return next
	})
	return nil
}

func (s *State) changePermission(c Change) error {
	p, role := c.Permission, s.Role(c.Role)
	switch {
	case c.Action == GrantPermission && !p.Valid():
		return ErrInvalidChange
	case role == nil:
		return ErrRoleNotFound
	}
	list := slices.Clone(role.Permissions)
	i := slices.IndexFunc(list, func(q Permission) bool { return q.Key == p.Key && q.End == p.End })
	switch {
	case c.Action == RevokePermission && i < 0:
		return ErrPermissionNotGranted
	case c.Action == RevokePermission:
		list = slices.Delete(list, i, i+1)
	case i >= 0:
		list[i] = p
	default:
		list = append(list, p)
		slices.SortStableFunc(list, ComparePermissions)
	}
	s.putRole(role.Name, newRole(role.Name, list))
	return nil
}
