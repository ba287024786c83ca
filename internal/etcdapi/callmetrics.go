package etcdapi

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// callMetrics has the grpc_server series under their usual names. go-grpc-middleware has them too,
// but looks five of them up by their labels in each call, which took a twentieth of a busy primary.
type callMetrics struct {
	started, handled, received, sent *prometheus.CounterVec
	seconds                          *prometheus.HistogramVec
	// methods has those that exist. A client may name any other, and each name would be a new series.
	methods map[string]*methodMetrics
}

type methodMetrics struct {
	started, received, sent prometheus.Counter
	handled                 [codes.Unauthenticated + 1]prometheus.Counter
	seconds                 prometheus.Observer
}

func newCallMetrics() *callMetrics {
	labels := []string{"grpc_type", "grpc_service", "grpc_method"}
	counters := func(name, help string, more ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, slices.Concat(labels, more))
	}
	return &callMetrics{
		started:  counters("grpc_server_started_total", "Calls that have begun."),
		handled:  counters("grpc_server_handled_total", "Calls that have ended, by their status.", "grpc_code"),
		received: counters("grpc_server_msg_received_total", "Messages from clients."),
		sent:     counters("grpc_server_msg_sent_total", "Messages to clients."),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "grpc_server_handling_seconds", Help: "The time from a call's beginning to its end.",
		}, labels),
		methods: map[string]*methodMetrics{},
	}
}

// learn takes the server's methods, before it serves.
func (c *callMetrics) learn(server *grpc.Server) {
	for service, info := range server.GetServiceInfo() {
		for _, method := range info.Methods {
			kind := callType(method)
			m := &methodMetrics{
				started:  c.started.WithLabelValues(kind, service, method.Name),
				received: c.received.WithLabelValues(kind, service, method.Name),
				sent:     c.sent.WithLabelValues(kind, service, method.Name),
				seconds:  c.seconds.WithLabelValues(kind, service, method.Name),
			}
			for code := range codes.Code(len(m.handled)) {
				m.handled[code] = c.handled.WithLabelValues(kind, service, method.Name, code.String())
			}
			c.methods["/"+service+"/"+method.Name] = m
		}
	}
}

func callType(method grpc.MethodInfo) string {
	switch {
	case method.IsClientStream && method.IsServerStream:
		return "bidi_stream"
	case method.IsClientStream:
		return "client_stream"
	case method.IsServerStream:
		return "server_stream"
	}
	return "unary"
}

func (c *callMetrics) collect(out chan<- prometheus.Metric) {
	for _, series := range []prometheus.Collector{c.started, c.handled, c.received, c.sent, c.seconds} {
		series.Collect(out)
	}
}

func (m *methodMetrics) begin() time.Time {
	m.started.Inc()
	return time.Now()
}

func (m *methodMetrics) end(began time.Time, err error) {
	code := status.Code(err)
	if code == codes.Unknown {
		code = status.FromContextError(err).Code() // as gRPC tells the client
	}
	if int(code) >= len(m.handled) {
		code = codes.Unknown
	}
	m.handled[code].Inc()
	m.seconds.Observe(time.Since(began).Seconds())
}

// countCall, like countStream, must be the first interceptor, so that it also counts what the others refuse.
func (c *callMetrics) countCall(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	m := c.methods[info.FullMethod]
	if m == nil {
		return handle(ctx, request)
	}
	began := m.begin()
	m.received.Inc()
	response, err := handle(ctx, request)
	if err == nil {
		m.sent.Inc()
	}
	m.end(began, err)
	return response, err
}

func (c *callMetrics) countStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	m := c.methods[info.FullMethod]
	if m == nil {
		return handle(service, stream)
	}
	began := m.begin()
	err := handle(service, countedStream{stream, m})
	m.end(began, err)
	return err
}

type countedStream struct {
	grpc.ServerStream
	metrics *methodMetrics
}

func (s countedStream) SendMsg(message any) error {
	return countUnless(s.ServerStream.SendMsg(message), s.metrics.sent)
}

func (s countedStream) RecvMsg(message any) error {
	return countUnless(s.ServerStream.RecvMsg(message), s.metrics.received)
}

func countUnless(err error, messages prometheus.Counter) error {
	if err == nil {
		messages.Inc()
	}
	return err
}
