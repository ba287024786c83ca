package auth

// Proof says how a caller has shown who it is. The numbers are part of the log's format.
type Proof uint8

const (
	// NoProof is a caller that has named no user. It is the zero value.
	NoProof Proof = iota
	// ByBadToken is a caller whose token is forged, damaged or expired.
	ByBadToken
	// ByToken is a user who has logged in.
	ByToken
	// ByCertificate is the user that a certificate names, who need not exist.
	ByCertificate
	// ByKey is the user that a client key is bound to. Unless there is one, the key may do nothing.
	ByKey
	// ByTrust is an operator, or a private replica acting for itself. It may do everything.
	ByTrust
	// Revoked is a caller whose certificate has been shut out. It may do nothing, with auth off too.
	Revoked
)

// Identity is who a request runs as.
type Identity struct {
	Proof Proof
	User  string
	// Login is the state's revision when a token's password was checked.
	Login uint64
}

// Trusted is the identity that may do everything.
var Trusted = Identity{Proof: ByTrust}

// Rights is what one identity may do in one state. The zero value may do nothing.
type Rights struct {
	state *State
	// all is set for root, and for everybody while auth is off.
	all   bool
	named bool
	// user is nil if the name is not a user's.
	user *User
}

// RightsOf returns an identity's rights, or why its token or key is of no use.
func (s *State) RightsOf(id Identity) (Rights, error) {
	if id.Proof == Revoked {
		return Rights{}, ErrRevoked
	}
	if !s.Enabled || id.Proof == ByTrust {
		return Rights{all: true, named: true}, nil
	}
	if id.Proof == NoProof {
		return Rights{}, nil
	}
	user := s.User(id.User)
	switch {
	case id.Proof == ByKey && user == nil:
		return Rights{}, ErrUnboundKey
	case id.Proof == ByKey, id.Proof == ByCertificate:
	case id.Proof != ByToken || user == nil || id.Login < max(user.PasswordSetAt, s.DisabledAt):
		return Rights{}, ErrInvalidToken
	}
	return Rights{state: s, all: user != nil && user.Has(Root), named: true, user: user}, nil
}

// All reports whether no check can fail.
func (r Rights) All() bool { return r.all }

// Named checks that the caller has said who it is.
func (r Rights) Named() error {
	if !r.named {
		return ErrUserEmpty
	}
	return nil
}

// Known checks that the caller is a user, which a certificate's name need not be.
func (r Rights) Known() error {
	if r.all || r.user != nil {
		return nil
	}
	return r.denied()
}

// Admin checks that the caller has the root role.
func (r Rights) Admin() error {
	switch {
	case r.all:
		return nil
	case r.named && r.user == nil:
		return ErrUserNotFound
	}
	return r.denied()
}

func (r Rights) denied() error {
	if !r.named {
		return ErrUserEmpty
	}
	return ErrPermissionDenied
}

// SeeUser checks that the caller may see a user's roles: its own, or anybody's as root.
func (r Rights) SeeUser(name string) error {
	if r.user != nil && r.user.Name == name {
		return nil
	}
	return r.Admin()
}

// SeeRole checks that the caller may see a role's permissions: its own, or any as root.
func (r Rights) SeeRole(name string) error {
	if r.user != nil && r.user.Has(name) {
		return nil
	}
	return r.Admin()
}

// Keys checks Read or Write access to all the keys that key and end select, as in a Permission.
// Several permissions, of several roles, may cover them together. A range that is
// empty needs the right to its first key.
func (r Rights) Keys(access Access, key, end string) error {
	if r.all {
		return nil
	}
	wanted := limit(end)
	if end == openEnd {
		wanted = unlimited
	}
	for {
		next, err := r.From(access, key)
		if err != nil || end == "" || limit(next).reaches(wanted) {
			return err
		}
		key = next
	}
}

// From checks Read or Write access to one key. The caller then has it for all keys from there up
// to next, which is empty if there is no such limit.
func (r Rights) From(access Access, key string) (next string, err error) {
	if r.all {
		return "", nil
	}
	if r.user == nil {
		return "", r.denied()
	}
	furthest, found := unlimited, false
	for _, name := range r.user.Roles {
		role := r.state.Role(name)
		if role == nil {
			continue
		}
		granted := role.readable
		if access != Read {
			granted = role.writable
		}
		if l, ok := granted.around(key); ok && (!found || l.reaches(furthest)) {
			furthest, found = l, true
		}
	}
	if !found {
		return "", ErrPermissionDenied
	}
	return string(furthest), nil
}
