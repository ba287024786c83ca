package load

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func near(got, want time.Duration) bool { return (got - want).Abs() <= want/250 }

func TestBucketsKeepTheirPrecision(t *testing.T) {
	for d := time.Duration(0); d < 100*time.Hour; d += d/7 + 1 {
		if got := middleOf(bucketOf(d)); !near(got, d) {
			t.Fatalf("%v reads back as %v", d, got)
		}
	}
}

func TestQuantiles(t *testing.T) {
	w := &window{began: time.Now()}
	for ms := range 200 {
		w.record(w.began, time.Duration(ms+1)*time.Millisecond)
	}
	s := w.summary(w.began.Add(2 * time.Second))
	if !near(s.Median, 100*time.Millisecond) || !near(s.P99, 198*time.Millisecond) || !near(s.Worst, 200*time.Millisecond) {
		t.Errorf("median %v, p99 %v, worst %v", s.Median, s.P99, s.Worst)
	}
	if s.PerSecond() != 100 || s.Gap != 2*time.Second {
		t.Errorf("%v a second, and an unfinished gap of %v", s.PerSecond(), s.Gap)
	}
}

func TestARunSeesAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		run, err := Start(t.Context(), 4, func(context.Context, int) error {
			if time.Since(began) == 100*time.Millisecond {
				time.Sleep(290 * time.Millisecond)
			}
			time.Sleep(10 * time.Millisecond)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(995 * time.Millisecond)
		s, err := run.Cut()
		if err := errors.Join(err, run.Stop()); err != nil {
			t.Fatal(err)
		}
		if s.Gap != 300*time.Millisecond || s.Operations != 4*70 || !near(s.Median, 10*time.Millisecond) {
			t.Errorf("gap %v, %d operations, median %v", s.Gap, s.Operations, s.Median)
		}
		if before, during := s.Timeline[100*time.Millisecond/Step], s.Timeline[200*time.Millisecond/Step]; before != 4 || during != 0 {
			t.Errorf("the timeline has %d before the outage and %d during it", before, during)
		}
	})
}

func TestAnErrorEndsTheRun(t *testing.T) {
	broken := errors.New("broken")
	if _, err := Start(t.Context(), 3, func(context.Context, int) error { return broken }); !errors.Is(err, broken) {
		t.Errorf("Start returned %v", err)
	}
	if err := Each(t.Context(), 9, 3, func(context.Context, int) error { return broken }); !errors.Is(err, broken) {
		t.Errorf("Each returned %v", err)
	}
}

func TestEachVisitsEveryNumberOnce(t *testing.T) {
	var sum atomic.Int64
	err := Each(t.Context(), 100, 7, func(_ context.Context, n int) error { sum.Add(int64(n) + 1); return nil })
	if err != nil || sum.Load() != 5050 {
		t.Errorf("sum %d, error %v", sum.Load(), err)
	}
}
