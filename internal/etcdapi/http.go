package etcdapi

import (
	"encoding/json"
	"fmt"
	"net/http"
)

func (s *Server) newHTTPHandler(gateway http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/v3/", s.whenReady(gateway))
	mux.Handle("/v3beta/", s.whenReady(gateway))
	mux.HandleFunc("GET /version", serveVersion)
	s.routeHealth(mux)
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

func writeJSON[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	text, _ := json.Marshal(body) // only plain strings and numbers come here
	_, _ = w.Write(text)          // the client has gone
}
