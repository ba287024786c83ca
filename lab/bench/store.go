package main

import (
	"context"
	"errors"
	"log/slog"
	"net"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/gctune"
	"github.com/seemore-smr/seemore/kv"
)

// A storeSpec makes a worker stand in for the shipped binary, which cannot write a profile.
type storeSpec struct {
	Endpoint     string // of the etcd API; none on a public replica
	Certificates credentials
}

// openStore runs in a worker.
func openStore(spec workerSpec) (*node, error) {
	go gctune.Run(context.Background())
	store := kv.NewStore()
	replica, err := seemore.StartReplica(spec.Dir, store, seemore.ReplicaOptions{Logger: slog.Default()})
	if err != nil {
		return nil, err
	}
	if spec.Store.Endpoint == "" {
		return &node{close: replica.Close}, nil
	}
	folder, folderErr := cluster.Open(spec.Dir)
	listener, listenErr := net.Listen("tcp", spec.Store.Endpoint)
	config, tlsErr := spec.Store.Certificates.serverFiles().Config()
	if err := errors.Join(folderErr, listenErr, tlsErr); err != nil {
		return nil, err
	}
	_, err = etcdapi.Start(etcdapi.Adapt(replica), store, etcdapi.Options{Cluster: folder.Config, Index: folder.Index, Listener: listener, TLS: config})
	return &node{close: replica.Close}, err
}
