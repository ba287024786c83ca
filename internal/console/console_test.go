package console

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup/schedule"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

type sourceFunc func() node.Metrics

func (f sourceFunc) Metrics() node.Metrics { return f() }

// healthy is replica 1 of two private and four public ones, all at slot 5000.
func healthy() node.Metrics {
	m := node.Metrics{Config: cluster.Config{Crash: 1, Byzantine: 1, Mode: cluster.Lion}, Executed: 5000}
	m.Status = protocol.Status{Self: 1, Active: true, Joined: true, Committed: wire.Point{Slot: 5000}}
	m.View = &wire.ViewHeader{Policy: wire.Policy{Mode: cluster.Lion}}
	m.Commits.Least, m.Syncs.Least, m.BatchBytes.Least, m.BatchOperations.Least = 1, 1, 1, 1
	for id := range 6 {
		m.Config.Replicas = append(m.Config.Replicas, cluster.Replica{ID: id, Trust: cluster.Public})
		m.Peers = append(m.Peers, protocol.PeerStatus{Reachable: true, Committed: 5000, RoundTrip: time.Millisecond})
		m.Links = append(m.Links, node.Link{OwnSlot: 5000})
	}
	m.Config.Replicas[0].Trust, m.Config.Replicas[1].Trust = cluster.Private, cluster.Private
	return m
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, source Source, options Options) (url string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(Start(listener, source, options).Close)
	return "http://" + listener.Addr().String()
}

type answer struct {
	code   int
	header http.Header
	body   string
}

func ask(t *testing.T, method, url string) answer {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	check(t, err)
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	body, err := io.ReadAll(response.Body)
	check(t, errors.Join(err, response.Body.Close()))
	return answer{response.StatusCode, response.Header, string(body)}
}

func TestRoutes(t *testing.T) {
	plain, profiled := serve(t, sourceFunc(healthy), Options{}), serve(t, sourceFunc(healthy), Options{Profiling: true})
	for _, tc := range []struct {
		method, url string
		want        int
	}{
		{"GET", plain + "/", 200},
		{"HEAD", plain + "/page.js", 200},
		{"GET", plain + "/healthz", 200},
		{"GET", plain + "/readyz", 200},
		{"GET", plain + "/page/", 404},
		{"POST", plain + "/state.json", 405},
		{"GET", plain + "/debug/pprof/heap", 404},
		{"GET", profiled + "/debug/pprof/heap", 200},
		{"GET", profiled + "/debug/pprof/cmdline", 404},
		{"GET", profiled + "/debug/pprof/profile?seconds=100000", 400},
	} {
		if got := ask(t, tc.method, tc.url); got.code != tc.want || got.header.Get("Content-Security-Policy") != policy {
			t.Errorf("%s %s: %d with %v, want %d", tc.method, tc.url, got.code, got.header, tc.want)
		}
	}
	if got := ask(t, "HEAD", plain+"/?"+strings.Repeat("x", 2*maxHeaderBytes)); got.code != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a huge request got %d", got.code)
	}
}

func TestReadiness(t *testing.T) {
	for i, tc := range []struct {
		want   string
		change func(*node.Metrics)
	}{
		{"", func(m *node.Metrics) { m.Peers[4].Reachable, m.Peers[5].Reachable = false, false }},
		{"", func(m *node.Metrics) { m.Peers[5].Committed = math.MaxUint64 }},
		{"it has stopped", func(m *node.Metrics) { m.Stopped = true }},
		{"it is between views", func(m *node.Metrics) { m.View = nil }},
		{"it is between views", func(m *node.Metrics) { m.Active = false }},
		{"the primary is out of reach", func(m *node.Metrics) { m.Peers[0].Reachable = false }},
		{"it is catching up from a snapshot", func(m *node.Metrics) { m.Transferring = true }},
		{"it is 4000 slots behind", func(m *node.Metrics) { m.Executed = 1000 }},
		{"it is 1000 slots behind", func(m *node.Metrics) { m.Peers[0].Committed = 6000 }},
		{"it is 1000 slots behind", func(m *node.Metrics) { m.Peers[4].Committed, m.Peers[5].Committed = 6000, 9000 }},
		{"too few replicas are in reach to commit", func(m *node.Metrics) {
			m.View.Policy.Mode, m.Peers[4].Reachable, m.Peers[5].Caught = cluster.Dog, false, true
		}},
	} {
		m := healthy()
		tc.change(&m)
		if got := newReading(m).unready(); got != tc.want {
			t.Errorf("case %d: %q, want %q", i, got, tc.want)
		}
	}
}

