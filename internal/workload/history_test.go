package workload

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestHistories(t *testing.T) {
	const a, b = ValueMark + "a", ValueMark + "b"
	changed, unknown := Response{Changed: true}, Response{Unknown: true}
	putA := Call{Request: Request{Verb: Put, Value: a}, Response: changed}
	putB := func(r Response) Call { return Call{Request: Request{Verb: Put, Value: b}, Response: r} }
	reads := func(value string) Call { return Call{Request: Request{Verb: Get}, Response: Response{Value: value}} }
	swaps := func(from string, r Response) Call {
		return Call{Request: Request{Verb: Swap, Expected: from, Value: b}, Response: r}
	}
	for name, tc := range map[string]struct {
		calls []Call // one after another
		legal bool
	}{
		"a swap":                      {[]Call{putA, swaps(a, changed), reads(b)}, true},
		"an unknown write lands late": {[]Call{putA, putB(unknown), reads(a), reads(b)}, true},
		"an unknown write flickers":   {[]Call{putA, putB(unknown), reads(b), reads(a)}, false},
		"a stale read":                {[]Call{putA, putB(changed), reads(a)}, false},
		"a lost write":                {[]Call{putA, reads("")}, false},
		"a swap of another value":     {[]Call{putA, swaps("", changed)}, false},
		"a swap that should match":    {[]Call{putA, swaps(a, Response{Value: a})}, false},
		"a delete of nothing":         {[]Call{{Request: Request{Verb: Delete}, Response: changed}}, false},
	} {
		for i := range tc.calls {
			tc.calls[i].Start, tc.calls[i].End = time.Duration(2*i), time.Duration(2*i+1)
		}
		drawing := filepath.Join(t.TempDir(), "history.html")
		err := Check(tc.calls, drawing)
		if _, missing := os.Stat(drawing); (err == nil) != tc.legal || (missing != nil) != tc.legal {
			t.Errorf("%s: legal is %v, but the check says %v, and the drawing %v", name, tc.legal, err, missing)
		}
	}
}

// forgetful answers reads of the ledger, but has lost one entry.
type forgetful struct {
	library
	lost string
}

func (f forgetful) Do(_ context.Context, req Request) (Response, error) {
	if req.Key == f.lost {
		return Response{}, nil
	}
	return Response{Value: ValueMark + strings.TrimPrefix(req.Key, "ledger/")}, nil
}

func TestTheAuditMissesOnlyWhatWasAcknowledged(t *testing.T) {
	var ledger Ledger
	for range 3 {
		ledger.next()
	}
	ledger.acknowledge(0)
	ledger.acknowledge(2)
	for lost, missed := range map[string]bool{"ledger/1": false, "ledger/2": true} {
		if found, err := ledger.Audit(t.Context(), forgetful{lost: lost}, 0, time.Minute); found != 2 || (err != nil) != missed {
			t.Errorf("without %s the audit of %d entries says %v", lost, found, err)
		}
	}
}
