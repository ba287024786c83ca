package kv_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/kv"
)

// direct stands in for a cluster of one store.
type direct struct{ store *kv.Store }

func (d direct) Apply(ctx context.Context, op []byte) ([]byte, error) {
	return d.store.Apply(op), ctx.Err()
}

func (d direct) Query(ctx context.Context, query []byte) ([]byte, error) {
	return d.store.Query(query), ctx.Err()
}

func TestPutGetDeleteAcrossASnapshot(t *testing.T) {
	ctx, store, key := t.Context(), kv.NewStore(), []byte("k")
	client := kv.NewClient(direct{store})
	if revision, err := client.Put(ctx, key, []byte("v")); revision != 2 || err != nil {
		t.Fatalf("Put = %d, %v", revision, err)
	}
	snapshot, err := store.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []bool{true, false} {
		if deleted, err := client.Delete(ctx, key); deleted != want || err != nil {
			t.Fatalf("Delete = %v, %v, want %v", deleted, err, want)
		}
	}
	if _, found, err := client.Get(ctx, key); found || err != nil {
		t.Fatalf("Get after Delete = %v, %v", found, err)
	}
	var saved bytes.Buffer
	if _, err := snapshot.WriteTo(&saved); err != nil {
		t.Fatal(err)
	}
	if err := store.Restore(&saved); err != nil {
		t.Fatal(err)
	}
	if value, found, err := client.Get(ctx, key); string(value) != "v" || !found || err != nil {
		t.Fatalf("Get after Restore = %q, %v, %v", value, found, err)
	}
}

// foreign stands in for a cluster of another application, which always gives one answer.
type foreign string

func (f foreign) Apply(context.Context, []byte) ([]byte, error) { return []byte(f), nil }
func (f foreign) Query(context.Context, []byte) ([]byte, error) { return []byte(f), nil }

func TestAnotherApplicationIsNamed(t *testing.T) {
	for _, answer := range []foreign{"", "\x00", "not a transfer"} {
		_, err := kv.NewClient(answer).Put(t.Context(), []byte("k"), nil)
		if err == nil || !strings.Contains(err.Error(), "another state machine") {
			t.Errorf("the answer %q gives %v", answer, err)
		}
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	client := kv.NewClient(direct{kv.NewStore()})
	if _, err := client.Put(t.Context(), nil, nil); err == nil || !strings.Contains(err.Error(), "key is empty") {
		t.Errorf("empty key: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := client.Get(ctx, []byte("k")); !errors.Is(err, context.Canceled) {
		t.Errorf("the Doer's error became %v", err)
	}
}
