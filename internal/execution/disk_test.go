package execution

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// machine is what outlives a crash: the application's database, and the replica's log of results.
type machine struct {
	text  []byte
	index uint64

	synced, queued []*wire.Results
	restores       int
}

// diskLedger is a ledger on a machine.
type diskLedger struct {
	ledger
	*machine
}

func (d *diskLedger) DurableIndex() (uint64, error) { return d.index, nil }
func (d *diskLedger) Sync() error                   { return nil }

func (d *diskLedger) Commit(index uint64) error {
	d.machine.text, d.index = slices.Clone(d.ledger.text), index
	return nil
}

func (d *diskLedger) Restore(r io.Reader) error {
	d.restores++
	return d.ledger.Restore(r)
}

func (m *machine) AppendResults(r *wire.Results) { m.queued = append(m.queued, r) }

func (m *machine) Sync() error {
	m.synced, m.queued = append(m.synced, m.queued...), nil
	return nil
}

func (m *machine) Results(slot wire.Slot, part int) (*wire.Results, error) {
	for _, r := range m.synced {
		if r.Slot == slot && r.Part == part {
			return r, nil
		}
	}
	return nil, errors.New("no such results")
}

func (m *machine) boot(t *testing.T, limits Limits) *replica {
	m.queued = nil
	app := &diskLedger{ledger{slices.Clone(m.text)}, m}
	r := &replica{Executor: New(app, limits).Found(cluster.Founding{Format: cluster.Format2}), t: t, ledger: &app.ledger}
	check(t, r.Extend(Extensions{Disk: app}, m))
	return r
}

var diskLimits = Limits{CheckpointBytes: 1 << 30, Sessions: 3, ResultBytes: 64 << 20}

func TestARestartRunsNothingAgainAndKeepsEveryReply(t *testing.T) {
	// The results of the second slot fill several records, and cut a bundle short.
	slots := [][]wire.Request{{register(1, 0)}, {
		request(wire.RequestApply, 1, firstSession, 1, 1, "a", "large", "not run"),
		request(wire.RequestQuery, 1, firstSession, 2, 1, "large"),
		request(wire.RequestApply, 1, firstSession, 3, 1, "large"),
		request(wire.RequestApply, 1, firstSession, 4, 1, "b"),
	}, {request(wire.RequestApply, 1, firstSession, 5, 1, "lost with its transaction")}}
	run := func(r *replica, commitAfter int) (answers []answer) {
		for i, requests := range slots {
			if answers = append(answers, r.apply(requests...)...); i == commitAfter {
				check(t, r.Commit())
			}
		}
		return answers
	}
	m := new(machine)
	first := m.boot(t, diskLimits)
	want := run(first, 1)
	second := m.boot(t, diskLimits)
	if got := run(second, -1); !reflect.DeepEqual(got, want) || len(m.synced) < 2 {
		t.Errorf("after a restart the replies are %v, want %v; %d records", got, want, len(m.synced))
	}
	if !bytes.Equal(first.snapshot(), second.snapshot()) {
		t.Errorf("the snapshots differ; the ledgers are %q and %q", first.ledger.text, second.ledger.text)
	}

	m.synced = nil
	third := m.boot(t, diskLimits)
	third.apply(slots[0]...)
	_, err := third.Apply(wire.Point{Slot: 2}, slots[1][0].Sign(unsigned), func(wire.Caller, *wire.Reply) { t.Error("a reply was made up") })
	wantError(t, err, "no such results")
}

func TestOnlyADatabaseThatIsBehindIsRestored(t *testing.T) {
	own, empty := new(machine), new(machine)
	r := own.boot(t, diskLimits)
	r.apply(register(1, 0))
	r.apply(request(wire.RequestApply, 1, firstSession, 1, 1, "a"))
	content := r.snapshot()
	for m, restores := range map[*machine]int{own: 0, empty: 1} {
		check(t, m.boot(t, diskLimits).restore(r.At(), content))
		if m.restores != restores || string(m.text) != "a\n" || m.index != lastIndex(2) {
			t.Errorf("after %d restores, want %d, the database has %q at index %#x", m.restores, restores, m.text, m.index)
		}
	}
}

func TestReplicasThatKnowDifferentSizesStillShareCheckpoints(t *testing.T) {
	due := func(snapshotBytes uint64) (slots []wire.Slot) {
		r := new(machine).boot(t, Limits{CheckpointBytes: 1000, SlotBytes: 300})
		for r.setStride(snapshotBytes); r.At().Slot < 60; r.forced = false {
			if r.apply(); r.CheckpointDue() {
				slots = append(slots, r.At().Slot)
			}
		}
		return slots
	}
	often, seldom := due(7999), due(16000)
	if len(often) != 18 || len(seldom) != 4 || slices.ContainsFunc(seldom, func(s wire.Slot) bool { return !slices.Contains(often, s) }) {
		t.Errorf("one takes checkpoints at %v, and the other at %v", often, seldom)
	}
}

func TestResultsCountTowardsACheckpoint(t *testing.T) {
	r := new(machine).boot(t, Limits{CheckpointBytes: wire.ResultsBudgetBytes, Sessions: 1})
	r.apply(register(1, 0))
	if r.apply(request(wire.RequestQuery, 1, firstSession, 1, 1, "large")); !r.CheckpointDue() {
		t.Error("the log has grown by a whole interval, and no checkpoint is due")
	}
}
