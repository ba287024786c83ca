package kv_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/seemore-smr/seemore/kv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func filled(t *testing.T, keys ...string) *kv.Client {
	client := kv.NewClient(direct{kv.NewStore()})
	for _, key := range keys {
		must(client.Put(t.Context(), []byte(key), []byte("v")))
	}
	return client
}

func keysOf(r kv.Result) (text string) {
	for _, found := range r.KeyValues {
		text += string(found.Key) + " "
	}
	return strings.TrimSpace(text)
}

func TestRanges(t *testing.T) {
	client, b := filled(t, "a", "b1", "b2", "c", "\xff"), []byte("b")
	for i, c := range []struct {
		span kv.Span
		opts kv.RangeOptions
		want string
	}{
		{kv.Prefix(b), kv.RangeOptions{}, "b1 b2"},
		{kv.Prefix(nil), kv.RangeOptions{}, "a b1 b2 c \xff"},
		{kv.Prefix([]byte("\xff")), kv.RangeOptions{}, "\xff"},
		{kv.Between(nil, b), kv.RangeOptions{}, "a"},
		{kv.Between(b, nil), kv.RangeOptions{Limit: 2, Descending: true}, "\xff c"},
		{kv.Prefix(b).After([]byte("b1")), kv.RangeOptions{}, "b2"},
		{kv.Prefix(b).After([]byte("b2")), kv.RangeOptions{}, ""},
		{kv.Prefix(nil), kv.RangeOptions{Revision: 3}, "a b1"},
		{kv.Key(b), kv.RangeOptions{}, ""},
	} {
		if got := must(client.Range(t.Context(), c.span, c.opts)); keysOf(got) != c.want || got.More != (c.opts.Limit > 0) {
			t.Errorf("range %d gave %q, more %v; want %q", i, keysOf(got), got.More, c.want)
		}
	}
	if deleted := must(client.DeleteRange(t.Context(), kv.Prefix(b))); deleted != 2 {
		t.Errorf("%d keys were deleted", deleted)
	}
}

func TestTransactions(t *testing.T) {
	ctx, client, a, z := t.Context(), filled(t, "a", "b"), []byte("a"), []byte("z")
	for i, c := range []struct {
		condition kv.Condition
		holds     bool
	}{
		{kv.ValueIs(a, []byte("v")), true}, {kv.ValueIs(a, nil), false}, {kv.ValueIs(z, nil), false},
		{kv.ModRevisionIs(a, 2), true}, {kv.ModRevisionIs(a, 3), false},
		{kv.Exists(a), true}, {kv.Exists(z), false}, {kv.Missing(z), true}, {kv.Missing(a), false},
		{kv.Unchanged(kv.Prefix(nil), 3), true}, {kv.Unchanged(kv.Prefix(nil), 2), false},
	} {
		if got := must(client.Txn(ctx, kv.Txn{If: []kv.Condition{c.condition}})); got.Succeeded != c.holds {
			t.Errorf("condition %d: %v", i, got.Succeeded)
		}
	}
	moved := must(client.Txn(ctx, kv.Txn{
		If:   []kv.Condition{kv.Missing(a)},
		Else: []kv.Op{kv.OpDelete(kv.Key(a)), kv.OpPut(z, nil, 0), kv.OpRange(kv.Prefix(nil), kv.RangeOptions{})},
	}))
	if got := fmt.Sprint(moved.Revision, moved.Results[0].Count, keysOf(moved.Results[2])); got != "4 1b z" {
		t.Errorf("the transaction gave %q", got)
	}
	for _, want := range []bool{true, false} {
		if swapped := must(client.CompareAndSwap(ctx, []byte("b"), []byte("v"), []byte("w"))); swapped != want {
			t.Errorf("swapped is %v", swapped)
		}
	}
	if _, err := client.Txn(ctx, kv.Txn{Then: make([]kv.Op, 1)}); err == nil {
		t.Error("an empty operation was taken")
	}
}

func TestKeepAliveEndsWithItsLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, client, key := t.Context(), filled(t), []byte("k")
		lease := must(client.Grant(ctx, 2500*time.Millisecond))
		must(client.PutWithLease(ctx, key, nil, lease))
		must(client.CompareAndSwap(ctx, key, nil, []byte("still leased")))
		if ttl := must(client.Renew(ctx, lease)); ttl != 3*time.Second {
			t.Errorf("the time to live is %v", ttl)
		}
		ended := make(chan error)
		go func() { ended <- client.KeepAlive(ctx, lease) }()
		time.Sleep(10*time.Second + 1)
		if err := client.Revoke(ctx, lease); err != nil {
			t.Fatal(err)
		}
		if err := <-ended; !errors.Is(err, kv.ErrLeaseNotFound) {
			t.Errorf("KeepAlive ended with %v", err)
		}
		if _, found, _ := client.Get(ctx, key); found {
			t.Error("the key outlived its lease")
		}
	})
}

// hanging answers its first calls, and then no more.
type hanging struct {
	direct
	answers *int
}

func (h hanging) Apply(ctx context.Context, op []byte) ([]byte, error) {
	if *h.answers--; *h.answers < 0 {
		<-ctx.Done()
	}
	return h.direct.Apply(ctx, op)
}

func TestKeepAliveGivesUpBeforeTheLeaseCanRunOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, began := kv.NewClient(hanging{direct{kv.NewStore()}, new(2)}), time.Now()
		err := client.KeepAlive(t.Context(), must(client.Grant(t.Context(), 6*time.Second)))
		if !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != 6*time.Second {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
