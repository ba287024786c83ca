package auth

import (
	"sort"
	"strings"
)

// Access is what a permission allows. The values are etcd's, and any other allows nothing.
type Access int32

// The kinds of access.
const (
	Read Access = iota
	Write
	ReadWrite
)

// Permission allows access to keys, which it selects as etcd does: Key alone when End is empty,
// every key from Key on when End is a single zero byte, and otherwise [Key, End).
type Permission struct {
	Access   Access
	Key, End string
}

const openEnd = "\x00"

// Valid reports whether the permission selects any key.
func (p Permission) Valid() bool {
	return p.Key != "" && (p.End == "" || p.End == openEnd || p.Key < p.End)
}

// ComparePermissions is the order of a role's permissions.
func ComparePermissions(a, b Permission) int { return strings.Compare(a.Key, b.Key) }

// A limit is the first key beyond an interval. The empty limit lies beyond every key.
type limit string

const unlimited limit = ""

func (l limit) above(key string) bool { return l == unlimited || key < string(l) }

func (l limit) reaches(other limit) bool {
	return l == unlimited || (other != unlimited && l >= other)
}

func (p Permission) limit() limit {
	switch p.End {
	case "":
		return limit(p.Key + "\x00")
	case openEnd:
		return unlimited
	}
	return limit(p.End)
}

type interval struct {
	first string
	limit limit
}

// intervals are sorted, and neither overlap nor touch.
type intervals []interval

// with adds a permission that begins no earlier than any before it.
func (list intervals) with(p Permission) intervals {
	n := len(list)
	if n == 0 || !list[n-1].limit.reaches(limit(p.Key)) {
		return append(list, interval{p.Key, p.limit()})
	}
	if !list[n-1].limit.reaches(p.limit()) {
		list[n-1].limit = p.limit()
	}
	return list
}

// around returns the limit of the interval that holds key, if one does.
func (list intervals) around(key string) (limit, bool) {
	i := sort.Search(len(list), func(i int) bool { return list[i].first > key }) - 1
	if i < 0 || !list[i].limit.above(key) {
		return unlimited, false
	}
	return list[i].limit, true
}

func newRole(name string, sorted []Permission) *Role {
	r := &Role{Name: name, Permissions: sorted}
	for _, p := range sorted {
		if p.Access == Read || p.Access == ReadWrite {
			r.readable = r.readable.with(p)
		}
		if p.Access == Write || p.Access == ReadWrite {
			r.writable = r.writable.with(p)
		}
	}
	return r
}
