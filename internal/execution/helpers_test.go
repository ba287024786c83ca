package execution

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

// ledger is an application whose state is all that it has applied. A result names the operation's
// place, so one that runs twice gives two answers.
type ledger struct{ text []byte }

func (l *ledger) Apply(op []byte) []byte {
	l.text = fmt.Appendf(l.text, "%s\n", op)
	return l.Query(op)
}

func (l *ledger) Query(op []byte) []byte {
	if bytes.HasPrefix(op, []byte("large")) {
		return make([]byte, wire.ResultsBudgetBytes)
	}
	return fmt.Appendf(nil, "%s@%d", op, len(l.text))
}

func (l *ledger) Snapshot() (io.WriterTo, error) { return bytes.NewReader(l.text), nil }

func (l *ledger) Restore(r io.Reader) (err error) {
	l.text, err = io.ReadAll(r)
	return err
}

var testLimits = Limits{CheckpointBytes: 1500, SlotBytes: 100, Sessions: 3, ResultBytes: 120}

// unsigned encodes requests. The executor checks no signature.
var unsigned = wire.Signer{Keys: make(wire.Ed25519, 64), AllTrusted: true}

func bundle(ops ...string) (b []byte) {
	for _, op := range ops {
		b = wire.AppendOperation(b, []byte(op))
	}
	return b
}

func request(kind wire.RequestKind, client byte, session wire.SessionID, sequence, floor uint64, ops ...string) wire.Request {
	id := wire.RequestID{Caller: wire.Caller{Client: wire.ClientID{client}}, Sequence: sequence}
	return wire.Request{Kind: kind, RequestID: id, Session: session, Floor: floor, Body: bundle(ops...)}
}

func register(client byte, seen wire.Slot) wire.Request {
	return request(wire.RequestRegister, client, 0, 0, uint64(seen))
}

// answer is a reply and its receiver.
type answer struct {
	client byte
	wire.Reply
}

func (a answer) String() string {
	return fmt.Sprintf("client %d, sequence %d: outcome %d, %d, %.60q", a.client, a.Sequence, a.Outcome, a.Number, a.Results)
}

// replica drives an executor as a host does.
type replica struct {
	*Executor
	t       *testing.T
	ledger  *ledger
	traffic Traffic
}

func newReplica(t *testing.T, limits Limits) *replica {
	app := new(ledger)
	return &replica{Executor: New(app, limits), t: t, ledger: app}
}

func (r *replica) apply(requests ...wire.Request) (answers []answer) {
	r.t.Helper()
	var batch []byte
	for _, q := range requests {
		batch = append(batch, q.Sign(unsigned)...)
	}
	at := wire.Point{Slot: r.At().Slot + 1, Hash: r.At().Hash.Extend(wire.Hash(batch))}
	var err error
	r.traffic, err = r.Apply(at, batch, func(c wire.Caller, reply *wire.Reply) { answers = append(answers, answer{c.Client[0], *reply}) })
	check(r.t, err)
	clear(batch) // nothing may go on pointing into it
	return answers
}

func (r *replica) snapshot() []byte {
	r.t.Helper()
	capture, err := r.Capture()
	check(r.t, err)
	var content bytes.Buffer
	_, err = capture.WriteTo(&content)
	check(r.t, err)
	return content.Bytes()
}

func (r *replica) restore(at wire.Point, content []byte) error {
	return r.Restore(wire.Claim{Point: at, SizeBytes: uint64(len(content))}, bytes.NewReader(content))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}
