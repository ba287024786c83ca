package execution

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func stampAt(nanos uint64) wire.Request { return wire.Request{Kind: wire.RequestStamp, Floor: nanos} }

// upgradeOrder names the key with which the tests sign.
func upgradeOrder() wire.Request {
	next := wire.Membership{Config: cluster.Config{Mode: cluster.Lion, Format: cluster.Format2, Labels: []cluster.Label{{Name: "tester"}}}}
	return wire.Request{Kind: wire.RequestReconfigure, Body: next.Encode()}
}

func TestEntriesFollowFromTheLogAlone(t *testing.T) {
	var seen []string
	deadline := time.Unix(0, 30)
	note := func(e Entry) []byte {
		seen = append(seen, fmt.Sprintf("%q %#x %d %q", e.Op, e.Index, e.Time.Nanosecond(), e.Caller.Name))
		return nil
	}
	boot := func() *replica {
		r := newReplica(t, roomyLimits)
		check(t, r.Extend(Extensions{
			ApplyEntry: note, QueryEntry: note,
			NextWake: func() time.Time { return deadline },
			Wake:     func(e Entry) { note(e); deadline = time.Time{} },
		}, nil))
		return r
	}
	write := func(sequence uint64, ops ...string) wire.Request {
		return request(wire.RequestApply, 1, firstSession, sequence, sequence, ops...)
	}
	r := boot()
	r.apply(register(1, 0))
	r.apply(stampAt(5), upgradeOrder(), write(1, "in format 1"))
	r.snapshot()
	r.apply(stampAt(20), write(2, "a", "b"), stampAt(10), stampAt(1<<63))
	restored := boot()
	check(t, restored.restore(r.At(), r.snapshot()))
	restored.apply(write(3, "c"), stampAt(40), write(4, "d"))
	restored.Query(0, bundle("q"))

	want := []string{
		`"in format 1" 0x200800 0 ""`, `"a" 0x300400 20 "tester"`, `"b" 0x300401 20 "tester"`,
		`"c" 0x400000 20 "tester"`, `"" 0x400400 40 ""`, `"d" 0x400800 40 "tester"`, `"q" 0x0 40 "tester"`,
	}
	if !slices.Equal(seen, want) {
		t.Errorf("the application was given\n%q, want\n%q", seen, want)
	}
}
