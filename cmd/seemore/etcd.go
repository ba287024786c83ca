package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/etcdapi/config"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
)

// etcdFlags are serve's flags for the etcd API. Those that etcd also has keep its names.
type etcdFlags struct {
	listen                            string
	clientURLs, httpURLs, metricsURLs []string
	insecure, clientCertAuth, gateway bool
	files                             certs.ServerFiles
	ciphers                           certs.Ciphers
	compactionMode, retention         string
	auth                              authFlags
	options                           etcdapi.Options
	// metrics has the series under etcd's names, once the API of a private replica runs.
	metrics prometheus.Collector
}

var (
	// storeFlags work on any private replica, and listenerFlags only with a port.
	storeFlags = []string{
		"etcd-listen", "listen-client-urls", "listen-client-http-urls", "listen-metrics-urls",
		"auto-compaction-mode", "auto-compaction-retention", "quota-backend-bytes",
	}
	listenerFlags = append([]string{
		"etcd-insecure", "cert-file", "key-file", "trusted-ca-file", "client-cert-auth", "cipher-suites", "tls-min-version", "tls-max-version",
		"advertise-client-urls", "watch-progress-notify-interval", "max-txn-ops", "max-request-bytes", "max-concurrent-streams",
		"grpc-keepalive-min-time", "grpc-keepalive-interval", "grpc-keepalive-timeout", "enable-grpc-gateway", "cors", "host-whitelist",
	}, authFlagNames...)
)

func (f *etcdFlags) register(cmd *cobra.Command) {
	f.auth.register(cmd, &f.files)
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "etcd-listen", "", "serve the etcd API on `ADDR`; https://ADDR uses the certificates from init")
	flags.StringSliceVar(&f.clientURLs, "listen-client-urls", nil, "serve it on these `URLS` instead, each with or without TLS")
	flags.StringSliceVar(&f.httpURLs, "listen-client-http-urls", nil, "also serve it on these `URLS`, which are not advertised")
	flags.StringSliceVar(&f.metricsURLs, "listen-metrics-urls", nil, "serve only etcd's metrics and health checks on these `URLS`")
	flags.BoolVar(&f.insecure, "etcd-insecure", false, "allow the etcd API beyond loopback without client certificates")
	flags.StringVar(&f.files.Cert, "cert-file", "", "the etcd API's TLS certificate, a PEM `FILE`")
	flags.StringVar(&f.files.Key, "key-file", "", "that certificate's key, a PEM `FILE`")
	flags.StringVar(&f.files.TrustedCA, "trusted-ca-file", "", "admit only etcd clients with a certificate from the authority in this PEM `FILE`")
	flags.BoolVar(&f.clientCertAuth, "client-cert-auth", false, "admit only etcd clients with a certificate, by default one from init")
	flags.StringSliceVar(&f.options.ClientURLs, "advertise-client-urls", nil, "the `URLS` at which etcd clients reach this replica")
	flags.DurationVar(&f.options.ProgressInterval, "watch-progress-notify-interval", etcdapi.DefaultProgressInterval, "how often a quiet watcher hears of progress")
	flags.StringVar(&f.compactionMode, "auto-compaction-mode", "periodic", "what the retention counts: `periodic` for time, or revision")
	flags.StringVar(&f.retention, "auto-compaction-retention", "0", "how much `HISTORY` to keep, such as 30m or 10000; 0 keeps all")
	flags.Int64Var(&f.options.Quota, "quota-backend-bytes", 0, "set the whole cluster's quota to this many `BYTES` (at first 2 GiB)")
	flags.IntVar(&f.options.MaxTxnOps, "max-txn-ops", mvcc.MaxTxnOps, "the most `OPERATIONS` in a transaction")
	flags.IntVar(&f.options.MaxRequestBytes, "max-request-bytes", etcdapi.DefaultMaxRequestBytes, "the most `BYTES` in a write, up to 10 MiB")
	flags.StringSliceVar(&f.ciphers.Suites, "cipher-suites", nil, "allow only these `SUITES` with TLS1.2")
	flags.StringVar(&f.ciphers.MinVersion, "tls-min-version", "TLS1.2", "the oldest `VERSION` of TLS: TLS1.2 or TLS1.3")
	flags.StringVar(&f.ciphers.MaxVersion, "tls-max-version", "", "the newest `VERSION` of TLS")
	c := &f.options.Connections
	flags.Uint32Var(&c.MaxConcurrentStreams, "max-concurrent-streams", 0, "the most `CALLS` at once on one etcd connection; 0 for no limit")
	flags.DurationVar(&c.KeepaliveMinTime, "grpc-keepalive-min-time", etcdapi.DefaultKeepaliveMinTime, "how often an etcd client may ping")
	flags.DurationVar(&c.KeepaliveInterval, "grpc-keepalive-interval", 2*time.Hour, "how long an etcd client may be silent before it is pinged")
	flags.DurationVar(&c.KeepaliveTimeout, "grpc-keepalive-timeout", 20*time.Second, "how long it then has to answer")
	flags.BoolVar(&f.gateway, "enable-grpc-gateway", true, "serve the etcd API as JSON too")
	flags.StringSliceVar(&c.Origins, "cors", nil, "let web pages from these `ORIGINS`, or *, call the etcd API")
	flags.StringSliceVar(&c.Hosts, "host-whitelist", nil, "without TLS, answer HTTP only under these `NAMES`")
	config.Register(flags)
}

func firstChanged(cmd *cobra.Command, names []string) string {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			return name
		}
	}
	return ""
}

