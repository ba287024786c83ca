package mvcc

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

// These kinds need cluster format 2.
const (
	kindAs byte = iota + 32
	kindChangeAuth
	kindReadAuth
)

func (a *As) encode(e *encoder) {
	e.byte(kindAs)
	e.byte(byte(a.Proof))
	e.text(a.User)
	e.uint(a.Login)
	e.uint(a.Epoch)
	a.Op.encode(e)
}

// Overhead is how many bytes the As adds to its operation.
func (a *As) Overhead() int {
	var scratch [binary.MaxVarintLen64]byte
	return 2 + binary.PutUvarint(scratch[:], uint64(len(a.User))) + len(a.User) +
		binary.PutUvarint(scratch[:], a.Login) + binary.PutUvarint(scratch[:], a.Epoch)
}

func (c *ChangeAuth) encode(e *encoder) {
	e.byte(kindChangeAuth)
	e.byte(byte(c.Action))
	e.text(c.User)
	e.text(c.Role)
	e.bytes(c.Password)
	e.flags(c.NoPassword)
	e.permission(c.Permission)
	e.keyring(c.Keyring)
}

func (*ReadAuth) encode(e *encoder) { e.byte(kindReadAuth) }

// authOp decodes an operation of one of these kinds. A change shares no memory with its bytes.
func (d *decoder) authOp(kind byte) Op {
	switch kind {
	case kindAs:
		as := &As{Identity: auth.Identity{Proof: auth.Proof(d.byte()), User: borrow(d.bytes()), Login: d.uint()}, Epoch: d.uint()}
		if len(d.buf) > 0 && d.buf[0] == kindAs {
			d.fail(ErrMalformed)
		}
		as.Op = d.op(0)
		return as
	case kindChangeAuth:
		c := &ChangeAuth{auth.Change{Action: auth.Action(d.byte()), User: d.text(), Role: d.text(), Password: bytes.Clone(d.bytes())}}
		d.flags(&c.NoPassword)
		c.Permission, c.Keyring = d.permission(), d.keyring()
		return c
	}
	return &ReadAuth{}
}

func (e *encoder) text(s string) { e.bytes(lend(s)) }
func (d *decoder) text() string  { return string(d.bytes()) }

// exactly reads a byte string whose length is fixed.
func (d *decoder) exactly(into []byte) {
	if b := d.bytes(); copy(into, b) != len(into) || len(b) != len(into) {
		d.fail(ErrMalformed)
	}
}

func (e *encoder) permission(p auth.Permission) {
	e.int(int64(p.Access))
	e.text(p.Key)
	e.text(p.End)
}

func (d *decoder) permission() auth.Permission {
	access := d.int()
	if access < math.MinInt32 || access > math.MaxInt32 {
		d.fail(ErrMalformed)
	}
	return auth.Permission{Access: auth.Access(access), Key: d.text(), End: d.text()}
}

func (e *encoder) keyring(k auth.Keyring) {
	if e.uint(k.Version); k.Version == 0 {
		return
	}
	e.bytes(k.Cluster[:])
	e.uint(k.Epoch)
	e.length(len(k.Holders))
	for _, key := range k.Holders {
		e.bytes(key[:])
	}
	e.bytes(k.Wrapped)
}

func (d *decoder) keyring() (k auth.Keyring) {
	if k.Version = d.uint(); k.Version == 0 {
		return k
	}
	d.exactly(k.Cluster[:])
	k.Epoch = d.uint()
	k.Holders = make([]cluster.PublicKey, d.length(len(cluster.PublicKey{})))
	for i := range k.Holders {
		d.exactly(k.Holders[i][:])
	}
	k.Wrapped = bytes.Clone(d.bytes())
	return k
}

func (e *encoder) authSettings(s auth.Settings) {
	e.flags(s.Enabled)
	e.uint(s.Revision)
	e.uint(s.DisabledAt)
	e.keyring(s.Keyring)
}

func (d *decoder) authSettings() (s auth.Settings) {
	d.flags(&s.Enabled)
	s.Revision, s.DisabledAt, s.Keyring = d.uint(), d.uint(), d.keyring()
	return s
}

// The snapshot of a store that has ever had a user or a role begins with one more section:
//
//	"SMRAU", this section's version, and the length of the rest
//	whether auth is on, the auth revision, the one at which it was last turned off, the keyring
//	the roles and the users, each a counted list in the order of their names
//
// The snapshot's checksum covers it. Any other store's snapshot has no trace of auth.
const (
	authMagic   = "SMRAU"
	authVersion = 1
	// maxAuthBytes is more than any auth.State takes here.
	maxAuthBytes = 2 * auth.MaxBytes
)

