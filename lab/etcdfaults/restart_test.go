package etcdfaults

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/seemore-smr/seemore/lab/internal/etcdrig"
)

// fill writes keys under a prefix, a hundred to a revision, and returns the last revision.
func fill(rig *etcdrig.Rig, c *clientv3.Client, prefix string, keys int) (revision int64) {
	for first := 0; first < keys; first += 100 {
		var puts []clientv3.Op
		for i := first; i < min(keys, first+100); i++ {
			puts = append(puts, clientv3.OpPut(fmt.Sprintf("%s%08d", prefix, i), "value"))
		}
		revision = ok(c.Txn(rig.Context()).Then(puts...).Commit()).Header.Revision
	}
	return revision
}

func statusOf(t *testing.T, url string) int {
	t.Helper()
	response, err := http.DefaultClient.Do(ok(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)))
	check(t, err)
	check(t, response.Body.Close())
	return response.StatusCode
}

func TestARestartedReplicaNeverAnswersFromAnOlderState(t *testing.T) {
	const keys = 50_000
	rig := etcdrig.New(t)
	rig.Start(rig.All()...)
	c := rig.Client(1)
	served := fill(rig, c, "key/", keys)
	for range 3 {
		rig.Kill(1)
		answer, ctx := make(chan string, 1), rig.Context()
		go func() {
			r, err := c.Get(ctx, "key/", clientv3.WithPrefix(), clientv3.WithCountOnly(), clientv3.WithSerializable())
			if err != nil {
				answer <- err.Error()
				return
			}
			answer <- fmt.Sprint(r.Count, " keys at revision ", r.Header.Revision)
		}()
		rig.Start(1)
		if got, want := <-answer, fmt.Sprint(keys, " keys at revision ", served); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestAReplicaThatHasNotBeenFilledIsNotHealthy(t *testing.T) {
	rig := etcdrig.New(t)
	rig.Start(0, 2, 3, 4, 5)
	fill(rig, rig.Client(0), "key/", 10)
	rig.Kill(0, 2, 3, 4, 5)
	rig.Start(1)
	c := rig.Client(1)
	brief, cancel := context.WithTimeout(t.Context(), time.Second/2)
	defer cancel()
	if r, err := c.Get(brief, "key/", clientv3.WithPrefix(), clientv3.WithSerializable()); err == nil {
		t.Fatalf("it answered with %d keys", r.Count)
	}
	if code := statusOf(t, rig.Endpoints[1]+"/health?serializable=true"); code != http.StatusServiceUnavailable {
		t.Fatalf("its health is %d", code)
	}
	rig.Start(0, 2, 3, 4, 5)
	if r := ok(c.Get(rig.Context(), "key/", clientv3.WithPrefix(), clientv3.WithSerializable())); r.Count != 10 {
		t.Fatalf("it answered with %d keys", r.Count)
	}
}

func TestALargeValueOutlivesARestartOfEverything(t *testing.T) {
	rig := etcdrig.New(t, "--checkpoint-bytes", fmt.Sprint(4<<20))
	rig.Flags = []string{"--max-request-bytes", fmt.Sprint(10 << 20), "--max-txn-ops=1000"}
	rig.Start(rig.All()...)
	c, value := rig.Client(0, 1), strings.Repeat("1234567", 10<<20/7-10_000)
	puts := []clientv3.Op{clientv3.OpPut("large", value)}
	for i := range 999 {
		puts = append(puts, clientv3.OpPut(fmt.Sprint(i), ""))
	}
	ok(c.Txn(rig.Context()).Then(puts...).Commit())
	rig.Kill(rig.All()...)
	rig.Start(rig.All()...)
	if r := ok(c.Get(rig.Context(), "0", clientv3.WithFromKey())); r.Count != 1000 || string(r.Kvs[999].Value) != value {
		t.Fatalf("%d keys came back", r.Count)
	}
}
