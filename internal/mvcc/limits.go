package mvcc

import "time"

// Limits bound one operation.
type Limits struct {
	// txnOps bounds a transaction's compares and each of its branches.
	// A nested transaction gets what its parent leaves over.
	txnOps int
	// txnParts bounds the compares and operations of a transaction at all depths together.
	txnParts int
	opBytes  int
	format2  bool
}

// In format 2 the store takes whatever any replica may be set to admit. Those settings can differ,
// so each server judges its own callers by them, before the log.
var (
	format1Limits   = Limits{txnOps: MaxTxnOps, txnParts: 1 << 14, opBytes: MaxOpBytes}
	format2Limits   = Limits{txnOps: TxnOpsCeiling, txnParts: maxTxnParts, opBytes: MaxOpBytes, format2: true}
	assembledLimits = Limits{txnOps: TxnOpsCeiling, txnParts: maxTxnParts, opBytes: MaxAssembledBytes, format2: true}
)

// WithTxnOps returns the limits under which a transaction may have so many operations, up to TxnOpsCeiling.
func WithTxnOps(n int) Limits {
	limits := assembledLimits
	limits.txnOps = min(n, TxnOpsCeiling)
	return limits
}

// These limits decide what an operation does, so every replica must agree on them:
// a change to one needs a new format.
const (
	// MaxTxnOps is etcd's default, and the limit of format 1. TxnOpsCeiling is that of format 2.
	MaxTxnOps     = 128
	TxnOpsCeiling = 1 << 17
	// MaxOpBytes bounds an encoded operation, and MaxAssembledBytes one that comes in parts.
	MaxOpBytes        = 2 << 20
	MaxAssembledBytes = maxParts * PartBytes
	PartBytes         = 512 << 10
	// MaxLeasesPerOp bounds a Renewed or a Lapse.
	MaxLeasesPerOp = 1 << 14
	// MaxBump bounds Bump.Revisions.
	MaxBump = 1 << 50
	// DefaultQuota is the quota of a new store, in bytes.
	DefaultQuota = 2 << 30
	// MinTTL and MaxTTL bound a lease's time to live, in seconds. A shorter one is raised.
	MinTTL = 2
	MaxTTL = 9_000_000_000
	// MaxSlack bounds Renew.Slack.
	MaxSlack = time.Minute

	maxAnswerBytes = 16 << 20
	maxTxnParts    = 3 * TxnOpsCeiling
	maxTxnDepth    = 128
	// maxNestedParts bounds a transaction's parts when each counts once for every level around it,
	// as it does in the search for duplicate keys. No transaction of format 1 gets there.
	maxNestedParts = (maxTxnDepth + 1) << 14
	maxParts       = 32
	maxUploads     = 8
	maxRenewers    = 64
	// maxRevision leaves room for every sum and difference of revisions.
	maxRevision = 1 << 62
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
