package main

import (
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func TestHistories(t *testing.T) {
	const a, b = valueMark + "a", valueMark + "b"
	changed, unknown := response{changed: true}, response{unknown: true}
	putA := call{request: request{verb: put, value: a}, response: changed}
	putB := func(r response) call { return call{request: request{verb: put, value: b}, response: r} }
	reads := func(value string) call { return call{request: request{verb: get}, response: response{value: value}} }
	swaps := func(from string, r response) call {
		return call{request: request{verb: swap, expected: from, value: b}, response: r}
	}
	for name, tc := range map[string]struct {
		calls []call // one after another
		legal bool
	}{
		"a swap":                      {[]call{putA, swaps(a, changed), reads(b)}, true},
		"an unknown write lands late": {[]call{putA, putB(unknown), reads(a), reads(b)}, true},
		"an unknown write flickers":   {[]call{putA, putB(unknown), reads(b), reads(a)}, false},
		"a stale read":                {[]call{putA, putB(changed), reads(a)}, false},
		"a lost write":                {[]call{putA, reads("")}, false},
		"a swap of another value":     {[]call{putA, swaps("", changed)}, false},
		"a swap that should match":    {[]call{putA, swaps(a, response{value: a})}, false},
		"a delete of nothing":         {[]call{{request: request{verb: del}, response: changed}}, false},
	} {
		for i := range tc.calls {
			tc.calls[i].start, tc.calls[i].end = int64(2*i), int64(2*i+1)
		}
		drawing := filepath.Join(t.TempDir(), "history.html")
		err := checkHistory(tc.calls, drawing)
		if _, missing := os.Stat(drawing); (err == nil) != tc.legal || (missing != nil) != tc.legal {
			t.Errorf("%s: legal is %v, but the check says %v, and the drawing %v", name, tc.legal, err, missing)
		}
	}
}

func TestStreams(t *testing.T) {
	for name, tc := range map[string]struct {
		responses [][]int64
		legal     bool
	}{
		"whole and in order": {[][]int64{{2, 3, 3}, {}, {4}}, true},
		"a gap":              {[][]int64{{2}, {4}}, false},
		"a repeat":           {[][]int64{{2, 3}, {2}}, false},
		"a split revision":   {[][]int64{{2}, {2}}, false},
	} {
		s, legal := newStream(), true
		for _, revisions := range tc.responses {
			var response clientv3.WatchResponse
			for _, revision := range revisions {
				response.Events = append(response.Events, &clientv3.Event{Kv: &mvccpb.KeyValue{ModRevision: revision}})
			}
			legal = legal && s.receive(&response) == nil
		}
		if legal != tc.legal {
			t.Errorf("%s: legal is %v, want %v", name, legal, tc.legal)
		}
	}
}

func TestEvents(t *testing.T) {
	const value = valueMark + "a"
	key, twin := event{"k", value}, event{"k" + twinSuffix, value}
	calls := []call{{request: request{verb: swap, key: "k", value: value}, response: response{changed: true, revision: 2}}}
	for name, tc := range map[string]struct {
		revisions map[int64][]event
		legal     bool
	}{
		"as acknowledged":     {map[int64][]event{2: {key, twin}}, true},
		"half a transaction":  {map[int64][]event{2: {key}}, false},
		"at another revision": {map[int64][]event{3: {key, twin}}, false},
		"executed twice":      {map[int64][]event{2: {key, twin}, 3: {key, twin}}, false},
		"a forged write":      {map[int64][]event{2: {key, twin}, 3: {{"k", "FORGEDa"}}}, false},
	} {
		if err := checkEvents(tc.revisions, calls); (err == nil) != tc.legal {
			t.Errorf("%s: legal is %v, but the check says %v", name, tc.legal, err)
		}
	}
}
