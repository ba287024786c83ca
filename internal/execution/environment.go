package execution

import (
	"bytes"
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Environment is what the log says about the circumstances of a call to the application. It is
// the same on every replica, also on replay and after a restore.
type Environment struct {
	// Format is the one in force. A snapshot is taken and restored in the format of the slot after it.
	Format cluster.Format
	// Epoch is that of the last membership that the log has brought in, or 0.
	Epoch uint64
	// Caller made the operation or the query.
	Caller Caller
}

// Caller is the authenticated key behind an operation.
type Caller struct {
	Key cluster.PublicKey
	// Role is RoleReplica for a private replica's own client. In format 1 it is 0: not known.
	Role cluster.Role
	// Name and User are from the key's label, and may be empty.
	Name, User string
}

// EnvironmentReader is an application that depends on its environment. It is told where that is
// and not handed it with each operation, so that a program which embeds the built-in store and
// has an Apply of its own still gets every operation.
type EnvironmentReader interface {
	// SetEnvironment is called once, before any other method. The executor changes *env between
	// its calls, so it may be read only during one.
	SetEnvironment(env *Environment)
}

// Found tells a new executor how its cluster began. Without it, the log starts in format 1.
func (e *Executor) Found(first cluster.Founding) *Executor {
	e.adopt(wire.Genesis(first))
	return e
}

// Format returns the one in which the next slot runs.
func (e *Executor) Format() cluster.Format { return e.members.Format }

// adopt takes the membership for the slots from here on. The executor learns it from the log and
// not from its host, which may be epochs ahead, or even another cluster after a recovery.
func (e *Executor) adopt(members wire.Membership) {
	if members.Format == cluster.Format1 {
		members = wire.Membership{} // a snapshot of format 1 could not keep it
	}
	e.members, e.env = members, Environment{Format: members.Format, Epoch: members.Epoch}
}

// obey adopts the membership of a batch's first order, as the core does.
func (e *Executor) obey(requests []wire.Request) error {
	i := slices.IndexFunc(requests, func(r wire.Request) bool { return r.Kind == wire.RequestReconfigure })
	if i < 0 {
		return nil
	}
	switch next, err := wire.ReadMembership(bytes.Clone(requests[i].Body)); {
	case errors.Is(err, wire.ErrNewerFormat):
		return err
	case err == nil:
		e.adopt(next)
	}
	return nil
}

// setCaller names the author of the operations that follow.
func (e *Executor) setCaller(key cluster.PublicKey) {
	if e.env.Caller.Key == key && e.env.Caller.Role != 0 {
		return
	}
	e.env.Caller = Caller{Key: key}
	if e.members.Format == cluster.Format1 {
		return
	}
	label := e.members.Label(key)
	e.env.Caller.Name, e.env.Caller.User = label.Name, label.User
	switch position, replica := e.members.Position(key); {
	case replica && e.members.Replicas[position].Trust == cluster.Private:
		e.env.Caller.Role = cluster.RoleReplica
	case slices.Contains(e.members.Operators, key):
		e.env.Caller.Role = cluster.RoleOperator
	default:
		e.env.Caller.Role = cluster.RoleClient
	}
}