// AppendAuthSection adds what a snapshot with these users and roles must begin with.
func AppendAuthSection(to []byte, s *auth.State) []byte {
	if s.Unused() {
		return to
	}
	var e encoder
	e.authSettings(s.Settings)
	roles, users := s.RoleNames(), s.UserNames()
	e.length(len(roles))
	for _, name := range roles {
		e.text(name)
		e.length(len(s.Role(name).Permissions))
		for _, p := range s.Role(name).Permissions {
			e.permission(p)
		}
	}
	e.length(len(users))
	for _, name := range users {
		u := s.User(name)
		e.text(name)
		e.bytes(u.Password)
		e.flags(u.NoPassword)
		e.uint(u.PasswordSetAt)
		e.length(len(u.Roles))
		for _, role := range u.Roles {
			e.text(role)
		}
	}
	section := encoder{buf: append(append(to, authMagic...), authVersion)}
	section.bytes(e.buf)
	return section.buf
}

// PeekFormat returns the first cluster format whose store can read the snapshot that r begins with.
func PeekFormat(r *bufio.Reader) cluster.Format {
	start, _ := r.Peek(len(snapshotMagic) + 1) // whoever reads on gets the error
	if version, ours := bytes.CutPrefix(start, []byte(snapshotMagic)); bytes.HasPrefix(start, []byte(authMagic)) || (ours && len(version) > 0 && version[0] > 1) {
		return cluster.Format2
	}
	return cluster.Format1
}

// PeekKeyring returns the keyring of the snapshot that r begins with, if r's buffer holds that
// much. For anything else, as another application's snapshot, it returns the zero value.
func PeekKeyring(r *bufio.Reader) auth.Keyring {
	start, _ := r.Peek(r.Size()) // whoever reads on gets the error
	rest, found := bytes.CutPrefix(start, append([]byte(authMagic), authVersion))
	d := decoder{buf: rest}
	d.uint()
	if settings := d.authSettings(); found && d.err == nil {
		return settings.Keyring
	}
	return auth.Keyring{}
}

// ProposedKeyring returns the keyring that an encoded operation sets, if it is such a one.
func ProposedKeyring(encoded []byte) (auth.Keyring, bool) {
	if len(encoded) < 2 || (encoded[1] != kindAs && encoded[1] != kindChangeAuth) {
		return auth.Keyring{}, false
	}
	op, _ := decodeOp(encoded, format2Limits)
	if as, ok := op.(*As); ok {
		op = as.Op
	}
	if change, ok := op.(*ChangeAuth); ok && change.Action == auth.SetKeyring {
		return change.Keyring, true
	}
	return auth.Keyring{}, false
}

// authSection reads that section, if the snapshot begins with one.
func (r *snapshotReader) authSection() {
	if magic, _ := r.from.Peek(len(authMagic)); string(magic) != authMagic { // the header reports a failed read
		return
	}
	if version := r.bytes(len(authMagic) + 1)[len(authMagic)]; version != authVersion && r.err == nil {
		r.err = fmt.Errorf("the snapshot's users and roles have version %d and this release reads %d: %w", version, authVersion, ErrNewerFormat)
	}
	d := decoder{buf: r.bytes(r.length(maxAuthBytes))}
	settings := d.authSettings()
	var roles []auth.Role
	for n := d.length(1); n > 0 && d.err == nil; n-- {
		role := auth.Role{Name: d.text()}
		for n := d.length(1); n > 0 && d.err == nil; n-- {
			role.Permissions = append(role.Permissions, d.permission())
		}
		roles = append(roles, role)
	}
	var users []auth.User
	for n := d.length(1); n > 0 && d.err == nil; n-- {
		u := auth.User{Name: d.text(), Password: bytes.Clone(d.bytes())}
		d.flags(&u.NoPassword)
		u.PasswordSetAt = d.uint()
		for n := d.length(1); n > 0 && d.err == nil; n-- {
			u.Roles = append(u.Roles, d.text())
		}
		users = append(users, u)
	}
	state, err := auth.Assemble(settings, users, roles)
	if r.check(d.finish() == nil && err == nil, "users and roles") {
		r.state.auth = state
	}
}
