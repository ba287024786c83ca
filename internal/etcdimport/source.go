// Package etcdimport reads the keys, leases, users and roles of a live etcd at one revision, and writes them as
// a snapshot of the built-in store.
package etcdimport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

// Options say how to reach etcd. They mean what etcdctl's flags do.
type Options struct {
	Endpoints         []string
	CACert, Cert, Key string
	User, Password    string
	// Timeout bounds each call.
	Timeout time.Duration
}

// Source is one member of an etcd cluster, which is only ever read.
type Source struct {
	conn    *grpc.ClientConn
	timeout time.Duration
	token   string
}

// Dial connects to the first endpoint that answers a linearizable read.
func Dial(ctx context.Context, o Options) (*Source, error) {
	config, err := o.tls()
	if err != nil {
		return nil, err
	}
	err = errors.New("no endpoint was given")
	var failures []string
	for _, endpoint := range o.Endpoints {
		var s *Source
		if s, err = o.dial(ctx, strings.TrimSpace(endpoint), config); err == nil {
			return s, nil
		}
		failures = append(failures, fmt.Sprintf("%s: %v", endpoint, err))
		err = fmt.Errorf("cannot read etcd at %s", strings.Join(failures, "; "))
	}
	return nil, err
}

func (o Options) tls() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if o.CACert != "" {
		authority, err := os.ReadFile(o.CACert)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authority) {
			return nil, fmt.Errorf("%s holds no PEM certificate", o.CACert)
		}
	}
	if o.Cert != "" {
		own, err := tls.LoadX509KeyPair(o.Cert, o.Key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s: %w", o.Cert, o.Key, err)
		}
		config.Certificates = []tls.Certificate{own}
	}
	return config, nil
}

func (o Options) dial(ctx context.Context, endpoint string, config *tls.Config) (*Source, error) {
	scheme, address, hasScheme := strings.Cut(endpoint, "://")
	if scheme = strings.ToLower(scheme); !hasScheme {
		address = endpoint
	} else if scheme != "http" && scheme != "https" {
		return nil, errors.New("an endpoint is host:port, or a URL with http or https")
	}
	security := insecure.NewCredentials()
	if hasScheme && scheme == "https" || !hasScheme && o.CACert+o.Cert != "" {
		security = credentials.NewTLS(config)
	}
	s := &Source{timeout: o.Timeout}
	var err error
	s.conn, err = grpc.NewClient("passthrough:///"+strings.TrimSuffix(address, "/"), grpc.WithTransportCredentials(security),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxPageBytes)), grpc.WithUnaryInterceptor(s.call))
	if err != nil {
		return nil, err
	}
	if o.User != "" {
		var answer *pb.AuthenticateResponse
		answer, err = pb.NewAuthClient(s.conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: o.User, Password: o.Password})
		s.token = answer.GetToken()
	}
	if err == nil {
		_, err = s.Revision(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// call gives each call its deadline and token.
func (s *Source) call(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if s.token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, s.token)
	}
	return invoke(ctx, method, request, reply, conn, opts...)
}

// Close ends the connection.
func (s *Source) Close() error { return s.conn.Close() }

// Revision returns etcd's latest revision.
func (s *Source) Revision(ctx context.Context) (int64, error) {
	answer, err := pb.NewKVClient(s.conn).Range(ctx, &pb.RangeRequest{Key: []byte{0}, CountOnly: true})
	return answer.GetHeader().GetRevision(), err
}
