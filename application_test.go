package seemore_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

// site is a cluster whose replicas a test starts by hand, each with a program of its choice.
type site struct {
	t   *testing.T
	dir string
}

func newSite(t *testing.T, sealed bool) site {
	s, base := site{t, t.TempDir()}, proctest.FreePorts(t)
	var addresses []string
	for i := range 6 {
		addresses = append(addresses, fmt.Sprint("127.0.0.1:", base+i))
	}
	_, err := cluster.Init(s.dir, cluster.Spec{Crash: 1, Byzantine: 1, Private: addresses[:2], Public: addresses[2:], Sealed: sealed})
	must(t, err)
	return s
}

func (s site) try(id int, app seemore.StateMachine, name string) (*seemore.Replica, error) {
	r, err := seemore.StartReplica(filepath.Join(s.dir, fmt.Sprint("replica-", id)), app, seemore.ReplicaOptions{Application: name})
	if err == nil {
		s.t.Cleanup(func() { _ = r.Close() })
	}
	return r, err
}

func (s site) start(id int, app seemore.StateMachine, name string) *seemore.Replica {
	s.t.Helper()
	r, err := s.try(id, app, name)
	must(s.t, err)
	return r
}

func (s site) client() *seemore.Client {
	c, err := seemore.Dial(filepath.Join(s.dir, "client"))
	must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s site) awaitRecord(ids ...int) {
	for _, id := range ids {
		proctest.Await(s.t, "the application is recorded", func() bool {
			found, _ := filepath.Glob(filepath.Join(s.dir, fmt.Sprint("replica-", id), "data", "application.toml"))
			return len(found) == 1
		})
	}
}

func wantWrongApplication(t *testing.T, err error, text string) {
	t.Helper()
	if !errors.Is(err, seemore.ErrWrongApplication) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want ErrWrongApplication with %q", err, text)
	}
}

func awaitStop(t *testing.T, r *seemore.Replica) error {
	t.Helper()
	select {
	case <-r.Done():
	case <-patient(t).Done():
		t.Fatal("the replica still runs")
	}
	return r.Err()
}

func TestTheBuiltInStoreIsRefusedInAnotherApplicationsCluster(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"counter", ""} {
		s := newSite(t, false)
		wrong := s.start(0, kv.NewStore(), "") // it would be the first primary
		last := wrong
		for id := 1; id < 6; id++ {
			last = s.start(id, new(counter), name)
		}
		expect(t, s.client().Apply, 1)
		wantWrongApplication(t, awaitStop(t, wrong), "not seemore serve")

		s.awaitRecord(5)
		must(t, last.Close())
		_, err := s.try(5, kv.NewStore(), "")
		wantWrongApplication(t, err, "application.toml says")
		s.start(0, new(counter), name)
		expect(t, s.client().Apply, 2)
	}
}

func TestSealedPublicReplicasRunAnythingAndRememberTheApplication(t *testing.T) {
	t.Parallel()
	s := newSite(t, true)
	first := s.start(0, new(counter), "counter")
	for id := 2; id < 6; id++ {
		s.start(id, (*kv.Store)(nil), "")
	}
	expect(t, s.client().Apply, 1)
	s.awaitRecord(2, 3, 4, 5)
	must(t, first.Close())
	wantWrongApplication(t, awaitStop(t, s.start(1, new(counter), "other")), `runs application "counter"`)
}

func TestAProgramCanTakeANameOneReplicaAtATime(t *testing.T) {
	t.Parallel()
	s := newSite(t, false)
	var replicas []*seemore.Replica
	for id := range 6 {
		replicas = append(replicas, s.start(id, new(counter), ""))
	}
	client := s.client()
	s.awaitRecord(0, 1, 2, 3, 4, 5)
	for id, r := range replicas {
		must(t, r.Close())
		replicas[id] = s.start(id, new(counter), "counter")
		expect(t, client.Apply, uint64(id+1))
	}
	must(t, replicas[3].Close())
	_, err := s.try(3, new(counter), "other")
	wantWrongApplication(t, err, `runs application "counter"`)
	if _, err = s.try(3, new(counter), "a\nb"); err == nil || !strings.Contains(err.Error(), "printable") {
		t.Errorf("a name with a line break gave %v", err)
	}
}
