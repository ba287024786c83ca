package proctest

import (
	"testing"

	"github.com/anishathalye/porcupine"
)

func TestModelRefusesWrongHistories(t *testing.T) {
	write := porcupine.Operation{Input: request{put, "k", "a"}, Output: response{}, Call: 1, Return: 2}
	for name, tc := range map[string]struct {
		verb  verb
		got   response
		legal bool
	}{
		"read of the write": {get, response{"a", true}, true},
		"lost write":        {get, response{}, false},
		"invented value":    {get, response{"b", true}, false},
		"delete":            {del, response{found: true}, true},
		"delete run twice":  {del, response{}, false},
	} {
		then := porcupine.Operation{Input: request{verb: tc.verb, key: "k"}, Output: tc.got, Call: 3, Return: 4}
		if got := porcupine.CheckOperations(register, []porcupine.Operation{write, then}); got != tc.legal {
			t.Errorf("%s: linearizable = %t", name, got)
		}
	}
}
