package admission

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOnlyDogsPrimaryLeavesAReplyToTheProxies(t *testing.T) {
	for name, tc := range map[string]struct {
		mode                            cluster.Mode
		signed, inProcess, sealed, owed bool
	}{
		"unsigned in Dog":   {mode: cluster.Dog},
		"signed in Dog":     {mode: cluster.Dog, signed: true, owed: true},
		"from this process": {mode: cluster.Dog, inProcess: true, owed: true},
		"sealed":            {mode: cluster.Dog, sealed: true, owed: true},
		"unsigned in Lion":  {mode: cluster.Lion, owed: true},
	} {
		g := &Gate{view: wire.Notice{Mode: tc.mode}, members: wire.Membership{Config: cluster.Config{Sealed: tc.sealed}}}
		request := wire.Request{RequestID: wire.RequestID{Sequence: 7}, Encoded: make([]byte, wire.RequestOverhead)}
		if tc.signed {
			request.Encoded[wire.RequestOverhead-1] = 1
		}
		if got := g.replyOwed(&Client{InProcess: tc.inProcess}, &request); (got == 7) != tc.owed {
			t.Errorf("%s: replies are owed through sequence %d", name, got)
		}
	}
}
