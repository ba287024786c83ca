package mvcc

import (
	"sort"
	"unsafe"
)

// A record is one version of a key, or with version zero the mark of its deletion.
// It never changes, so readers and snapshots share it without a lock.
type record struct {
	// name is the key, which its versions share. The value has an allocation to itself: values are
	// often a power of two long, and a few bytes more would take the allocator's next size.
	name, data                  string
	create, mod, version, lease int64
}

func (r *record) key() []byte   { return lend(r.name) }
func (r *record) value() []byte { return lend(r.data) }
func (r *record) deleted() bool { return r.version == 0 }
func (r *record) cost() int64   { return recordOverhead + int64(len(r.name)+len(r.data)) }

func (r *record) keyValue() KeyValue {
	return KeyValue{Key: r.key(), Value: r.value(), Create: r.create, Mod: r.mod, Version: r.version, Lease: r.lease}
}

// borrow views b as a string without copying it. b must not change while the string is in use.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// lend views s as bytes, which must not be changed.
func lend(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// versions is the history of one key. Most keys have one version, which costs no slice.
type versions struct {
	last *record
	// older is oldest first. Clones of the index share its array, which is safe
	// because they never look past their own length.
	older *[]*record
}

func (v versions) olderRecords() []*record {
	if v.older == nil {
		return nil
	}
	return *v.older
}

// nameFor returns the key for a new version to hold.
func (v versions) nameFor(key []byte) string {
	if v.last == nil {
		return string(key)
	}
	return v.last.name
}

// with returns the history with r as its newest version.
func (v versions) with(r *record) versions {
	if v.last == nil {
		return versions{last: r}
	}
	older := append(v.olderRecords(), v.last)
	return versions{last: r, older: &older}
}

// live returns the current version, or nil if the key does not exist.
func (v versions) live() *record {
	if v.last == nil || v.last.deleted() {
		return nil
	}
	return v.last
}

// at returns the version in force at a revision, or nil if the key did not exist then.
func (v versions) at(revision int64) *record {
	if v.last == nil || v.last.mod <= revision {
		return v.live()
	}
	older := v.olderRecords()
	if n := countThrough(older, revision); n > 0 && !older[n-1].deleted() {
		return older[n-1]
	}
	return nil
}

// gone reports whether no read at or after revision can see the key.
func (v versions) gone(revision int64) bool { return v.last.deleted() && v.last.mod <= revision }

// trimmed returns the history without the versions that no read at or after revision can see.
func (v versions) trimmed(revision int64) versions {
	if v.last.mod <= revision {
		return versions{last: v.last}
	}
	older := v.olderRecords()
	drop := countThrough(older, revision)
	if drop > 0 && !older[drop-1].deleted() {
		drop--
	}
	if drop == 0 {
		return v
	}
	kept := append([]*record(nil), older[drop:]...)
	return versions{last: v.last, older: &kept}
}

func countThrough(records []*record, revision int64) int {
	return sort.Search(len(records), func(i int) bool { return records[i].mod > revision })
}
