package main

import (
	"testing"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/seemore-smr/seemore/internal/workload"
)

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
	const value = workload.ValueMark + "a"
	key, twin := event{"k", value}, event{"k" + workload.TwinSuffix, value}
	calls := []workload.Call{{Request: workload.Request{Verb: workload.Swap, Key: "k", Value: value}, Response: workload.Response{Changed: true, Revision: 2}}}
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
