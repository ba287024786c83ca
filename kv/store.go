// Package kv is the built-in state machine, a key-value store with etcd's data model, and its client.
//
// Run it with seemore.StartReplica(dir, kv.NewStore(), opts), and reach it through
// kv.NewClient around a seemore.Client. Watches are served by the etcd API of the seemore command.
package kv

import (
	"io"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Store is a seemore.StateMachine and a seemore.Querier. It lives in memory, and keeps every
// version of a key until its history is compacted. Make one with NewStore.
type Store mvcc.Store

// ErrNotReady is the answer to a direct [Store.Query] while the store's replica has yet to catch up.
var ErrNotReady error = mvcc.ErrNotReady

// NewStore returns an empty store.
func NewStore() *Store { return (*Store)(mvcc.New()) }

// SetEnvironment is for the replica, which tells the store the cluster's format through it.
func (s *Store) SetEnvironment(env *execution.Environment) { (*mvcc.Store)(s).SetEnvironment(env) }

// Usage is for the replica, which shows how full the store is in its status and metrics.
func (s *Store) Usage() wire.Usage { return (*mvcc.Store)(s).Usage() }

// Apply executes one operation. One that is malformed changes nothing and is answered with an error.
func (s *Store) Apply(op []byte) []byte { return (*mvcc.Store)(s).Apply(op) }

// Query executes one read, on the store as it is here and now.
//
// If the store itself was given to a private replica, Query may be called from any goroutine, and
// never answers from a state older than the replica has served before. So after a start it waits
// for the replica to catch up, and answers [ErrNotReady] if that takes 5 s and two timeouts.
func (s *Store) Query(query []byte) []byte { return (*mvcc.Store)(s).QueryDirectly(query) }

// Snapshot captures the state in constant time, without copying it.
func (s *Store) Snapshot() (io.WriterTo, error) { return (*mvcc.Store)(s).View(), nil }

// Restore replaces the state with a snapshot's. After an error the store is as it was.
func (s *Store) Restore(r io.Reader) error { return (*mvcc.Store)(s).Restore(r) }
