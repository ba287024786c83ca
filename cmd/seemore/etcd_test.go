package main

import (
	"net"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/dev"
)

func TestDevLeavesATakenEtcdPortUnlessItWasNamed(t *testing.T) {
	squatter, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = squatter.Close() }()
	taken := squatter.Addr().String()
	cfg := cluster.Config{Replicas: []cluster.Replica{{Trust: cluster.Private}, {Trust: cluster.Private}, {Trust: cluster.Public}}}
	for chosen, first := range map[bool]string{false: "127.0.0.1:0", true: taken} {
		var children []*dev.Child
		for range cfg.Replicas {
			children = append(children, &dev.Child{Args: []string{"seemore", "serve", "dir"}})
		}
		var said strings.Builder
		if err := (&devEtcd{listen: taken, chosen: chosen}).assign(&said, cfg, children); err != nil {
			t.Fatal(err)
		}
		for i, want := range []string{"--etcd-listen=" + first, "--etcd-listen=127.0.0.1:0", "dir"} {
			if got := children[i].Args[2]; got != want || strings.Contains(said.String(), "is taken") == chosen {
				t.Errorf("replica %d gets %q, want %q; dev said %q", i, got, want, said.String())
			}
		}
	}
}
