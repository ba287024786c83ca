// Package protocol is one replica's part in SeeMoRe, as a deterministic state machine. The
// protocol is that of "SeeMoRe: A Fault-Tolerant Protocol for Hybrid Cloud Environments", by Amiri,
// Maiyya, Agrawal and El Abbadi. docs/internals/protocol.md gives the rules, and where they depart from it.
//
// The core starts no goroutine and touches no clock, socket or file. Frames, ticks and completions
// go in through the methods of [Core]; what to store, send and execute comes out through a [Host].
// After each group of inputs the host calls [Core.Flush].
//
// The core keeps digests, not batches: the log holds those, and the host reads them back to
// execute or serve them. No message is sent twice on a timer of its own. Heartbeats say where
// each replica stands, and its peers repeat what it lacks.
//
// # The paper's sections
//
//	3.2  quorums                  modes.go: isCommitQuorum; proof.IsViewChangeQuorum
//	5.1  Lion, Algorithm 1        lion.go
//	5.1  state transfer           checkpoint.go, statetransfer.go
//	5.1  view changes             suspicion.go, election.go, viewchange.go, newview.go
//	5.2  Dog, Algorithm 2         dog.go
//	5.3  Peacock's three phases   peacock.go
//	5.3  the transferer           transferer.go
//	5.4  dynamic mode switching   modeswitch.go
//	5.5  Paxos, PBFT, S-UpRight   baselines.go
//
// All modes share one path through the normal case, in normal.go. A mode is a value that says who
// does what on that path.
//
// # The paper's messages
//
//	the paper              here                   sent by          handled by
//	REQUEST                wire.Submit, Forward   forward          Submit, onForward
//	PREPARE, PRE-PREPARE   wire.Prepare           proposeBatch     onPrepare
//	Peacock's PREPARE      wire.Endorse           endorse          onEndorse
//	ACCEPT                 wire.Accept            sendAccepts      onAccept
//	Peacock's COMMIT       wire.Accept            sendAccepts      onAccept
//	COMMIT, INFORM         wire.Commit            announce         onCommit
//	CHECKPOINT             wire.MarkVote          voteForClaim     onMarkVote
//	checkpoint certificate wire.MarkProof         repairMarks      onMarkProof
//	MODE-CHANGE            wire.StartViewChange   startViewChange  onStartViewChange
//	VIEW-CHANGE            wire.ViewChange        sendViewChange   onViewChange
//	NEW-VIEW               wire.NewView           formView         onNewView
//
// # The algorithms' lines
//
//	Algorithm 1  Algorithm 2
//	1-4          1-5          who is primary, and who proxy   proof.Leader, assignRoles
//	5-6          6-7          a valid request arrives         Submit
//	7-8          8-9          it is numbered and sent         proposeBatch
//	9-10         10-11        the view is checked             onPrepare
//	11           12           ACCEPT is sent                  certify, sendAccepts
//	12           13           a quorum has accepted           onAccept, count
//	13           14-15        COMMIT or INFORM is sent        announce
//	14-15        16-17        execution, and REPLY            commit, and package execution
//
// # What the paper leaves out
//
//	disk.go, recovery.go      sync before speaking, and start again from the log
//	heartbeat.go, repair.go   who is in reach, and the cure for lost messages
//	marks.go                  the window of slots that a view change must cover
//	catchup.go, retention.go  what a replica that is behind must fetch, and its peers keep
//	timeouts.go, handover.go  slow disks, thin links and sick primaries
//	throttle.go               Peacock waits for a private replica that is far behind
//	reads.go                  linearizable reads outside the log
//	stamps.go                 agreed time
//	local.go                  the private replicas as a quorum, and the lag of the public cloud
//	epoch.go, epochend.go     changes of membership
//	evidence.go               proven lies
//	incarnation.go            replicas that have lost their disks
//	offline.go                a view change over the folders of stopped replicas
//
// # State
//
// Each group of state is declared in one file, which alone writes it and which resets it. A test
// holds the package to that. Parts that need nothing of the core are packages of their own: proof,
// pool, fetch, flow, offsite, timing, censorship and automode. testdata has a transcript of each
// main path.
package protocol
