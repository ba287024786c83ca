// Package seemore replicates a state machine across a hybrid cloud: a few private machines that
// are trusted and may crash, and rented public ones that may be hijacked and lie.
//
// An application implements [StateMachine], and runs [StartReplica] on each replica's folder.
// The folders come from "seemore init", or from [cluster.Init]. Callers use [Dial]:
//
//	client, err := seemore.Dial("prod/client")
//	...
//	result, err := client.Apply(ctx, op)
//
// When Apply returns a result, the operation is on the disks of a quorum, and was executed
// exactly once, whatever the retries and failures on the way. All calls are linearizable. When
// it returns an error, [ErrNotExecuted] and [ErrOutcomeUnknown] say what became of the operation.
//
// Public replicas cannot forge, change or lose what is committed, as long as no more of them lie
// than the cluster was sized for. They execute the operations too, so they can read them, unless
// the cluster is sealed ("seemore init --sealed").
//
// Package seemoretest runs a whole cluster inside a test, and package kv is a ready-made store.
package seemore
