package main

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

const thisMachine = "this machine"

// hostOf returns one name for all the spellings of an address's host. It looks up no name.
func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address) // a bad address is refused elsewhere
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	ip, err := netip.ParseAddr(host)
	switch {
	case host == "localhost" || ip.IsLoopback():
		return thisMachine
	case err == nil:
		return ip.Unmap().String()
	}
	return host
}

func isRemote(address string) bool { return hostOf(address) != thisMachine }

// warnOfSharedHosts tells of replicas that fail together, where the bounds count them one by one.
func warnOfSharedHosts(w io.Writer, cfg cluster.Config) {
	var hosts []string
	ids := map[string][]int{}
	for _, r := range cfg.Replicas {
		host := hostOf(r.Address)
		if ids[host] = append(ids[host], r.ID); len(ids[host]) == 2 {
			hosts = append(hosts, host)
		}
	}
	for _, host := range hosts {
		if host == thisMachine && !slices.ContainsFunc(cfg.Replicas, func(r cluster.Replica) bool { return isRemote(r.Address) }) {
			continue // a cluster to try things out on
		}
		fmt.Fprintf(w, "Warning: replicas %s share a host, %s. One crash or break-in there takes them all, and counts as %d failures.\n",
			list(ids[host]), printable(host), len(ids[host]))
	}
}
