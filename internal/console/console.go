// Package console shows a replica over HTTP: metrics, health checks and a live page. It changes
// nothing, and knows no key or value.
package console

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/net/netutil"

	"github.com/seemore-smr/seemore/internal/backup/schedule"
	"github.com/seemore-smr/seemore/internal/node"
)

const (
	maxConnections    = 128
	maxHeaderBytes    = 16 << 10
	maxProfileSeconds = 120
	readTimeout       = 5 * time.Second
	writeTimeout      = 10 * time.Second
	idleTimeout       = 30 * time.Second
	// stallTimeout is how long the replica may take to be measured before it counts as stuck.
	stallTimeout = 3 * time.Second
)

// policy lets the page run its own script and ask its own server, and nothing else. Requiring
// trusted types, of which there are none, makes the browser refuse to parse a string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed page
var page embed.FS

var errStuck = errors.New("the replica does not respond")

// Source is the replica to show.
type Source interface{ Metrics() node.Metrics }

// Options are a console's settings. The zero value works.
type Options struct {
	Version   string
	Profiling bool               // serve /debug/pprof/
	Backups   *schedule.Schedule // nil if the replica takes none
	// MoreMetrics, if set, is served beside the replica's own.
	MoreMetrics prometheus.Collector
	Logger      *slog.Logger
}

// Console is a running HTTP server.
type Console struct {
	source  Source
	options Options
	server  *http.Server
	history history
	turn    chan struct{} // held while the source is measured
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start serves on the listener until Close, which closes it.
func Start(listener net.Listener, source Source, options Options) *Console {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Console{source: source, options: options, turn: make(chan struct{}, 1), stop: stop}
	c.server = &http.Server{
		Handler: guard(c.routes()), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: readTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(options.Logger.Handler(), slog.LevelWarn),
	}
	c.workers.Go(func() { c.keepHistory(ctx) })
	c.workers.Go(func() {
		if err := c.server.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			options.Logger.Error("the HTTP server stopped", "error", err)
		}
	})
	return c
}

// Close hangs up on everyone, and frees the port.
func (c *Console) Close() {
	c.stop()
	_ = c.server.Close() // it fails only if the listener is closed already
	c.workers.Wait()
}

func (c *Console) routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, name := range map[string]string{
		"/{$}": "index.html", "/page.css": "page.css", "/page.js": "page.js", "/chart.js": "chart.js", "/icon.svg": "icon.svg",
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, page, "page/"+name) })
	}
	mux.Handle("/metrics", c.metricsHandler())
	mux.Handle("/state.json", c.measured(func(w http.ResponseWriter, r *reading) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(c.state(r)) // the browser has gone
	}))
	mux.Handle("/healthz", c.measured(func(w http.ResponseWriter, r *reading) {
		if r.Stopped {
			http.Error(w, "the replica has stopped", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}))
	mux.HandleFunc("/readyz", c.serveReady)
	if c.options.Profiling {
		mux.Handle("/debug/pprof/", brief(pprof.Index))
		mux.Handle("/debug/pprof/profile", brief(pprof.Profile))
		mux.Handle("/debug/pprof/trace", brief(pprof.Trace))
	}
	return mux
}

func (c *Console) serveReady(w http.ResponseWriter, request *http.Request) {
	query := request.URL.Query()
	c.measured(func(w http.ResponseWriter, r *reading) {
		if why := cmp.Or(r.unready(), r.storeAlarm(query["exclude"]...)); why != "" {
			http.Error(w, "the replica is not ready: "+why, http.StatusServiceUnavailable)
			return
		}
		if query.Has("verbose") && r.Store.QuotaBytes > 0 {
			fmt.Fprintln(w, "store:", r.Store)
		}
		fmt.Fprintln(w, "ok")
	})(w, request)
}

func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			h.Set("Allow", "GET, HEAD")
			http.Error(w, "this port is read-only", http.StatusMethodNotAllowed)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// brief refuses a long profile, since pprof lifts the write timeout to fit it.
func brief(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if text := r.URL.Query().Get("seconds"); text != "" {
			if seconds, err := strconv.Atoi(text); err != nil || seconds < 1 || seconds > maxProfileSeconds {
				http.Error(w, fmt.Sprintf("seconds must be from 1 to %d", maxProfileSeconds), http.StatusBadRequest)
				return
			}
		}
		next(w, r)
	}
}

func (c *Console) measured(answer func(http.ResponseWriter, *reading)) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		r, err := c.measure(request.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		answer(w, r)
	}
}

// measure lets one caller at a time disturb the replica. A stuck one thus holds one goroutine.
func (c *Console) measure(ctx context.Context) (*reading, error) {
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, errStuck
	}
	done := make(chan node.Metrics, 1)
	go func() {
		done <- c.source.Metrics()
		<-c.turn
	}()
	select {
	case m := <-done:
		return newReading(m), nil
	case <-ctx.Done():
		return nil, errStuck
	}
}
