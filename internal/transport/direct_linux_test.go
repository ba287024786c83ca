package transport

import (
	"testing"

	"github.com/seemore-smr/seemore/internal/plainio"
)

func TestTheSwitchTurnsDirectCallsOff(t *testing.T) {
	near, _ := tcpPair(t)
	for value, want := range map[string]bool{"": true, "1": false} {
		t.Setenv(plainio.Variable, value)
		if _, got := dataPath(near).(*direct); got != want {
			t.Errorf("with %s=%q, direct calls are used: %t", plainio.Variable, value, got)
		}
	}
}
