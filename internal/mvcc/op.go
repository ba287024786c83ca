package mvcc

import "time"

// Op is one operation on the store. Range, Put, Delete and Txn may also stand inside a Txn.
type Op interface {
	encode(e *encoder)
}

// Span selects keys as etcd does: Key alone when End is empty, every key from
// Key on when End is a single zero byte, and otherwise [Key, End).
type Span struct {
	Key, End []byte
}

// Order is the direction of a Range's sort. The values are etcd's.
type Order uint8

// The directions of a sort.
const (
	Unsorted Order = iota
	Ascending
	Descending
)

// Field names a part of a KeyValue to sort by or to compare.
type Field uint8

// The fields. Those up to FieldValue have the values of etcd's sort targets.
const (
	FieldKey Field = iota
	FieldVersion
	FieldCreate
	FieldMod
	FieldValue
	FieldLease
	// FieldUnknown stands for a compare target that etcd does not define. It is equal to anything.
	FieldUnknown
)

// Relation is the test that a Compare makes. The values are etcd's.
type Relation uint8

// The relations.
const (
	Equal Relation = iota
	Greater
	Less
	NotEqual
	// Always stands for a relation that etcd does not define, and holds.
	Always
)

// Range reads keys. Zero in a numeric field means no limit, the latest revision or no filter.
type Range struct {
	Span
	Limit, Revision      int64
	Order                Order
	SortBy               Field
	KeysOnly, CountOnly  bool
	MinMod, MaxMod       int64
	MinCreate, MaxCreate int64
}

// Put writes a key. KeepValue and KeepLease take that part from the key's current version.
type Put struct {
	Key, Value           []byte
	Lease                int64
	WantPrevious         bool
	KeepValue, KeepLease bool
}

// Delete removes keys.
type Delete struct {
	Span
	WantPrevious bool
}

// Compare tests a field of every key in a span against Value (for FieldValue) or Number.
type Compare struct {
	Span
	Field    Field
	Relation Relation
	Number   int64
	Value    []byte
}

// Txn runs Then if every compare holds and Else otherwise, all at one revision.
type Txn struct {
	If         []Compare
	Then, Else []Op
}

// Compact discards the history before a revision.
type Compact struct {
	Revision int64
}

// Grant creates a lease with a time to live in seconds.
type Grant struct {
	ID, TTL int64
}

// Renew restarts a lease's time to live, and asks those who time it to allow Slack on top.
type Renew struct {
	ID    int64
	Slack time.Duration
}

// Revoke ends a lease and deletes its keys.
type Revoke struct {
	ID int64
}

// Expire is a Revoke that does nothing if the lease was renewed since it had this stamp.
type Expire struct {
	ID    int64
	Stamp uint64
}

// SetAlarm raises or clears an alarm.
type SetAlarm struct {
	Alarm
	Raised bool
}

// SetQuota changes the most bytes that keys, history and leases may take.
type SetQuota struct {
	Bytes int64
}

// Advertise records the comma-separated URLs at which a member serves clients. Empty withdraws them.
type Advertise struct {
	Member uint64
	URLs   string
}

// KeyValue is one version of a key. A Version of zero marks its deletion.
// Key and Value may share memory with the store and must not be changed.
type KeyValue struct {
	Key, Value                  []byte
	Create, Mod, Version, Lease int64
}

// Result is the answer to an Op.
type Result struct {
	// Revision is the store's revision just after the operation.
	Revision int64
	// Count is the number of keys matched or deleted, or of alarms changed.
	Count int64
	// TTL is a granted or renewed lease's time to live.
	TTL int64
	// More says that a Range's limit left keys out.
	More bool
	// Succeeded says that a Txn ran its Then branch.
	Succeeded bool
	// KVs are the keys read, or the previous versions of those written.
	KVs []KeyValue
	// Results has one entry for each operation of the branch that a Txn ran.
	Results []Result
}
