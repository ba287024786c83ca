package admin

import (
	"context"
	"net"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A stream that nobody reads is not paced, so a liar could flood it if it stayed connected.
func TestAStreamThatHasEndedHangsUp(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	dir := t.TempDir()
	config, err := cluster.Init(dir, cluster.Spec{Private: []string{listener.Addr().String()}})
	must(err)
	admin, err := cluster.Open(filepath.Join(dir, "admin"))
	must(err)
	replica, err := cluster.Open(filepath.Join(dir, "replica-0"))
	must(err)
	asked, hungUp := make(chan struct{}), make(chan struct{})
	server, err := transport.NewEndpoint(transport.Config{
		Cluster: config.ID, Key: replica.Key, Listener: listener,
		Members: transport.Members{Operators: config.Operators},
		Handler: transport.Handler{
			ClientFrame: func(*transport.ClientConn, []byte) { close(asked) },
			ClientClose: func(*transport.ClientConn, error) { close(hungUp) },
		},
	})
	must(err)
	server.Start()
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 3*testTimeout)
	defer cancel()
	l, err := Backup{Folder: admin}.dial(ctx, wire.Membership{Config: config}, config.Replicas[0], &wire.BackupAsk{})
	must(err)
	defer l.close()
	await := func(event <-chan struct{}, what string) {
		select {
		case <-event:
		case <-ctx.Done():
			t.Fatalf("the stream never %s", what)
		}
	}
	await(asked, "asked")
	l.(*connection).cancel(errLost)
	await(hungUp, "hung up")
}
