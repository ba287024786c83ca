package supervise

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

// WarnOfLoopback tells when a replica has bound a name that means loopback on its own host.
// Debian's /etc/hosts does that to the host's name, and then no other host can connect.
func WarnOfLoopback(logger *slog.Logger, listen string, replicas []cluster.Replica) {
	warnOfLoopback(logger, listen, replicas, net.ResolveTCPAddr)
}

func warnOfLoopback(logger *slog.Logger, listen string, replicas []cluster.Replica, resolve func(network, address string) (*net.TCPAddr, error)) {
	host, port, _ := net.SplitHostPort(listen) // it has been bound
	if _, err := netip.ParseAddr(host); err == nil || host == "" || strings.EqualFold(host, "localhost") {
		return
	}
	elsewhere := func(r cluster.Replica) bool { return !strings.HasPrefix(r.Address, host+":") }
	if bound, err := resolve("tcp", listen); err == nil && bound.IP.IsLoopback() && slices.ContainsFunc(replicas, elsewhere) {
		logger.Warn("this host resolves the replica's name to loopback, so other hosts cannot connect; add --listen 0.0.0.0:"+port,
			"name", host, "bound", bound.String())
	}
}
