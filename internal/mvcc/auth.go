package mvcc

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

// As runs an operation with the rights of an identity. Only a private replica may send it: that
// has checked the token or the certificate, and nobody else can make a request under its key.
type As struct {
	auth.Identity
	// Epoch, unless zero, is the membership on which the identity rests: it has the token's issuer, or
	// the certificate's key. In any later one the operation is refused, and the replica looks again.
	Epoch uint64
	Op    Op
}

// ChangeAuth changes the users and roles.
type ChangeAuth struct {
	auth.Change
}

// ReadAuth asks for the auth.Settings, which AuthSettings finds in the result.
type ReadAuth struct{}

// identify returns who an operation from the log or a link runs as, and the operation without an As.
//
// What a private replica sends without an As runs as nobody. It may be an etcd client's request,
// taken by a replica that had not yet heard of the upgrade and so could not name the user.
func (s *Store) identify(op Op) (auth.Identity, Op, error) {
	as, delegated := op.(*As)
	caller := s.env.Caller
	switch {
	case delegated && as.Epoch != 0 && as.Epoch < s.env.Epoch:
		return auth.Identity{}, nil, auth.ErrStaleEpoch
	case delegated && caller.Role == cluster.RoleReplica && !isUpload(as.Op):
		return as.Identity, as.Op, mayChange(as.Op, as.Proof == auth.ByTrust, true)
	case delegated:
		return auth.Identity{}, nil, auth.ErrPermissionDenied
	case isUpload(op) && caller.Role != cluster.RoleReplica:
		// Whoever could add a part to a replica's upload would speak with that replica's voice.
		return auth.Identity{}, nil, auth.ErrPermissionDenied
	case isUpload(op), caller.Role == cluster.RoleOperator:
		// What an upload carries is judged when it runs.
		return auth.Trusted, op, nil
	case caller.Role == cluster.RoleReplica:
		return auth.Identity{}, op, mayChange(op, false, false)
	}
	return auth.Identity{Proof: auth.ByKey, User: caller.User}, op, mayChange(op, false, false)
}

func isUpload(op Op) bool {
	switch op.(type) {
	case *Part, *Assemble:
		return true
	}
	return false
}

// mayChange holds with auth off too. Whoever could plant a keyring could read later passwords'
// hashes, and a client key has no use for the other changes, since it cannot encrypt a password.
func mayChange(op Op, trusted, viaEtcdAPI bool) error {
	change, is := op.(*ChangeAuth)
	if is && !trusted && (!viaEtcdAPI || change.Action == auth.SetKeyring || change.Action == auth.ResetPassword) {
		return auth.ErrPermissionDenied
	}
	return nil
}

// admit decides whether an identity may run an operation now. The order of the checks is etcd's.
func (s *state) admit(id auth.Identity, op Op) error {
	rights, err := s.auth.RightsOf(id)
	if err != nil {
		return err
	}
	if err := s.checkAlarms(op); err != nil || rights.All() {
		return err
	}
	return s.authorize(rights, op)
}

// authorize checks all that an operation could touch, whichever branches it would take.
func (s *state) authorize(rights auth.Rights, op Op) error {
	switch op := op.(type) {
	case *Range:
		return CheckSpan(rights, auth.Read, op.Span)
	case *Changes:
		return CheckSpan(rights, auth.Read, op.Span)
	case *Put:
		if err := checkWrite(rights, Span{Key: op.Key}, op.WantPrevious); err != nil || op.Lease == 0 {
			return err
		}
		return s.checkLease(rights, auth.Write, op.Lease)
	case *Delete:
		return checkWrite(rights, op.Span, op.WantPrevious)
	case *Txn:
		return s.authorizeTxn(rights, op)
	case *Grant:
		return rights.Known()
	case *Renew:
		return s.checkLease(rights, auth.Write, op.ID)
	case *Revoke:
		return s.checkLease(rights, auth.Write, op.ID)
	}
	return rights.Admin()
}

func (s *state) authorizeTxn(rights auth.Rights, t *Txn) error {
	for _, c := range t.If {
		if err := CheckSpan(rights, auth.Read, c.Span); err != nil {
			return err
		}
	}
	for _, branch := range [...][]Op{t.Then, t.Else} {
		for _, op := range branch {
			if err := s.authorize(rights, op); err != nil {
				return err
			}
		}
	}
	return nil
}

// CheckSpan checks Read or Write access to all keys of a span.
func CheckSpan(rights auth.Rights, access auth.Access, span Span) error {
	return rights.Keys(access, borrow(span.Key), borrow(span.End))
}

func checkWrite(rights auth.Rights, span Span, wantPrevious bool) error {
	if err := CheckSpan(rights, auth.Write, span); err != nil || !wantPrevious {
		return err
	}
	return CheckSpan(rights, auth.Read, span)
}

// checkLease checks access to all keys of a lease. It skips those that one permission covers,
// so a lease with a million keys under one prefix costs no more than a lease with one.
func (s *state) checkLease(rights auth.Rights, access auth.Access, id int64) error {
	err := rights.Known()
	for from, more := "", !rights.All(); more && err == nil; {
		more = false
		s.attached.Ascend(attachment{id, from}, func(a attachment) bool {
			if a.lease == id {
				from, err = rights.From(access, a.key)
				more = from != ""
			}
			return false
		})
	}
	return err
}

func (s *Store) changeAuth(op *ChangeAuth) (Result, error) {
	next, err := s.state.auth.Apply(op.Change)
	if err != nil {
		return Result{}, err
	}
	s.state.auth = next
	s.publishAuth()
	return Result{Revision: s.state.revision}, nil
}

// publishedAuth lets readers follow the users and roles without the store's lock.
type publishedAuth struct {
	state    *auth.State
	replaced chan struct{}
}

// publishAuth runs under the store's lock. So whoever has seen a write also sees every change of
// rights that came before it.
func (s *Store) publishAuth() {
	if old := s.published.Swap(&publishedAuth{s.state.auth, make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}

// Auth returns the users and roles, and a channel that is closed once they are no longer current.
func (s *Store) Auth() (_ *auth.State, replaced <-chan struct{}) {
	p := s.published.Load()
	return p.state, p.replaced
}

// Admit returns why an operation would be refused to an identity here and now, without running it.
func (s *Store) Admit(id auth.Identity, op Op) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.state.admit(id, op)
}

// Admit is Store.Admit for the moment of the view.
func (v *View) Admit(id auth.Identity, op Op) error { return v.state.admit(id, op) }

// Auth returns the view's users and roles.
func (v *View) Auth() *auth.State { return v.state.auth }

// MayList checks that an identity may read every key of these leases.
func (v *View) MayList(id auth.Identity, leases ...int64) error {
	rights, err := v.state.auth.RightsOf(id)
	if err == nil {
		err = rights.Named()
	}
	for i := 0; i < len(leases) && err == nil; i++ {
		err = v.state.checkLease(rights, auth.Read, leases[i])
	}
	return err
}

func (s *state) readAuth() Result {
	var e encoder
	e.authSettings(s.auth.Settings)
	return Result{Revision: s.revision, KVs: []KeyValue{{Value: e.buf}}}
}

// AuthSettings reads the result of a ReadAuth.
func AuthSettings(r Result) (auth.Settings, error) {
	if len(r.KVs) != 1 {
		return auth.Settings{}, errForeignAnswer
	}
	d := decoder{buf: r.KVs[0].Value}
	settings := d.authSettings()
	return settings, d.finish()
}
