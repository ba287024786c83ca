package main

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestHTTPFlagMistakes(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = taken.Close() })
	for want, flags := range map[string]httpFlags{
		"--pprof needs --http-listen": {profiling: true},
		`"7440" is not HOST:PORT`:     {listen: "7440"},
		"is not HOST:PORT":            {listen: "https://127.0.0.1:0"},
		"address already in use":      {listen: "http://" + taken.Addr().String()},
	} {
		if err := flags.prepare(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", flags, err, want)
		}
	}
}

func TestDevPagesTakeFreePortsOfTheCluster(t *testing.T) {
	base := proctest.FreePorts(t)
	address := func(offset int) string { return fmt.Sprintf("127.0.0.1:%d", base+offset) }
	var cfg cluster.Config
	for i := range devPorts - 2 {
		cfg.Replicas = append(cfg.Replicas, cluster.Replica{Address: address(i)})
	}
	taken, err := net.Listen("tcp", address(48))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = taken.Close() })
	if got := spareAddresses(cfg, 2); !slices.Equal(got, []string{address(49)}) {
		t.Errorf("from port %d: %v", base, got)
	}
}
