package main

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup/schedule"
	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/dev"
	"github.com/seemore-smr/seemore/internal/node"
)

// httpFlags are serve's flags for the status page, the metrics and the health checks.
type httpFlags struct {
	listen    string
	profiling bool
	listener  net.Listener
}

func (f *httpFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.listen, "http-listen", "", "serve the status page, metrics and health checks on `ADDR`")
	cmd.Flags().BoolVar(&f.profiling, "pprof", false, "also serve Go's profiles there, under /debug/pprof/")
}

func splitHTTPListen(listen string) (host, port string, err error) {
	scheme, address := splitScheme(listen)
	if host, port, err = net.SplitHostPort(address); err != nil || (scheme != "" && scheme != "http") {
		return "", "", usagef("--http-listen: %q is not HOST:PORT", listen)
	}
	return host, port, nil
}

// prepare opens the port, so that a mistake shows before the replica starts.
func (f *httpFlags) prepare() error {
	if f.listen == "" {
		if f.profiling {
			return usagef("--pprof needs --http-listen")
		}
		return nil
	}
	host, port, err := splitHTTPListen(f.listen)
	if err != nil {
		return err
	}
	if f.listener, err = net.Listen("tcp", net.JoinHostPort(host, port)); err != nil {
		return fmt.Errorf("--http-listen: %w", err)
	}
	return nil
}

// httpGreeting stands before the address in the line that serve prints. dev looks for it.
const httpGreeting = ", its status page on http://"

var greetedAddress = regexp.MustCompile(regexp.QuoteMeta(httpGreeting) + `(\S+:\d+)`)

// start runs the console, and returns what to add to serve's greeting.
func (f *httpFlags) start(replica *seemore.Replica, backups *schedule.Schedule, more prometheus.Collector, logger *slog.Logger) (greeting string, stop func()) {
	if f.listener == nil {
		return "", func() {}
	}
	release, _, _ := strings.Cut(version(), " ")
	c := console.Start(f.listener, node.Of(replica), console.Options{Version: release, Profiling: f.profiling, Backups: backups, MoreMetrics: more, Logger: logger})
	return httpGreeting + f.listener.Addr().String(), c.Close
}

// A cluster on one machine has devPorts ports. dev looks for free ones from firstDevPage into them.
const (
	devPorts     = 50
	firstDevPage = 40
)

// devHTTP is dev's --http-listen. The private replicas get a page, and at least two replicas do,
// so that one is left to show a failover.
type devHTTP struct{ listen string }

func (h *devHTTP) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&h.listen, "http-listen", "auto", "`ADDR` of the first replica's status page; auto takes a free port among the cluster's, and empty none")
}

func (h *devHTTP) assign(cfg cluster.Config, children []*dev.Child) error {
	if h.listen == "" {
		return nil
	}
	pages := min(len(children), max(2, cfg.Shape().Private))
	var addresses []string
	if h.listen == "auto" {
		addresses = spareAddresses(cfg, pages)
	} else {
		host, _, err := splitHTTPListen(h.listen)
		if err != nil {
			return err
		}
		addresses = append([]string{h.listen}, slices.Repeat([]string{net.JoinHostPort(host, "0")}, pages-1)...)
	}
	for i, address := range addresses {
		children[i].Args = slices.Insert(children[i].Args, 2, "--http-listen="+address)
	}
	return nil
}

// spareAddresses returns up to n free loopback addresses among the cluster's own ports.
func spareAddresses(cfg cluster.Config, n int) (spare []string) {
	_, first, _ := net.SplitHostPort(cfg.Replicas[0].Address) // the cluster file has been validated
	base, _ := strconv.Atoi(first)
	for i := 0; i < devPorts && len(spare) < n; i++ {
		port := ":" + strconv.Itoa(base+(firstDevPage+i)%devPorts)
		reserved := slices.ContainsFunc(cfg.Replicas, func(r cluster.Replica) bool { return strings.HasSuffix(r.Address, port) })
		if address := "127.0.0.1" + port; !reserved && dev.CheckFree([]string{address}) == nil {
			spare = append(spare, address)
		}
	}
	return spare
}

// pageAddress returns where a running child serves its page, if it does.
func pageAddress(child *dev.Child) string {
	if match := greetedAddress.FindStringSubmatch(child.Greeting()); match != nil {
		return match[1]
	}
	return ""
}

// httpFlagOf returns the flag with which a child that is started again serves its page where it did.
func httpFlagOf(child *dev.Child) string {
	if address := pageAddress(child); address != "" {
		return " --http-listen " + shellWord(address)
	}
	return ""
}

func printDevHTTP(w io.Writer, children []*dev.Child) {
	heading := "Live status pages, with metrics at /metrics:\n"
	for _, child := range children {
		if address := pageAddress(child); address != "" {
			fmt.Fprintf(w, "%s  http://%s  (replica %d)\n", heading, address, child.ID)
			heading = ""
		}
	}
}
