package execution

import (
	"bytes"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// informed is a ledger that reads its environment.
type informed struct {
	ledger
	env *Environment
}

func (a *informed) SetEnvironment(env *Environment) { a.env = env }

func TestTheEnvironmentNamesEachCaller(t *testing.T) {
	private, public, operator, client := cluster.PublicKey{1}, cluster.PublicKey{2}, cluster.PublicKey{3}, cluster.PublicKey{4}
	members := wire.Membership{Config: cluster.Config{
		Epoch: 5, Replicas: []cluster.Replica{{Key: private, Trust: cluster.Private}, {Key: public, Trust: cluster.Public}},
		Operators: []cluster.PublicKey{operator}, Labels: []cluster.Label{{Key: client, Name: "shop", User: "orders"}},
	}}
	app := new(informed)
	e := New(app, testLimits)
	for _, members.Format = range []cluster.Format{cluster.Format2, cluster.Format1} {
		e.adopt(members)
		for _, caller := range []Caller{
			{Key: client, Role: cluster.RoleClient, Name: "shop", User: "orders"},
			{Key: private, Role: cluster.RoleReplica}, {Key: public, Role: cluster.RoleClient}, {Key: operator, Role: cluster.RoleOperator},
		} {
			want := Environment{Format: members.Format, Epoch: 5, Caller: caller}
			if members.Format == cluster.Format1 { // its snapshots keep no membership
				want = Environment{Caller: Caller{Key: caller.Key}}
			}
			if e.QueryFrom(caller.Key, 1, bundle("q")); *app.env != want {
				t.Errorf("the environment is %+v, want %+v", *app.env, want)
			}
		}
	}
}

func TestWhenAnApplicationIsWoken(t *testing.T) {
	for name, tc := range map[string]struct {
		deadline, wantNext time.Time
		stamp              uint64
		woken              bool
	}{
		"it waits for nothing":     {stamp: 30},
		"before its deadline":      {time.Unix(0, 30), time.Unix(0, 30), 29, false},
		"at it":                    {time.Unix(0, 30), time.Unix(0, 30), 30, true},
		"it has passed already":    {time.Unix(0, 10), time.Unix(0, 21), 21, true},
		"the time has not changed": {time.Unix(0, 10), time.Unix(0, 21), 20, false},
	} {
		var deadline time.Time
		m, woken := new(machine), false
		r := m.boot(t, diskLimits)
		r.extensions.NextWake, r.extensions.Wake = func() time.Time { return deadline }, func(Entry) { woken = true }
		r.apply(stampAt(20))
		deadline = tc.deadline
		next := r.NextWake()
		r.apply(stampAt(tc.stamp))
		if check(t, r.Commit()); !next.Equal(tc.wantNext) || woken != tc.woken || (m.index > 0) != woken {
			t.Errorf("%s: it asks for %v, woken is %t, and it has committed index %#x", name, next, woken, m.index)
		}
	}
}

func TestOnlyAnApplicationThatCanTellTheTimeHasItInTheLog(t *testing.T) {
	entry := func(Entry) []byte { return nil }
	for i, x := range []Extensions{{}, {ApplyEntry: entry}, {QueryEntry: entry}, {Wake: func(Entry) {}}} {
		if x.ReadsTime() != (i > 0) {
			t.Errorf("%+v: ReadsTime is %t", x, x.ReadsTime())
		}
	}
	if r := newReplica(t, testLimits); !r.Time().IsZero() || !r.NextWake().IsZero() || r.Held() != 0 || r.Commit() != nil {
		t.Errorf("a plain application is at %v, and waits for %v", r.Time(), r.NextWake())
	}
}

// A session opens in slot 2, and its registration is ordered again in slot 4 with what the client had seen.
func TestWhichRepeatedRegistrationMovesTheHorizon(t *testing.T) {
	for seen, want := range map[wire.Slot]wire.Slot{1: 0, 2: 3, 3: 4, 4: 0, 1 << 60: 0} {
		table := newTable(testLimits)
		first, again := register(1, 1), register(1, seen)
		table.register(&first, wire.SessionAt(2, 0), cluster.Format2)
		if table.register(&again, wire.SessionAt(4, 0), cluster.Format2); table.horizons[first.Author] != want {
			t.Errorf("having seen slot %d, the horizon is %d", seen, table.horizons[first.Author])
		}
	}
}

func TestTheTableCountsOnlyWhatItKeeps(t *testing.T) {
	r := newReplica(t, Limits{CheckpointBytes: 1 << 30, Sessions: 1, ResultBytes: 1 << 20})
	r.apply(register(1, 0))
	r.apply(request(wire.RequestApply, 1, firstSession, 1, 1, "a"), request(wire.RequestApply, 1, firstSession, 2, 1, "b"))
	if r.apply(register(2, 2)); r.table.bytes != 0 || r.table.byAge.Len() != 0 {
		t.Errorf("after an eviction it counts %d bytes in %d results", r.table.bytes, r.table.byAge.Len())
	}
}

func TestAHugeResultIsNeitherCopiedNorKept(t *testing.T) {
	e := New(nil, testLimits)
	first, _ := e.runBundle(1, bundle("a"), func([]byte) []byte { return make([]byte, keptScratchBytes) })
	if e.results != nil {
		t.Errorf("%d bytes of scratch stay", cap(e.results))
	}
	second, _ := e.runBundle(2, bundle("a"), bytes.ToUpper)
	if e.runBundle(3, bundle("b"), bytes.ToUpper); len(first.Results) < keptScratchBytes || !bytes.HasSuffix(second.Results, []byte("A")) {
		t.Errorf("the replies have become %d bytes and %q", len(first.Results), second.Results)
	}
}

func TestABundleRunsWholeOrNotAtAll(t *testing.T) {
	for _, body := range [][]byte{nil, append(bundle("a"), 9)} {
		if reply := newReplica(t, testLimits).Query(1, body); reply.Outcome != wire.OutcomeMalformed {
			t.Errorf("%q gives outcome %d", body, reply.Outcome)
		}
	}
}

func TestARestoredDatabaseTakesItsCheckpointsWithTheOthers(t *testing.T) {
	limits := Limits{CheckpointBytes: 100, SlotBytes: 30, Sessions: 1}
	first, second := new(machine).boot(t, limits), new(machine).boot(t, limits)
	first.ledger.text = make([]byte, 5000)
	for !first.CheckpointDue() {
		first.apply()
	}
	check(t, second.restore(first.At(), first.snapshot()))
	checkpoints := 0
	for range 200 {
		first.apply()
		if second.apply(); second.CheckpointDue() {
			if checkpoints++; !first.CheckpointDue() || !bytes.Equal(first.snapshot(), second.snapshot()) {
				t.Fatalf("they differ at slot %d", first.At().Slot)
			}
		} else if first.CheckpointDue() {
			if first.snapshot(); checkpoints > 0 {
				t.Fatalf("only one has a checkpoint at slot %d", first.At().Slot)
			}
		}
	}
	if checkpoints != 7 {
		t.Errorf("they share %d checkpoints", checkpoints)
	}
}
