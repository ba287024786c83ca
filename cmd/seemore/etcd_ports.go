package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// An etcdAddress is one place to listen, as a flag gave it.
type etcdAddress struct {
	flag, scheme, address string
}

func splitScheme(listen string) (scheme, address string) {
	if scheme, address, ok := strings.Cut(listen, "://"); ok {
		return strings.ToLower(scheme), strings.TrimSuffix(address, "/")
	}
	return "", listen
}

func parseAddresses(flag string, urls ...string) (addresses []etcdAddress, err error) {
	for _, text := range urls {
		a := etcdAddress{flag: flag}
		a.scheme, a.address = splitScheme(strings.TrimSpace(text))
		_, _, err := net.SplitHostPort(a.address)
		if !a.unix() && (err != nil || !slices.Contains([]string{"", "http", "https"}, a.scheme)) {
			return nil, usagef("--%s: %q is neither HOST:PORT nor https://HOST:PORT", flag, text)
		}
		addresses = append(addresses, a)
	}
	return addresses, nil
}

func (a etcdAddress) unix() bool   { return a.scheme == "unix" || a.scheme == "unixs" }
func (a etcdAddress) secure() bool { return a.scheme == "https" || a.scheme == "unixs" }

// openPorts opens every port that the flags name.
func (f *etcdFlags) openPorts(dir string) error {
	clients, err := f.clientAddresses()
	if err != nil {
		return err
	}
	metrics, err := parseAddresses("listen-metrics-urls", f.metricsURLs...)
	if err != nil {
		return err
	}
	var config *tls.Config
	if slices.ContainsFunc(slices.Concat(clients, metrics), etcdAddress.secure) {
		if config, err = f.tlsConfig(dir); err != nil {
			return err
		}
	}
	if err := f.auth.restrict(config); err != nil {
		return err
	}
	f.options.Auth.CertificateUsers, f.options.Auth.CertificateFiles = f.clientCertAuth, f.files
	var ports []etcdapi.Port
	for i, a := range slices.Concat(clients, metrics) {
		// The metrics and health checks show no keys.
		harmless := i >= len(clients) || f.insecure || (a.secure() && f.files.TrustedCA != "")
		port, err := a.open(harmless)
		if err != nil {
			return err
		}
		if a.secure() {
			port.TLS = config
		}
		ports = append(ports, port)
	}
	f.options.MetricsPorts = ports[len(clients):]
	if len(clients) > 0 {
		f.options.Listener, f.options.TLS, f.options.MorePorts = ports[0].Listener, ports[0].TLS, ports[1:len(clients)]
	}
	if len(f.options.ClientURLs) == 0 {
		f.options.ClientURLs = f.defaultClientURLs(clients, ports)
	}
	return nil
}

func (f *etcdFlags) wantsTLS() bool {
	return f.files.Cert != "" || f.files.Key != "" || f.files.TrustedCA != "" || f.files.CRL != "" || f.clientCertAuth
}

func (f *etcdFlags) servesTLS() bool {
	secure := func(p etcdapi.Port) bool { return p.TLS != nil }
	return f.options.TLS != nil || slices.ContainsFunc(slices.Concat(f.options.MorePorts, f.options.MetricsPorts), secure)
}

func (f *etcdFlags) clientAddresses() ([]etcdAddress, error) {
	addresses, err := parseAddresses("listen-client-urls", f.clientURLs...)
	if f.listen != "" {
		addresses, err = parseAddresses("etcd-listen", f.listen)
	}
	if err != nil {
		return nil, err
	}
	forJSON, err := parseAddresses("listen-client-http-urls", f.httpURLs...)
	addresses = append(addresses, forJSON...)
	for i, a := range addresses {
		switch {
		case a.scheme == "" && f.wantsTLS():
			addresses[i].scheme = "https"
		case a.scheme == "http" && a.flag == "etcd-listen" && f.wantsTLS():
			// Under etcd's flags, as in etcd, each URL's scheme decides.
			return nil, usagef("--etcd-listen says http://, but other flags ask for TLS")
		}
	}
	return addresses, err
}

// open listens. Beyond loopback it does so only if that is harmless.
func (a etcdAddress) open(harmless bool) (port etcdapi.Port, err error) {
	if a.unix() {
		port.Listener, err = listenUnix(a.address)
	} else if resolved, resolveErr := net.ResolveTCPAddr("tcp", a.address); resolveErr != nil {
		err = resolveErr
	} else if resolved.IP.IsLoopback() || harmless {
		port.Listener, err = net.Listen("tcp", resolved.String())
	} else {
		return port, usagef("anyone who can reach %s could read and write every key: require client certificates, "+
			"as --%s https://%[1]s does with those from init, or add --etcd-insecure", a.address, a.flag)
	}
	if err != nil {
		return port, fmt.Errorf("--%s: %w", a.flag, err)
	}
	return port, nil
}

// listenUnix takes over a socket's file that a killed process has left behind.
func listenUnix(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			_ = conn.Close() // it is in use, which Listen reports
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // if it stays, Listen says so
		}
	}
	return net.Listen("unix", path)
}

// defaultClientURLs names each port by the host that the user wrote, since that is what a certificate
// has. One on all interfaces goes by the replica's host. Clients on other hosts are told of loopback
// and sockets only if there is nothing else.
func (f *etcdFlags) defaultClientURLs(addresses []etcdAddress, ports []etcdapi.Port) []string {
	var remote, local []string
	for i, a := range addresses {
		tcp, ok := ports[i].Listener.Addr().(*net.TCPAddr)
		if !ok {
			local = append(local, a.scheme+"://"+a.address)
			continue
		}
		host, _, _ := net.SplitHostPort(a.address) // both have been checked
		if tcp.IP.IsUnspecified() {
			host, _, _ = net.SplitHostPort(f.options.Cluster.Replicas[f.options.Index].Address)
		}
		switch url := cmp.Or(a.scheme, "http") + "://" + net.JoinHostPort(host, fmt.Sprint(tcp.Port)); {
		case a.flag == "listen-client-http-urls":
		case tcp.IP.IsLoopback():
			local = append(local, url)
		default:
			remote = append(remote, url)
		}
	}
	if len(remote) > 0 {
		return remote
	}
	return local
}

// tlsConfig fills in the files that the flags leave open from those that init made.
func (f *etcdFlags) tlsConfig(dir string) (*tls.Config, error) {
	switch {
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
	if err := f.ciphers.Apply(config); err != nil {
		return nil, usagef("%v", err)
	}
	return config, nil
}
