package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	grpccredentials "google.golang.org/grpc/credentials"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	etcdName = "etcd"
	oursName = "SeeMoRe"
)

// An api is a cluster that serves etcd's API. Endpoint i belongs to member i.
type api struct {
	*fleet
	credentials credentials
	endpoints   []string
	leader      int
}

// onAPI is a trial on a cluster with so many endpoints.
func onAPI(system string, endpoints int, start, run func(*api) error) trial {
	return trial{system, func(f *fleet) (err error) {
		a := &api{fleet: f}
		if a.credentials, err = issueCredentials(f.root); err != nil {
			return err
		}
		if a.endpoints, err = a.freeAddresses(endpoints); err != nil {
			return err
		}
		if err := start(a); err != nil {
			return err
		}
		if err := a.findLeader(); err != nil {
			return err
		}
		return run(a)
	}}
}

// onBothAPIs is the same trial on etcd and on the shipped binary.
func onBothAPIs(run func(*api) error) []trial {
	return []trial{
		onAPI(etcdName, peerSize, (*api).startEtcd, run),
		onAPI(oursName, lion.private, func(a *api) error { return a.startOurs(lion) }, run),
	}
}

// startEtcd starts a member for each endpoint. If the fleet has a link, all but the first two are behind it.
func (a *api) startEtcd() error {
	program, err := a.program(etcdProgram)
	if err != nil {
		return err
	}
	addresses, err := a.freeAddresses(2 * len(a.endpoints))
	if err != nil {
		return err
	}
	fronts, peers := addresses[:len(a.endpoints)], addresses[len(a.endpoints):] // etcd sorts URLs, and the fronts must come first
	started := make(chan struct{})
	defer close(started)
	var initial []string
	advertised := make([][]string, len(peers))
	for i, peer := range peers {
		advertised[i] = []string{"https://" + peer}
		if a.link != nil {
			if err := a.frontEtcdPeer(i, fronts[i], peer, started); err != nil {
				return err
			}
			advertised[i] = []string{"https://" + fronts[i], "https://" + peer}
		}
		for _, url := range advertised[i] {
			initial = append(initial, fmt.Sprintf("member-%d=%s", i, url))
		}
	}
	for i, peer := range peers {
		name, client := fmt.Sprintf("member-%d", i), "https://"+a.endpoints[i]
		args := []string{
			"--name", name, "--data-dir", filepath.Join(a.root, name), "--initial-cluster", strings.Join(initial, ","),
			"--listen-peer-urls", "https://" + peer, "--initial-advertise-peer-urls", strings.Join(advertised[i], ","), "--peer-auto-tls",
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--log-level", "error", "--quota-backend-bytes", "8589934592",
		}
		// Given a port of its own for HTTP, etcd serves gRPC over TLS natively, which is faster than through net/http.
		web, err := a.freeAddresses(1)
		if err != nil {
			return err
		}
		args = append(append(args, a.tlsFlags()...), "--listen-client-http-urls", "https://"+web[0])
		if err := a.add(&member{name: name, cloud: "private", command: func() *exec.Cmd { return exec.Command(program, args...) }}); err != nil {
			return err
		}
	}
	return nil
}

func (a *api) startOurs(p protocol) error {
	c, err := a.initOurs(p)
	if err != nil {
		return err
	}
	if a.link != nil {
		if err := c.separate(cluster.Private); err != nil {
			return err
		}
	}
	if a.profile != "" {
		return c.startWorkers(func(id int) *storeSpec {
			if id < len(a.endpoints) {
				return &storeSpec{a.endpoints[id], a.credentials}
			}
			return new(storeSpec)
		})
	}
	var flags [][]string
	for _, endpoint := range a.endpoints {
		flags = append(flags, append(a.tlsFlags(), "--etcd-listen", endpoint))
	}
	return c.startStock(flags...)
}

// tlsFlags are spelled alike in etcd and in seemore.
func (a *api) tlsFlags() []string {
	files := a.credentials.serverFiles()
	return []string{"--cert-file", files.Cert, "--key-file", files.Key, "--trusted-ca-file", files.TrustedCA, "--client-cert-auth"}
}

// connect opens one connection, with windows and buffers that keep the client from being the limit.
func (a *api) connect(member int) (*grpc.ClientConn, error) {
	config, err := a.credentials.clientTLS()
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient("passthrough:///"+a.endpoints[member], grpc.WithTransportCredentials(grpccredentials.NewTLS(config)),
		grpc.WithNoProxy(), grpc.WithStaticStreamWindowSize(4<<20), grpc.WithStaticConnWindowSize(16<<20),
		grpc.WithReadBufferSize(256<<10), grpc.WithWriteBufferSize(256<<10))
	if err == nil {
		a.atEnd(func() { _ = conn.Close() })
	}
	return conn, err
}

// findLeader also waits until every endpoint serves.
func (a *api) findLeader() error {
	return a.until(startTimeout, func(ctx context.Context) error {
		a.leader = -1
		for member := range a.endpoints {
			leads, err := a.leads(ctx, member)
			if err != nil {
				return err
			}
			if leads {
				a.leader = member
			}
		}
		if a.leader < 0 {
			return errors.New("no member leads")
		}
		return nil
	})
}

func (a *api) leads(ctx context.Context, member int) (bool, error) {
	conn, err := a.connect(member)
	if err != nil {
		return false, err
	}
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	status, err := pb.NewMaintenanceClient(conn).Status(ctx, &pb.StatusRequest{})
	return err == nil && status.Leader == status.GetHeader().GetMemberId(), err
}

func (a *api) keyValues(member int) (pb.KVClient, error) {
	conn, err := a.connect(member)
	return pb.NewKVClient(conn), err
}
