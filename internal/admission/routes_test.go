package admission

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestOnlyASmallReplyInDogIsLeftToTheProxies(t *testing.T) {
	for name, tc := range map[string]struct {
		mode                                cluster.Mode
		signed, inProcess, sealed, answered bool
		resultBytes                         int
	}{
		"unsigned in Dog":   {mode: cluster.Dog, resultBytes: maxProxiedBytes},
		"a large result":    {mode: cluster.Dog, resultBytes: maxProxiedBytes + 1, answered: true},
		"signed in Dog":     {mode: cluster.Dog, signed: true, answered: true},
		"from this process": {mode: cluster.Dog, inProcess: true, answered: true},
		"sealed":            {mode: cluster.Dog, sealed: true, answered: true},
		"unsigned in Lion":  {mode: cluster.Lion, answered: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := backup(t)
			c := r.greeted(clientKey, 1)
			r.view.Mode, r.members.Sealed, c.InProcess = tc.mode, tc.sealed, tc.inProcess
			request := wire.Request{Encoded: make([]byte, wire.RequestOverhead)}
			if tc.signed {
				request.Encoded[wire.RequestOverhead-1] = 1
			}
			r.routes.bind(&c.Client, c.id, 7, r.proxiesAnswer(&c.Client, &request))
			if r.Reply(c.name(), &wire.Reply{Sequence: 7, Results: make([]byte, tc.resultBytes)}); tc.answered {
				c.expect("reply 7")
			}
			c.expect()
		})
	}
}
