package etcdapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.etcd.io/etcd/api/v3/etcdserverpb/gw"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/seemore-smr/seemore/internal/etcdapi/lockpb"
)

// A gateway turns JSON requests into calls on a connection to the gRPC server.
type gateway struct {
	mux  *runtime.ServeMux
	json runtime.Marshaler
	conn *grpc.ClientConn
	// maxBodyBytes leaves room for the largest message in base64.
	maxBodyBytes int64
}

func newGateway(conn *grpc.ClientConn, maxMessageBytes int) (*gateway, error) {
	g := &gateway{conn: conn, maxBodyBytes: 2 * int64(maxMessageBytes), json: &runtime.JSONPb{
		MarshalOptions:   protojson.MarshalOptions{UseProtoNames: true},
		UnmarshalOptions: protojson.UnmarshalOptions{DiscardUnknown: true},
	}}
	g.mux = runtime.NewServeMux(runtime.WithMarshalerOption(runtime.MIMEWildcard, g.json))
	ctx := context.Background()
	return g, errors.Join(
		gw.RegisterKVHandler(ctx, g.mux, conn),
		gw.RegisterWatchHandler(ctx, g.mux, conn),
		gw.RegisterLeaseHandler(ctx, g.mux, conn),
		gw.RegisterClusterHandler(ctx, g.mux, conn),
		gw.RegisterMaintenanceHandler(ctx, g.mux, conn),
		gw.RegisterAuthHandler(ctx, g.mux, conn),
		g.route("lock", lockServiceName, "Lock", &lockpb.NameRequest{}, &lockpb.LockResponse{}),
		g.route("lock", lockServiceName, "Unlock", &lockpb.UnlockRequest{}, &lockpb.HeaderResponse{}),
		g.route("election", electionServiceName, "Campaign", &lockpb.NameRequest{}, &lockpb.CampaignResponse{}),
		g.route("election", electionServiceName, "Proclaim", &lockpb.LeaderKeyRequest{}, &lockpb.HeaderResponse{}),
		g.route("election", electionServiceName, "Resign", &lockpb.LeaderKeyRequest{}, &lockpb.HeaderResponse{}),
		g.route("election", electionServiceName, "Leader", &lockpb.NameRequest{}, &lockpb.LeaderResponse{}),
		g.route("election", electionServiceName, "Observe", &lockpb.NameRequest{}, &lockpb.LeaderResponse{}),
	)
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if rest, ok := strings.CutPrefix(r.URL.Path, "/v3beta/"); ok {
		r.URL.Path = "/v3/" + rest
	}
	if r.ContentLength < 0 && takesManyRequests(r.URL.Path) {
		r.Body = newRequestStream(r.Body, g.maxBodyBytes)
		// More requests may follow the first answer. A body that is left half read spoils the connection.
		w.Header().Set("Connection", "close")
		_ = http.NewResponseController(w).EnableFullDuplex() // net/http's HTTP/1 server supports it
	} else {
		// Only once the body is read to its end does the HTTP server notice a client that hangs up.
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, g.maxBodyBytes))
		if err != nil {
			runtime.HTTPError(r.Context(), g.mux, g.json, w, r, status.Error(codes.InvalidArgument, err.Error()))
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	g.mux.ServeHTTP(w, r)
}

func takesManyRequests(path string) bool {
	return strings.HasSuffix(path, "/watch") || strings.HasSuffix(path, "/lease/keepalive")
}

// A requestStream bounds each request of a body, and not their sum: a lease may be renewed on one stream for years.
type requestStream struct {
	io.Closer
	limit   int64
	source  *io.LimitedReader
	decoder *json.Decoder
	pending json.RawMessage
}

func newRequestStream(body io.ReadCloser, limit int64) *requestStream {
	source := &io.LimitedReader{R: body}
	return &requestStream{Closer: body, limit: limit, source: source, decoder: json.NewDecoder(source)}
}

func (s *requestStream) Read(p []byte) (int, error) {
	if len(s.pending) == 0 {
		s.source.N = s.limit
		if err := s.decoder.Decode(&s.pending); err != nil {
			return 0, err
		}
	}
	n := copy(p, s.pending)
	s.pending = s.pending[n:]
	return n, nil
}

// route does for a call of Lock or Election what generated code would.
func (g *gateway) route(group, service, name string, request, response proto.Message) error {
	fullName := "/" + service + "/" + name
	return g.mux.HandlePath(http.MethodPost, "/v3/"+group+"/"+strings.ToLower(name), func(w http.ResponseWriter, r *http.Request, _ map[string]string) {
		ctx := runtime.NewServerMetadataContext(r.Context(), runtime.ServerMetadata{})
		stream, err := g.open(r, fullName, proto.Clone(request))
		if err != nil {
			runtime.HTTPError(ctx, g.mux, g.json, w, r, err)
			return
		}
		next := func() (proto.Message, error) {
			message := proto.Clone(response)
			return message, stream.RecvMsg(message)
		}
		if name == "Observe" {
			runtime.ForwardResponseStream(ctx, g.mux, g.json, w, r, next)
		} else if message, err := next(); err != nil {
			runtime.HTTPError(ctx, g.mux, g.json, w, r, err)
		} else {
			runtime.ForwardResponseMessage(ctx, g.mux, g.json, w, r, message)
		}
	})
}

// open starts a call with the request in r's body. The call ends with r.
func (g *gateway) open(r *http.Request, fullName string, request proto.Message) (grpc.ClientStream, error) {
	if err := g.json.NewDecoder(r.Body).Decode(request); err != nil && !errors.Is(err, io.EOF) {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	ctx, err := runtime.AnnotateContext(r.Context(), g.mux, r, fullName)
	if err != nil {
		return nil, err
	}
	stream, err := g.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, fullName)
	if err != nil {
		return nil, err
	}
	return stream, stream.SendMsg(request)
}
