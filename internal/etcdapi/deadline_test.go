package etcdapi

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestADeadlineHoldsWhetherItIsPolledOrAwaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		parent, cancel := context.WithCancel(t.Context())
		polled, awaited, cancelled := withTimeout(t.Context(), time.Second), withTimeout(parent, time.Second), withTimeout(parent, time.Hour)
		began := time.Now()
		if err := polled.Err(); err != nil || polled.cancel != nil {
			t.Fatalf("at the start the error is %v, or a timer runs", err)
		}
		<-awaited.Done()
		cancel()
		if took := time.Since(began); took != time.Second || !errors.Is(awaited.Err(), context.DeadlineExceeded) {
			t.Errorf("the wait ended after %v, with %v", took, awaited.Err())
		}
		if !errors.Is(cancelled.Err(), context.Canceled) {
			t.Errorf("after its parent ended, a context says %v", cancelled.Err())
		}
		if !errors.Is(polled.Err(), context.DeadlineExceeded) {
			t.Errorf("past its deadline, a context says %v", polled.Err())
		}
	})
}

func TestAReleasedDeadlineSaysWhyItIsDone(t *testing.T) {
	bounded := withTimeout(t.Context(), time.Hour)
	derived, cancel := context.WithCancel(bounded)
	defer cancel()
	bounded.release()
	<-derived.Done()
	if !errors.Is(bounded.Err(), context.Canceled) || !errors.Is(derived.Err(), context.Canceled) {
		t.Errorf("it says %v, and a context made from it %v", bounded.Err(), derived.Err())
	}
}
