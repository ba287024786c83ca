package main

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/kv"
)

// A caller is one way to reach the store.
type caller interface {
	name() string
	verbs() []verb
	// do returns an unknown response for passing trouble, seemore.ErrNotExecuted for a call that
	// is promised never to take effect, and any other error for what must not happen.
	do(context.Context, request) (response, error)
}

type libraryCaller struct{ *kv.Client }

func (libraryCaller) name() string { return "library" }

func (libraryCaller) verbs() []verb { return []verb{get, get, put, put, del} }

func (c libraryCaller) do(ctx context.Context, req request) (resp response, err error) {
	switch key := []byte(req.key); req.verb {
	case put:
		resp.changed = true
		resp.revision, err = c.Put(ctx, key, []byte(req.value))
	case del:
		resp.changed, err = c.Delete(ctx, key)
	default:
		var value []byte
		value, _, err = c.Get(ctx, key)
		resp.value = string(value)
	}
	if errors.Is(err, seemore.ErrOutcomeUnknown) {
		return response{unknown: true}, nil
	}
	return resp, err
}

type etcdCaller struct{ *clientv3.Client }

// dialEtcd returns etcd's own client for some private replicas.
func (b *testbed) dialEtcd(ids ...int) etcdCaller {
	config := clientv3.Config{Logger: zap.NewNop(), DialOptions: []grpc.DialOption{
		// By default a replica that was down for a while is left alone for minutes.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, MaxDelay: 500 * time.Millisecond},
			MinConnectTimeout: 5 * time.Second,
		}),
	}}
	for _, id := range ids {
		config.Endpoints = append(config.Endpoints, on(etcdHost, b.replica(id)))
	}
	client, err := clientv3.New(config)
	if b.ok(err) {
		b.atClose(func() { _ = client.Close() })
	}
	return etcdCaller{client}
}

func (etcdCaller) name() string { return "etcd" }

func (etcdCaller) verbs() []verb { return []verb{get, get, put, del, swap, swap} }

func (c etcdCaller) do(ctx context.Context, req request) (response, error) {
	answer, err := c.Do(ctx, etcdOp(req))
	switch {
	case err != nil && passing(err):
		return response{unknown: true}, nil
	case err != nil:
		return response{}, err
	case req.verb == put:
		return response{changed: true, revision: answer.Put().Header.Revision}, nil
	case req.verb == del:
		return response{changed: answer.Del().Deleted > 0, revision: answer.Del().Header.Revision}, nil
	case req.verb == get:
		return read(answer.Get()), nil
	case answer.Txn().Succeeded:
		return response{changed: true, revision: answer.Txn().Header.Revision}, nil
	}
	return read((*clientv3.GetResponse)(answer.Txn().Responses[0].GetResponseRange())), nil
}

func etcdOp(req request) clientv3.Op {
	switch req.verb {
	case put:
		return clientv3.OpPut(req.key, req.value)
	case del:
		return clientv3.OpDelete(req.key)
	case get:
		return clientv3.OpGet(req.key)
	}
	matches := clientv3.Compare(clientv3.Value(req.key), "=", req.expected)
	if req.expected == "" {
		matches = clientv3.Compare(clientv3.CreateRevision(req.key), "=", 0)
	}
	return clientv3.OpTxn([]clientv3.Cmp{matches},
		[]clientv3.Op{clientv3.OpPut(req.key, req.value), clientv3.OpPut(req.key+twinSuffix, req.value)},
		[]clientv3.Op{clientv3.OpGet(req.key)})
}

func read(r *clientv3.GetResponse) (resp response) {
	if len(r.Kvs) > 0 {
		resp.value = string(r.Kvs[0].Value)
	}
	return resp
}

// passing reports whether etcd's users would take an error for a reason to try again.
func passing(err error) bool {
	code := status.Code(err)
	if known, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = known.Code()
	}
	return code == codes.Unavailable || code == codes.DeadlineExceeded || errors.Is(err, context.DeadlineExceeded)
}
