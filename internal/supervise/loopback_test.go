package supervise

import (
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func TestANameThatMeansLoopbackGetsAWarning(t *testing.T) {
	for _, test := range []struct {
		listen, resolved, peer string
		warns                  bool
	}{
		{"db1:7400", "127.0.1.1", "db2:7400", true},
		{"db1:7400", "10.0.0.1", "db2:7400", false},
		{"db1:7400", "127.0.1.1", "db1:7401", false},
		{"127.0.0.1:7400", "127.0.0.1", "127.0.0.2:7400", false},
		{"localhost:7400", "127.0.0.1", "127.0.0.1:7401", false},
	} {
		var log strings.Builder
		resolve := func(_, _ string) (*net.TCPAddr, error) { return &net.TCPAddr{IP: net.ParseIP(test.resolved)}, nil }
		replicas := []cluster.Replica{{Address: test.listen}, {Address: test.peer}}
		warnOfLoopback(slog.New(slog.NewTextHandler(&log, nil)), test.listen, replicas, resolve)
		if strings.Contains(log.String(), "add --listen 0.0.0.0:7400") != test.warns {
			t.Errorf("%+v: logged %q", test, log.String())
		}
	}
}
