package main

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/kv"
)

// etcdFlags are serve's flags for the etcd API. Those that etcd also has keep its names.
type etcdFlags struct {
	listen                    string
	insecure, clientCertAuth  bool
	files                     certs.ServerFiles
	compactionMode, retention string
	auth                      authFlags
	options                   etcdapi.Options
}

var (
	// storeFlags work on any private replica, and listenerFlags only with --etcd-listen.
	storeFlags    = []string{"etcd-listen", "auto-compaction-mode", "auto-compaction-retention", "quota-backend-bytes"}
	listenerFlags = append([]string{
		"etcd-insecure", "cert-file", "key-file", "trusted-ca-file", "client-cert-auth",
		"advertise-client-urls", "watch-progress-notify-interval",
	}, authFlagNames...)
)

func (f *etcdFlags) register(cmd *cobra.Command) {
	f.auth.register(cmd, &f.files)
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "etcd-listen", "", "serve the etcd API on `ADDR`; https://ADDR uses the certificates from init")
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
}

func firstChanged(cmd *cobra.Command, names []string) string {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			return name
		}
	}
	return ""
}

// prepare checks the flags and opens the port, so that a mistake shows before the replica starts.
func (f *etcdFlags) prepare(cmd *cobra.Command, folder *cluster.Folder) (err error) {
	f.options.Cluster, f.options.Index = folder.Config, folder.Index
	needsListener := firstChanged(cmd, listenerFlags)
	switch name := cmp.Or(firstChanged(cmd, storeFlags), needsListener); {
	case name != "" && !f.private():
		return fmt.Errorf("--%s: %w", name, etcdapi.ErrPublicReplica)
	case needsListener != "" && f.listen == "":
		return usagef("--%s needs --etcd-listen", needsListener)
	case f.options.Quota < 0:
		return usagef("--quota-backend-bytes must be positive: the store is in memory, so it always has a quota")
	case f.options.ProgressInterval < 0:
		return usagef("--watch-progress-notify-interval must be positive")
	}
	for _, text := range f.options.ClientURLs {
		if u, err := url.Parse(text); err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
			return usagef("--advertise-client-urls: %q is not like https://HOST:PORT", text)
		}
	}
	if f.options.Retention, err = etcdapi.ParseRetention(f.compactionMode, f.retention); err != nil {
		return usagef("automatic compaction: %v", err)
	}
	if f.listen == "" {
		return nil
	}
	if err := f.auth.prepare(cmd, &f.options.Auth); err != nil {
		return err
	}
	return f.openPort(folder.Dir)
}

func (f *etcdFlags) private() bool {
	return f.options.Cluster.Replicas[f.options.Index].Trust == cluster.Private
}

func splitScheme(listen string) (scheme, address string) {
	if scheme, address, ok := strings.Cut(listen, "://"); ok {
		return strings.ToLower(scheme), strings.TrimSuffix(address, "/")
	}
	return "", listen
}

func (f *etcdFlags) openPort(dir string) (err error) {
	scheme, address := splitScheme(f.listen)
	if _, _, err := net.SplitHostPort(address); err != nil || (scheme != "" && scheme != "http" && scheme != "https") {
		return usagef("--etcd-listen: %q is neither HOST:PORT nor https://HOST:PORT", f.listen)
	}
	if f.options.TLS, err = f.tlsConfig(dir, scheme); err != nil {
		return err
	}
	if err := f.auth.restrict(f.options.TLS); err != nil {
		return err
	}
	f.options.Auth.CertificateUsers = f.clientCertAuth
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return fmt.Errorf("--etcd-listen: %w", err)
	}
	if !resolved.IP.IsLoopback() && f.files.TrustedCA == "" && !f.insecure {
		return usagef("anyone who can reach %s could read and write every key: require client certificates, "+
			"as --etcd-listen https://%[1]s does with those from init, or add --etcd-insecure", address)
	}
	if f.options.Listener, err = net.Listen("tcp", resolved.String()); err != nil {
		return fmt.Errorf("--etcd-listen: %w", err)
	}
	return nil
}

// tlsConfig fills in the files that the flags leave open from those that init made.
func (f *etcdFlags) tlsConfig(dir, scheme string) (*tls.Config, error) {
	wanted := f.files != certs.ServerFiles{} || f.clientCertAuth
	switch {
	case wanted && scheme == "http":
		return nil, usagef("--etcd-listen says http://, but other flags ask for TLS")
	case !wanted && scheme != "https":
		return nil, nil
	case (f.files.Cert == "") != (f.files.Key == ""):
		return nil, usagef("--cert-file and --key-file go together")
	case f.files.Cert == "":
		f.files.Cert, f.files.Key = certs.Path(dir, certs.ServerName)
		f.clientCertAuth = true
	}
	if f.clientCertAuth && f.files.TrustedCA == "" {
		f.files.TrustedCA, _ = certs.Path(dir, certs.AuthorityName)
	}
	config, err := f.files.Config()
	if err != nil {
		return nil, fmt.Errorf("the etcd API's certificates: %w", err)
	}
	return config, nil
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
	if urls := server.ClientURLs(); len(urls) > 0 {
		greeting = etcdGreeting + strings.Join(urls, ",")
	}
	return greeting, server.Close, nil
}
