package execution

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var errSick = errors.New("a sick disk")

// sickDisk is an application on disk with its log of results. It writes down each call, and one of them fails.
type sickDisk struct {
	diskLedger
	calls  []string
	failAt int // counts from 1
}

func (d *sickDisk) call(name string) error {
	if d.calls = append(d.calls, name); len(d.calls) == d.failAt {
		return errSick
	}
	return nil
}

func (d *sickDisk) DurableIndex() (uint64, error) { return d.index, d.call("DurableIndex") }
func (d *sickDisk) Commit(uint64) error           { return d.call("Commit") }
func (d *sickDisk) Sync() error                   { return d.call("Sync") }
func (d *sickDisk) Restore(io.Reader) error       { return d.call("Restore") }

func (d *sickDisk) Snapshot() (io.WriterTo, error) {
	return strings.NewReader("state"), d.call("Snapshot")
}

type sickLog struct {
	*machine
	disk *sickDisk
}

func (l sickLog) Sync() error { return l.disk.call("log") }

// live takes an executor through a restore, slots, a checkpoint and a backup, up to the first error.
func (d *sickDisk) live(at wire.Point, snapshot []byte) error {
	e := New(d, diskLimits).Found(cluster.Founding{Format: cluster.Format2})
	apply := func(requests ...wire.Request) func() error {
		return func() error {
			var batch []byte
			for _, r := range requests {
				batch = append(batch, r.Sign(unsigned)...)
			}
			_, err := e.Apply(wire.Point{Slot: e.At().Slot + 1}, batch, func(wire.Caller, *wire.Reply) {})
			return err
		}
	}
	var sequence uint64
	write := func(op string) wire.Request {
		sequence++
		return request(wire.RequestApply, 1, firstSession, sequence, sequence, op)
	}
	large := func(count int) (requests []wire.Request) {
		for range count {
			requests = append(requests, write("large"))
		}
		return requests
	}
	mark := func(name string) func() error { return func() error { return d.call(name) } }
	for _, step := range []func() error{
		func() error { return e.Extend(Extensions{Disk: d}, sickLog{d.machine, d}) },
		apply(register(1, 0)), apply(write("a")),
		mark("[restore]"), func() error { return e.Restore(wire.Claim{Point: at}, bytes.NewReader(snapshot)) },
		mark("[idle]"), apply(), e.Commit,
		mark("[small slots]"), apply(write("b")), apply(write("c")),
		mark("[idle]"), e.Commit, e.Commit,
		mark("[large results]"), apply(large(9)...), apply(write("d")),
		mark("[backup]"), func() error { _, err := e.Export(); return err },
		mark("[checkpoint]"), func() error { _, err := e.Capture(); return err },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func TestAnApplicationOnDiskNeverRunsAheadOfTheLogOrPastAFailure(t *testing.T) {
	source := new(machine).boot(t, diskLimits)
	source.apply(register(1, 0))
	source.apply()
	source.apply()
	at, snapshot := source.At(), source.snapshot()

	well := &sickDisk{diskLedger: diskLedger{machine: new(machine)}}
	check(t, well.live(at, snapshot))
	const want = "DurableIndex [restore] log Commit log Restore log Commit Sync [idle] [small slots] [idle] log Commit " +
		"[large results] log log Commit [backup] log Commit Snapshot [checkpoint] Sync Snapshot"
	if got := strings.Join(well.calls, " "); got != want {
		t.Fatalf("the calls are\n%s, want\n%s", got, want)
	}
	for i, name := range well.calls {
		sick := &sickDisk{diskLedger: diskLedger{machine: new(machine)}, failAt: i + 1}
		if err := sick.live(at, snapshot); !errors.Is(err, errSick) || len(sick.calls) != i+1 {
			t.Errorf("call %d, %s, failed: the executor went on to %v, and gave %v", i+1, name, sick.calls[i+1:], err)
		}
	}
}

func TestADamagedSnapshotIsNeverVouchedFor(t *testing.T) {
	source := new(machine).boot(t, diskLimits)
	source.apply()
	content := io.MultiReader(bytes.NewReader(source.snapshot()), iotest.ErrReader(errSick))
	d := &sickDisk{diskLedger: diskLedger{machine: new(machine)}} // its Restore reads nothing
	e := New(d, diskLimits)
	check(t, e.Extend(Extensions{Disk: d}, d.machine))
	if err := e.Restore(wire.Claim{Point: source.At()}, content); !errors.Is(err, errSick) || e.Held() > 0 {
		t.Errorf("got %v after %v", err, d.calls)
	}
}

func TestResultsOfAnotherLogAreNotPassedOff(t *testing.T) {
	for _, replies := range [][]wire.Reply{nil, {{Sequence: 2}}} {
		m := &machine{index: lastIndex(2), synced: []*wire.Results{{Slot: 2, Replies: replies}}}
		r := m.boot(t, diskLimits)
		r.apply(register(1, 0))
		write := request(wire.RequestApply, 1, firstSession, 1, 1, "a").Sign(unsigned)
		_, err := r.Apply(wire.Point{Slot: 2}, write, func(wire.Caller, *wire.Reply) { t.Error("a reply was made up") })
		wantError(t, err, "no result for bundle 1")
	}
}

func TestWhatCannotBeSealedOrOpened(t *testing.T) {
	r := sealedReplica(t, 1)
	_, err := SealRequest(register(1, 0), r.keyring, unsigned, iotest.ErrReader(errSick))
	wantError(t, err, errSick.Error())
	_, err = SealRequest(stampAt(1), r.keyring, unsigned, nil)
	wantError(t, err, "cannot make this kind")

	// Neither is a client's request, though each is sealed under the right key.
	whole := register(1, 0).Sign(unsigned)
	for _, plain := range [][]byte{whole[:len(whole)-1], append(whole, 0), stampAt(1).Sign(unsigned)} {
		body, err := r.keyring.Seal(plain, bytes.NewReader(make([]byte, 100)))
		check(t, err)
		outer := wire.Request{Kind: wire.RequestSealed, Body: body}
		if _, err := Unseal(&outer, r.keyring); err != nil || outer.Kind != wire.RequestSealed {
			t.Errorf("%x is opened to kind %d: %v", plain, outer.Kind, err)
		}
	}

	newer := r.seal(register(1, 0))
	newer.Body[0]++
	_, err = r.Apply(wire.Point{Slot: 1}, newer.Sign(unsigned), nil)
	wantError(t, err, "newer format")
}
