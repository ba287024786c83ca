package etcdapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"google.golang.org/grpc/status"
)

func (s *Server) newHTTPHandler(gateway http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/v3/", gateway)
	mux.Handle("/v3beta/", gateway)
	mux.HandleFunc("GET /version", serveVersion)
	mux.HandleFunc("GET /health", s.serveHealth)
	mux.HandleFunc("GET /livez", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", s.serveReady)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Any web page can make a browser post to a port on loopback, where no certificate is asked for.
		if r.Header.Get("Origin") != "" {
			http.Error(w, "seemore does not serve the etcd API to web pages", http.StatusForbidden)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func serveVersion(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"etcdserver":%q,"etcdcluster":%q,"storage":%q}`, etcdVersion, etcdClusterVersion, etcdClusterVersion)
}

func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	reason := s.illness(r)
	body, err := json.Marshal(map[string]string{"health": fmt.Sprint(reason == ""), "reason": reason})
	if err != nil || reason != "" {
		http.Error(w, string(body), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprint(w, string(body))
}

// illness gives the reason for a bad /health in etcd's words, or nothing.
func (s *Server) illness(r *http.Request) string {
	query := r.URL.Query()
	for _, alarm := range s.store.Status().Alarms {
		if name := fromAlarm(alarm).Alarm.String(); !slices.Contains(query["exclude"], name) {
			return "ALARM " + name
		}
	}
	if query.Get("serializable") == "true" {
		return ""
	}
	if s.quorum.lost.Load() {
		return "RAFT NO LEADER"
	}
	if err := s.barrier(r.Context()); err != nil {
		return "RANGE ERROR:" + status.Convert(err).Message()
	}
	return ""
}

func (s *Server) serveReady(w http.ResponseWriter, r *http.Request) {
	if err := s.barrier(r.Context()); err != nil {
		http.Error(w, status.Convert(err).Message(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