func TestAnOldHeartbeatIsNotLag(t *testing.T) {
	m := healthy()
	m.Peers[2].Committed, m.Links[2].OwnSlot = 4000, 4000
	m.Peers[3].Committed = 4000
	m.Peers[4], m.Links[4].OwnSlot = protocol.PeerStatus{Committed: 3000}, 3000
	if lags := newReading(m).lags; lags[2] != 0 || lags[3] != 1000 || lags[4] != 2000 {
		t.Errorf("lags are %v", lags)
	}
}

func TestAStuckReplicaIsAskedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked, release := make(chan struct{}, 3), make(chan struct{})
		defer close(release)
		c := &Console{turn: make(chan struct{}, 1), source: sourceFunc(func() node.Metrics {
			asked <- struct{}{}
			<-release
			return healthy()
		})}
		for range 3 {
			if _, err := c.measure(context.Background()); !errors.Is(err, errStuck) || len(asked) != 1 {
				t.Fatalf("got %v after %d calls", err, len(asked))
			}
		}
	})
}

func TestHistory(t *testing.T) {
	var h history
	m, now := healthy(), time.Now()
	m.Commits.Least = uint64(time.Millisecond)
	for range 2 * keptSamples {
		m.BatchOperations.Sum += 500
		m.Commits.Counts[1] += 98 // 1 to 2 ms
		m.Commits.Counts[4] += 2  // 8 to 16 ms
		m.Links = append([]node.Link(nil), m.Links...)
		m.Links[0].SentBytes += 7
		m.Links[2].SentBytes += 100
		now = now.Add(2 * time.Second)
		h.add(now, newReading(m))
	}
	all := h.all()
	if s := all[len(all)-1]; len(all) != keptSamples || s.Operations != 250 || s.Crossing != 50 || s.Sync != 0 ||
		math.Abs(float64(s.Median)-0.00151) > 1e-5 || s.Tail != 0.012 {
		t.Errorf("%d samples, the last %+v", len(all), s)
	}
}

func TestHostileTextIsTamed(t *testing.T) {
	got := printable("a\x1b\n\u202e\xff" + strings.Repeat("x", 1<<20))
	if want := "a\ufffd\ufffd\ufffd\ufffd" + strings.Repeat("x", 295); got != want {
		t.Errorf("got %.400q", got)
	}
}

func TestMetricsMatchTheRulesAndTheManual(t *testing.T) {
	m := healthy()
	m.Evidence = []protocol.Evidence{{Culprit: m.Config.Replicas[4], Offence: protocol.Equivocation}}
	m.Store = wire.Usage{Bytes: 1, QuotaBytes: 2}
	m.Config.Format = cluster.Format2
	options := Options{Backups: schedule.New(schedule.Options{})}
	scrape := ask(t, "GET", serve(t, sourceFunc(func() node.Metrics { return m }), options)+"/metrics").body
	if problems, err := promlint.New(strings.NewReader(scrape)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
	rules, err := os.ReadFile("../../deploy/alerts.yml")
	check(t, err)
	manual, err := os.ReadFile("../../docs/monitoring.md")
	check(t, err)

	names := regexp.MustCompile(`seemore_\w+`).FindAllString(string(rules)+string(manual), -1)
	if len(names) == 0 {
		t.Error("the rules name no metric")
	}
	for _, name := range names {
		if strings.HasPrefix(name, "seemore_certificate_") {
			continue // the etcd API adds these, so the tests of the real binary look for them
		}
		if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(scrape) {
			t.Errorf("%s is not exported", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (seemore_\w+)|alert: (\w+)`).FindAllStringSubmatch(scrape+string(rules), -1) {
		if name := match[1] + match[2]; !regexp.MustCompile(name + `\b`).Match(manual) {
			t.Errorf("%s is not in the manual", name)
		}
	}
}
