package schedule

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/wire"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type replica struct {
	members wire.Membership
	broken  atomic.Bool
}

func (r *replica) WriteBackup(_ context.Context, w io.Writer) error {
	if r.broken.Load() {
		_, _ = io.WriteString(w, "SeeMoRe backup\nhalf")
		return errors.New("broken")
	}
	return backup.Writer{Membership: r.members}.Write(w, strings.NewReader("state"))
}

// The clock of the test begins at midnight on 1 January 2000.
func TestScheduleKeepsTheLatestGoodBackups(t *testing.T) {
	config, err := cluster.Init(t.TempDir(), cluster.Spec{Private: []string{"a:1"}})
	must(t, err)
	dir, source := t.TempDir(), &replica{members: wire.Membership{Config: config}}
	strangers := []string{"b-19990101T000000Z.backup", "a-20300101T000000Z.backup", "a-notes.backup"}
	for _, name := range append(strangers, ".a-19990101T000000Z.backup.123") {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	synctest.Test(t, func(t *testing.T) {
		runFor := func(d time.Duration, lastGood string, failures uint64, kept ...string) {
			t.Helper()
			s := New(Options{Dir: dir, Prefix: "a-", Interval: time.Hour, Keep: 2, Logger: slog.New(slog.DiscardHandler)})
			ctx, cancel := context.WithTimeout(t.Context(), d)
			defer cancel()
			s.Run(ctx, source)
			if got := s.Status(); got.LastGood.UTC().Format("1504") != lastGood || got.Failures != failures {
				t.Errorf("status %+v, want the last good at %s and %d failures", got, lastGood, failures)
			}
			want := slices.Clone(strangers)
			for _, at := range kept {
				want = append(want, "a-20000101T"+at+"00Z.backup")
			}
			entries, err := os.ReadDir(dir)
			must(t, err)
			var got []string
			for _, entry := range entries {
				got = append(got, entry.Name())
			}
			if slices.Sort(want); !slices.Equal(got, want) {
				t.Errorf("the folder has %v, want %v", got, want)
			}
		}
		runFor(150*time.Minute, "0200", 0, "0100", "0200")
		runFor(10*time.Minute, "0200", 0, "0100", "0200") // a restart keeps the rhythm

		source.broken.Store(true)
		runFor(22*time.Minute+time.Second, "0200", 3, "0100", "0200")

		// The newest file has rotted, so it no longer counts.
		must(t, os.Truncate(filepath.Join(dir, "a-20000101T020000Z.backup"), 50))
		runFor(59*time.Second, "0100", 1, "0100", "0200")
		source.broken.Store(false)
		runFor(time.Minute, "0303", 0, "0200", "0303")
	})
}
