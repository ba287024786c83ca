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

	"github.com/seemore-smr/seemore/internal/workload"
)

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

func (etcdCaller) Name() string { return "etcd" }

func (etcdCaller) Verbs() []workload.Verb {
	return []workload.Verb{workload.Get, workload.Get, workload.Put, workload.Delete, workload.Swap, workload.Swap}
}

func (c etcdCaller) Do(ctx context.Context, req workload.Request) (workload.Response, error) {
	answer, err := c.Client.Do(ctx, etcdOp(req))
	switch {
	case err != nil && passing(err):
		return workload.Response{Unknown: true}, nil
	case err != nil:
		return workload.Response{}, err
	case req.Verb == workload.Put:
		return workload.Response{Changed: true, Revision: answer.Put().Header.Revision}, nil
	case req.Verb == workload.Delete:
		return workload.Response{Changed: answer.Del().Deleted > 0, Revision: answer.Del().Header.Revision}, nil
	case req.Verb == workload.Get:
		return read(answer.Get()), nil
	case answer.Txn().Succeeded:
		return workload.Response{Changed: true, Revision: answer.Txn().Header.Revision}, nil
	}
	return read((*clientv3.GetResponse)(answer.Txn().Responses[0].GetResponseRange())), nil
}

func etcdOp(req workload.Request) clientv3.Op {
	switch req.Verb {
	case workload.Put:
		return clientv3.OpPut(req.Key, req.Value)
	case workload.Delete:
		return clientv3.OpDelete(req.Key)
	case workload.Get:
		return clientv3.OpGet(req.Key)
	}
	matches := clientv3.Compare(clientv3.Value(req.Key), "=", req.Expected)
	if req.Expected == "" {
		matches = clientv3.Compare(clientv3.CreateRevision(req.Key), "=", 0)
	}
	return clientv3.OpTxn([]clientv3.Cmp{matches},
		[]clientv3.Op{clientv3.OpPut(req.Key, req.Value), clientv3.OpPut(req.Key+workload.TwinSuffix, req.Value)},
		[]clientv3.Op{clientv3.OpGet(req.Key)})
}

func read(r *clientv3.GetResponse) (resp workload.Response) {
	if len(r.Kvs) > 0 {
		resp.Value = string(r.Kvs[0].Value)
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
