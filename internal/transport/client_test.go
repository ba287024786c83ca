package transport

import (
	"errors"
	"runtime"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func TestClientsAndOperatorsTalkAndReconnect(t *testing.T) {
	a := startReplica(t, 'a', Limits{})
	for name, role := range map[byte]cluster.Role{clientName: cluster.RoleClient, operatorName: cluster.RoleOperator} {
		c := startClient(t, testCluster, name, a.Peer)
		for round := range 2 {
			next(t, c.up)
			conn := next(t, a.opened)
			if conn.Key() != public(name) || conn.Role() != role {
				t.Fatalf("%c came in as %v with key %v", name, conn.Role(), conn.Key())
			}
			must(t, c.Send(a.Key, []byte("request")))
			wantFrame(t, a.requests, public(name), "request")
			must(t, conn.Send([]byte("reply")))
			wantFrame(t, c.control, a.Key, "reply")
			if round == 0 {
				conn.Close()
				next(t, conn.Done())
				wantErr(t, conn.Send(nil), ErrDown)
				wantErr(t, next(t, a.closed), ErrClosed)
				wantErr(t, next(t, c.down), errHungUp)
			}
		}
	}
}

func TestAClientLosesItsKeyOrItsRole(t *testing.T) {
	a := startReplica(t, 'a', Limits{})
	user, operator := startClient(t, testCluster, clientName, a.Peer), startClient(t, testCluster, operatorName, a.Peer)
	next(t, a.opened)
	next(t, a.opened)
	must(t, a.SetMembers(Members{Clients: []cluster.PublicKey{public(operatorName)}}))
	wantErr(t, next(t, a.closed), ErrRevoked)
	wantErr(t, next(t, a.closed), ErrRevoked)
	wantErr(t, next(t, operator.down), errHungUp)
	if c := next(t, a.opened); c.Key() != public(operatorName) || c.Role() != cluster.RoleClient {
		t.Fatalf("%v came back as %v", c.Key(), c.Role())
	}
	eventually(t, "the client learns why", func() bool { return errors.Is(user.Status(a.Key).Err, ErrUnknownKey) })
}

func TestAClientFollowsNewReplicas(t *testing.T) {
	a, b := startReplica(t, 'a', Limits{}), startReplica(t, 'b', Limits{})
	c := startClient(t, testCluster, clientName, a.Peer)
	next(t, c.up)
	must(t, c.SetReplicas([]Peer{b.Peer}))
	wantErr(t, next(t, c.down), ErrRevoked)
	wantErr(t, c.Send(a.Key, nil), ErrUnknownPeer)
	next(t, c.up)
	must(t, c.Send(b.Key, []byte("hello")))
	wantFrame(t, b.requests, public(clientName), "hello")
}

func liveBytes() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestACrowdOfClientsConnectsAndIdlesCheaply(t *testing.T) {
	const crowd = 100
	a := startReplica(t, 'a', Limits{Handshakes: 32})
	up := make(chan struct{}, crowd)
	before := liveBytes()
	for range crowd {
		c, err := NewClient(ClientConfig{
			Cluster: testCluster, Key: private(clientName), Replicas: []Peer{a.Peer},
			Handler: ClientHandler{Up: func(cluster.PublicKey) { up <- struct{}{} }},
		})
		must(t, err)
		t.Cleanup(c.Close)
		c.Start()
	}
	for range crowd {
		next(t, up)
	}
	each := (liveBytes() - before) / crowd
	t.Logf("%d bytes of heap for both ends of a connection", each)
	if each > 48*kib {
		t.Fatal("that is too much")
	}
}