// prepare checks the settings and opens the ports, so that a mistake shows before the replica starts.
func (f *etcdFlags) prepare(cmd *cobra.Command, folder *cluster.Folder) error {
	f.options.Cluster, f.options.Index = folder.Config, folder.Index
	needsListener := firstChanged(cmd, listenerFlags)
	if name := cmp.Or(firstChanged(cmd, storeFlags), needsListener); name != "" && !f.private() {
		return fmt.Errorf("--%s: %w", name, etcdapi.ErrPublicReplica)
	}
	if err := enroll.InstallCertificate(folder); err != nil {
		return err
	}
	notes, err := config.Load(cmd.Flags(), os.Environ(), f.private())
	if err != nil {
		return usagef("%s", printable(err.Error()))
	}
	listens := f.listen != "" || len(f.clientURLs)+len(f.httpURLs)+len(f.metricsURLs) > 0
	if needsListener != "" && !listens {
		return usagef("--%s needs --etcd-listen or --listen-client-urls", needsListener)
	}
	// Settings from the environment or a file may be meant for other replicas too, so they stop nothing.
	for _, name := range listenerFlags {
		if cmd.Flags().Changed(name) && !listens {
			notes = append(notes, config.Note{Setting: name, Advice: "no port is given with --etcd-listen or listen-client-urls"})
		}
	}
	if f.listen != "" && len(f.clientURLs) > 0 {
		notes = append(notes, config.Note{Setting: "listen-client-urls", Advice: "--etcd-listen is given too, and comes first"})
	}
	if err := f.check(); err != nil {
		return err
	}
	if listens {
		if err := f.auth.prepare(cmd, &f.options.Auth); err != nil {
			return err
		}
		if err := f.openPorts(folder.Dir); err != nil {
			return err
		}
		if f.wantsTLS() && !f.servesTLS() {
			notes = append(notes, config.Note{Setting: "Each setting for TLS", Advice: "no URL to listen on begins with https://"})
		}
	}
	for _, note := range notes {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s has no effect: %s.\n", printable(note.Setting), note.Advice)
	}
	if cmd.Flags().Changed("config-file") && f.private() && f.options.Listener == nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "The etcd API is not served, since listen-client-urls is not set. Unlike etcd, seemore has no default for it.")
	}
	f.warn(cmd)
	return nil
}

// warn tells of settings that will disappoint some clients.
func (f *etcdFlags) warn(cmd *cobra.Command) {
	for _, url := range f.files.Uncovered(f.options.ClientURLs) {
		fmt.Fprintf(cmd.ErrOrStderr(), "Clients are told of %s, which %s is not valid for: change the certificate, or --advertise-client-urls.\n",
			printable(url), printable(f.files.Cert))
	}
	if wide := f.options.MaxTxnOps > mvcc.MaxTxnOps || f.options.MaxRequestBytes > mvcc.MaxOpBytes; wide && f.options.Cluster.Format < cluster.Format2 {
		fmt.Fprintf(cmd.ErrOrStderr(), "Writes stay within %d operations and 2 MiB until seemore upgrade has been run.\n", mvcc.MaxTxnOps)
	}
}

func (f *etcdFlags) check() (err error) {
	f.options.Connections.NoGateway = !f.gateway
	switch o := f.options; {
	case o.Quota < 0:
		return usagef("--quota-backend-bytes must be positive: the store is in memory, so it always has a quota")
	case o.ProgressInterval < 0:
		return usagef("--watch-progress-notify-interval must be positive")
	case min(o.Connections.KeepaliveMinTime, o.Connections.KeepaliveInterval, o.Connections.KeepaliveTimeout) < 0:
		return usagef("the --grpc-keepalive times must be positive")
	case o.MaxTxnOps < 0 || o.MaxTxnOps > mvcc.TxnOpsCeiling:
		return usagef("--max-txn-ops must be from 1 to %d", mvcc.TxnOpsCeiling)
	case o.MaxRequestBytes < 0 || o.MaxRequestBytes > etcdapi.MaxRequestBytesCeiling:
		return usagef("--max-request-bytes must be from 1 to %d, which is 10 MiB", etcdapi.MaxRequestBytesCeiling)
	}
	for _, text := range f.options.ClientURLs {
		if u, err := url.Parse(text); err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
			return usagef("--advertise-client-urls: %q is not like https://HOST:PORT", text)
		}
	}
	if f.options.Retention, err = etcdapi.ParseRetention(f.compactionMode, f.retention); err != nil {
		return usagef("automatic compaction: %v", err)
	}
	return nil
}

func (f *etcdFlags) private() bool {
	return f.options.Cluster.Replicas[f.options.Index].Trust == cluster.Private
}

// etcdGreeting stands before the URL in the line that serve prints. dev looks for it.
const etcdGreeting = ", and the etcd API on "

// start runs the API, and returns what to add to serve's greeting. A private replica without
// the port still expires leases and compacts, so that these go on while the others are down.
func (f *etcdFlags) start(replica *seemore.Replica, store *kv.Store, logger *slog.Logger) (greeting string, stop func(), err error) {
	if !f.private() {
		return "", func() {}, nil
	}
	f.options.Logger = logger
	server, err := etcdapi.Start(etcdapi.Adapt(replica), store, f.options)
	if err != nil {
		return "", nil, err
	}
	f.metrics = server.Collector()
	if urls := server.ClientURLs(); len(urls) > 0 {
		greeting = etcdGreeting + strings.Join(urls, ",")
	}
	return greeting, server.Close, nil
}
