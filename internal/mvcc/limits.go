package mvcc

import "time"

// These limits decide what an operation does, so every replica must agree on them:
// a change to one needs a new format version.
const (
	// MaxTxnOps bounds a transaction's compares and each of its branches.
	// A nested transaction gets what its parent leaves over.
	MaxTxnOps = 128
	// DefaultQuota is the quota of a new store, in bytes.
	DefaultQuota = 2 << 30
	// MinTTL and MaxTTL bound a lease's time to live, in seconds. A shorter one is raised.
	MinTTL = 2
	MaxTTL = 9_000_000_000
	// MaxSlack bounds Renew.Slack.
	MaxSlack = time.Minute

	maxOpBytes     = 2 << 20
	maxAnswerBytes = 16 << 20
	// maxTxnParts bounds the compares and operations of a transaction at all depths together.
	maxTxnParts = 1 << 14
	// maxTableRows bounds the alarms, and the members that advertise URLs.
	maxTableRows = 1024
	maxURLBytes  = 4096

	// What a version of a key and a lease count against the quota, beyond their contents.
	// Both are close to the memory that they take.
	recordOverhead = 160
	leaseOverhead  = 128

	// An operation may take baseSteps, and one more for every bytesPerStep in the store.
	// A step looks at one key, or at bytesPerStep of a value. That allows a few scans of everything.
	baseSteps    = 1 << 22
	bytesPerStep = 64
)
