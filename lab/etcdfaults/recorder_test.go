package etcdfaults

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"go.etcd.io/etcd/tests/v3/robustness/model"

	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
)

// A writeLog is the order of the writes, which the validator would otherwise read from etcd's log.
// One public replica runs in the test's process to keep it, through its own restarts too.
type writeLog struct {
	mu  sync.Mutex
	ops [][]byte
	// at has the operations that each snapshot, known by its bytes, comes after.
	at map[string][][]byte
}

// A recorder is the built-in store, for one run of that replica.
type recorder struct {
	*kv.Store
	log *writeLog
}

func (l *writeLog) newRecorder() recorder {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ops = nil
	return recorder{kv.NewStore(), l}
}

func (r recorder) Apply(op []byte) []byte {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	r.log.ops = append(r.log.ops, bytes.Clone(op))
	return r.Store.Apply(op)
}

func (r recorder) Snapshot() (io.WriterTo, error) {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	view := (*mvcc.Store)(r.Store).View()
	var snapshot bytes.Buffer
	_, err := view.WriteTo(&snapshot)
	r.log.at[snapshot.String()] = slices.Clip(r.log.ops)
	return view, err
}

func (r recorder) Restore(from io.Reader) error {
	snapshot, err := io.ReadAll(from)
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	ops, known := r.log.at[string(snapshot)]
	if err != nil || !known {
		return errors.Join(err, errors.New("the recording replica fell so far behind that it missed writes"))
	}
	r.log.ops = ops
	return r.Store.Restore(bytes.NewReader(snapshot))
}

// requests returns the clients' writes in the validator's terms.
func (l *writeLog) requests() (requests []model.EtcdRequest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, encoded := range l.ops {
		if len(encoded) == 0 {
			continue
		}
		op := ok(mvcc.Decode(encoded))
		if as, wrapped := op.(*mvcc.As); wrapped {
			op = as.Op
		}
		switch op := op.(type) {
		case *mvcc.Put, *mvcc.Delete:
			requests = append(requests, txnRequest(&mvcc.Txn{Then: []mvcc.Op{op}}))
		case *mvcc.Txn:
			requests = append(requests, txnRequest(op))
		case *mvcc.Grant:
			requests = append(requests, model.EtcdRequest{Type: model.LeaseGrant, LeaseGrant: &model.LeaseGrantRequest{LeaseID: op.ID}})
		case *mvcc.Revoke:
			requests = append(requests, model.EtcdRequest{Type: model.LeaseRevoke, LeaseRevoke: &model.LeaseRevokeRequest{LeaseID: op.ID}})
		case *mvcc.Compact:
			requests = append(requests, model.EtcdRequest{Type: model.Compact, Compact: &model.CompactRequest{Revision: op.Revision}})
		}
	}
	return requests
}

// txnRequest knows only what the traffic sends: tests for a version or a revision, and nothing nested.
func txnRequest(txn *mvcc.Txn) model.EtcdRequest {
	request := &model.TxnRequest{OperationsOnSuccess: operations(txn.Then), OperationsOnFailure: operations(txn.Else)}
	for _, c := range txn.If {
		condition := model.EtcdCondition{Key: string(c.Key), ExpectedRevision: c.Number}
		if c.Field == mvcc.FieldVersion {
			condition.ExpectedVersion, condition.ExpectedRevision = c.Number, 0
		}
		request.Conditions = append(request.Conditions, condition)
	}
	return model.EtcdRequest{Type: model.Txn, Txn: request}
}

func operations(ops []mvcc.Op) []model.EtcdOperation {
	out := make([]model.EtcdOperation, len(ops))
	for i, op := range ops {
		switch op := op.(type) {
		case *mvcc.Range:
			out[i].Type, out[i].Range = model.RangeOperation, model.RangeOptions{Start: string(op.Key), End: string(op.End), Limit: op.Limit, KeysOnly: op.KeysOnly}
		case *mvcc.Put:
			out[i].Type, out[i].Put = model.PutOperation, model.PutOptions{Key: string(op.Key), Value: model.ToValueOrHash(string(op.Value)), LeaseID: op.Lease}
		case *mvcc.Delete:
			out[i].Type, out[i].Delete = model.DeleteOperation, model.DeleteOptions{Key: string(op.Key)}
		}
	}
	return out
}
