// Package schedule takes a replica's backups at an interval, and keeps the latest few.
//
// The folder is its only memory. After a restart it goes on from the newest file that verifies.
package schedule

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/pace"
)

const (
	suffix = ".backup"
	// timeLayout sorts as time does, and has no character that a file system refuses.
	timeLayout = "20060102T150405Z"

	// MinInterval follows from the names, which count in seconds.
	MinInterval = time.Second
	// retryAfter is the wait after a failure, unless the interval is shorter.
	retryAfter = time.Minute
	// quorumTimeout bounds the wait for the state, so that a lost quorum counts as a failure.
	quorumTimeout = time.Minute
)

// Source is a private replica.
type Source interface {
	WriteBackup(ctx context.Context, w io.Writer) error
}

// Options are a schedule's settings.
type Options struct {
	Dir string
	// Prefix begins the name of each file. No other file in Dir is ever touched, so replicas with
	// different prefixes can share one.
	Prefix   string
	Interval time.Duration
	Keep     int
	Logger   *slog.Logger
}

// Status is how a schedule has fared.
type Status struct {
	Interval time.Duration
	LastGood time.Time // when the newest verified backup began; zero if there is none
	Failures uint64    // in this run
}

// Schedule is safe for concurrent use.
type Schedule struct {
	options Options

	mu     sync.Mutex
	status Status
}

// New returns a schedule. A folder that is missing or full fails its backups, and never the replica.
// It is not made either: a missing one may be an unmounted disk.
func New(options Options) *Schedule {
	return &Schedule{options: options, status: Status{Interval: options.Interval}}
}

// Status returns how the schedule has fared.
func (s *Schedule) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

// Run takes backups until ctx ends.
func (s *Schedule) Run(ctx context.Context, source Source) {
	last := s.newestGood(ctx)
	s.mu.Lock()
	s.status.LastGood = last
	s.mu.Unlock()
	for due := last.Add(s.options.Interval); ; {
		if pace.Sleep(ctx, time.Until(due)); ctx.Err() != nil {
			return
		}
		began := time.Now()
		err := s.take(ctx, source, began)
		if ctx.Err() != nil {
			return
		}
		s.mu.Lock()
		if err == nil {
			s.status.LastGood, due = began, began.Add(s.options.Interval)
		} else {
			s.status.Failures++
			due = time.Now().Add(min(retryAfter, s.options.Interval))
		}
		s.mu.Unlock()
		if err != nil {
			s.options.Logger.Error("a scheduled backup failed", "error", err)
		}
	}
}

func (s *Schedule) path(at time.Time) string {
	return filepath.Join(s.options.Dir, s.options.Prefix+at.UTC().Format(timeLayout)+suffix)
}

// list returns the times of this schedule's backups, newest first, and the drafts that a crash has left.
func (s *Schedule) list() (times []time.Time, drafts []string, err error) {
	entries, err := os.ReadDir(s.options.Dir)
	for _, entry := range slices.Backward(entries) {
		if strings.HasPrefix(entry.Name(), "."+s.options.Prefix) {
			drafts = append(drafts, filepath.Join(s.options.Dir, entry.Name()))
		}
		stamp := strings.TrimSuffix(strings.TrimPrefix(entry.Name(), s.options.Prefix), suffix)
		if at, err := time.Parse(timeLayout, stamp); err == nil && filepath.Base(s.path(at)) == entry.Name() {
			times = append(times, at)
		}
	}
	return times, drafts, err
}

// newestGood passes over files from the future, which a wrong clock has made. They would put off
// the next backup, and hide that from the alert.
func (s *Schedule) newestGood(ctx context.Context) time.Time {
	times, _, _ := s.list() // the first backup meets the error again
	for _, at := range times {
		if at.After(time.Now()) || ctx.Err() != nil {
			continue
		}
		err := verify(s.path(at))
		if err == nil {
			return at
		}
		s.options.Logger.Warn("an earlier backup does not verify", "file", s.path(at), "error", err)
	}
	return time.Time{}
}

func verify(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil {
		_, err = backup.Open(file, info.Size())
	}
	return cmp.Or(err, file.Close())
}

// take writes a backup, and removes older ones only once that is verified and on disk.
func (s *Schedule) take(ctx context.Context, source Source, at time.Time) error {
	older, drafts, err := s.list()
	if err != nil {
		return err
	}
	s.remove(drafts)
	draft, err := backup.NewDraft(s.path(at))
	if err != nil {
		return err
	}
	defer draft.Close()
	waiting, cancel := context.WithTimeout(ctx, quorumTimeout)
	defer cancel()
	out := bufio.NewWriterSize(interruptible{ctx, draft}, 256<<10)
	if err := source.WriteBackup(waiting, out); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("no quorum confirmed within %v that this replica's state is current", quorumTimeout)
	} else if err = cmp.Or(err, out.Flush()); err != nil {
		return err
	}
	what, err := draft.Publish(ctx)
	if err != nil {
		return err
	}
	s.options.Logger.Info("saved a scheduled backup", "file", s.path(at), "what", what)

	// Files from the future are left alone, or they would take the places of true ones.
	older = slices.DeleteFunc(older, func(t time.Time) bool { return !t.Before(at.Truncate(time.Second)) })
	for _, expired := range older[min(s.options.Keep-1, len(older)):] {
		s.remove([]string{s.path(expired)})
	}
	return nil
}

func (s *Schedule) remove(paths []string) {
	for _, path := range paths {
		if err := os.Remove(path); err != nil {
			s.options.Logger.Warn("cannot remove an old backup", "error", err)
		}
	}
}

type interruptible struct {
	ctx context.Context
	w   io.Writer
}

func (i interruptible) Write(p []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.w.Write(p)
}
