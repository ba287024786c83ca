package etcdapi

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

func (s *Server) newHTTPHandler(gateway http.Handler) http.Handler {
	mux := s.newMonitoringMux()
	if !s.opts.Connections.NoGateway {
		gateway = s.whenReady(overWebSockets(gateway, 2*s.maxMessageBytes()))
		mux.Handle("/v3/", gateway)
		mux.Handle("/v3beta/", gateway)
	}
	mux.HandleFunc("GET /version", serveVersion)
	return s.opts.Connections.guard(mux)
}

func (s *Server) newMonitoringMux() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", s.metricsHandler())
	s.routeHealth(mux)
	return mux
}

func (s *Server) serveMetricsPorts(ctx context.Context) {
	if len(s.opts.MetricsPorts) == 0 {
		return
	}
	server := &http.Server{
		Handler: s.newMonitoringMux(), ReadHeaderTimeout: greetingTimeout,
		ErrorLog: slog.NewLogLogger(s.opts.Logger.Handler(), slog.LevelDebug),
	}
	for _, port := range s.opts.MetricsPorts {
		if port.TLS != nil {
			port.Listener = tls.NewListener(port.Listener, port.TLS)
		}
		s.workers.Go(func() { _ = server.Serve(port.Listener) }) // it fails only by being closed
	}
	<-ctx.Done()
	_ = server.Close()
}

// overTLS is the key under which a request's context says whether it came over TLS.
type overTLS struct{}

// guard keeps web pages out. Any of them can make a browser post to a port on loopback, where no
// certificate is asked for.
func (c Connections) guard(next http.Handler) http.Handler {
	listed := func(list []string, name string) bool {
		return slices.ContainsFunc(list, func(entry string) bool { return entry == "*" || strings.EqualFold(strings.TrimSpace(entry), name) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		secure, _ := r.Context().Value(overTLS{}).(bool)
		if !secure && len(c.Hosts) > 0 && !listed(c.Hosts, (&url.URL{Host: r.Host}).Hostname()) {
			http.Error(w, "seemore does not serve under this host name; see --host-whitelist", http.StatusMisdirectedRequest)
			return
		}
		if origin := r.Header.Get("Origin"); origin != "" {
			if !listed(c.Origins, origin) {
				http.Error(w, "seemore does not serve the etcd API to this web page; see --cors", http.StatusForbidden)
				return
			}
			w.Header().Set("Vary", "Origin")
			w.Header().Set("Access-Control-Allow-Origin", origin)
			w.Header().Set("Access-Control-Allow-Methods", "GET, POST")
			w.Header().Set("Access-Control-Allow-Headers", "Accept, Authorization, Content-Type")
			if r.Method == http.MethodOptions {
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func serveVersion(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"etcdserver":%q,"etcdcluster":%q,"storage":%q}`, etcdVersion, etcdClusterVersion, etcdClusterVersion)
}

func writeJSON[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	text, _ := json.Marshal(body) // only plain strings and numbers come here
	_, _ = w.Write(text)          // the client has gone
}
