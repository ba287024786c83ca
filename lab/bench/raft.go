package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"
	raftbolt "github.com/hashicorp/raft-boltdb/v2"
	raftwal "github.com/hashicorp/raft-wal"
	"go.etcd.io/bbolt"

	"github.com/seemore-smr/seemore/lab/internal/load"
)

// peerSize is how many members a peer needs to survive two crashes.
const peerSize = 5

// Both of HashiCorp's durable stores are measured, and ratios are to the faster.
const (
	raftOnWAL  = "hashicorp/raft on raft-wal"
	raftOnBolt = "hashicorp/raft on Bolt"
)

type raftSpec struct {
	Store        string
	Addresses    []string
	Self         int
	Certificates credentials
}

func (f *fleet) startRaft(store string) error {
	addresses, err := f.freeAddresses(peerSize)
	if err != nil {
		return err
	}
	certificates, err := issueCredentials(f.root)
	if err != nil {
		return err
	}
	for i := range addresses {
		name := fmt.Sprintf("node-%d", i)
		spec := workerSpec{Dir: filepath.Join(f.root, name), Raft: &raftSpec{store, addresses, i, certificates}}
		if err := f.addWorker(name, "private", spec); err != nil {
			return err
		}
	}
	return nil
}

// openRaft runs in a worker.
func openRaft(spec workerSpec) (*node, error) {
	self := spec.Raft.Addresses[spec.Raft.Self]
	config := raft.DefaultConfig()
	config.LocalID, config.LogLevel = raft.ServerID(self), "ERROR"
	config.MaxAppendEntries, config.BatchApplyCh = 1024, true // the most that it allows
	config.LeaderLeaseTimeout = config.HeartbeatTimeout       // a busy machine must not depose the leader

	store, err := openRaftStore(spec)
	if err != nil {
		return nil, err
	}
	logs, err := raft.NewLogCache(16*config.MaxAppendEntries, store)
	if err != nil {
		return nil, err
	}
	snapshots, err := raft.NewFileSnapshotStore(spec.Dir, 1, os.Stderr)
	if err != nil {
		return nil, err
	}
	stream, err := listenTLS(self, spec.Raft.Certificates)
	if err != nil {
		return nil, err
	}
	transport := raft.NewNetworkTransport(stream, peerSize, 10*time.Second, os.Stderr)
	var members raft.Configuration
	for _, address := range spec.Raft.Addresses {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(address), Address: raft.ServerAddress(address)})
	}
	if err := raft.BootstrapCluster(config, logs, store, snapshots, transport, members); err != nil {
		return nil, err
	}
	r, err := raft.NewRaft(config, emptyFSM{}, logs, store, snapshots, transport)
	if err != nil {
		return nil, err
	}
	return &node{
		op: func(p payload) load.Op {
			return func(context.Context, int) error { return r.Apply(p.op, 0).Error() }
		},
		leader: func() error { return r.VerifyLeader().Error() },
		close:  func() error { return r.Shutdown().Error() },
	}, nil
}

type raftStore interface {
	raft.LogStore
	raft.StableStore
}

func openRaftStore(spec workerSpec) (raftStore, error) {
	if err := os.MkdirAll(spec.Dir, 0o700); err != nil {
		return nil, err
	}
	if spec.Raft.Store == raftOnWAL {
		return raftwal.Open(spec.Dir)
	}
	// Bolt rebuilds its free list at a start, so leaving it unsynced loses nothing.
	options := &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30}
	return raftbolt.New(raftbolt.Options{Path: filepath.Join(spec.Dir, "raft.db"), BoltOptions: options})
}

// tlsStream is Raft's stream layer over mutual TLS.
type tlsStream struct {
	net.Listener
	client *tls.Config
}

func listenTLS(address string, c credentials) (*tlsStream, error) {
	server, serverErr := c.serverFiles().Config()
	client, clientErr := c.clientTLS()
	if err := errors.Join(serverErr, clientErr); err != nil {
		return nil, err
	}
	listener, err := tls.Listen("tcp", address, server)
	return &tlsStream{listener, client}, err
}

func (s *tlsStream) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	return tls.DialWithDialer(&net.Dialer{Timeout: timeout}, "tcp", string(address), s.client)
}

// emptyFSM has no state, and so is its own snapshot.
type emptyFSM struct{}

func (emptyFSM) Apply(*raft.Log) any                  { return nil }
func (emptyFSM) ApplyBatch(logs []*raft.Log) []any    { return make([]any, len(logs)) }
func (emptyFSM) Snapshot() (raft.FSMSnapshot, error)  { return emptyFSM{}, nil }
func (emptyFSM) Restore(r io.ReadCloser) error        { return r.Close() }
func (emptyFSM) Persist(sink raft.SnapshotSink) error { return sink.Close() }
func (emptyFSM) Release()                             {}
