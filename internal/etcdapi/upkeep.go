package etcdapi

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	upkeepInterval = time.Second
	// Compactions are as far apart as etcd's. A list's later pages and a watch that resumes read at
	// an old revision, and clients count on the time that this leaves them.
	revisionCompactionInterval = 5 * time.Minute
	maxPeriodicInterval        = time.Hour
)

// Retention says how much history automatic compaction keeps. The zero value keeps all of it.
type Retention struct {
	// At most one of the two is set.
	Revisions int64
	Age       time.Duration
}

// ParseRetention reads etcd's --auto-compaction-mode and --auto-compaction-retention:
// "revision" with a count, or "periodic" with a duration or a number of hours.
func ParseRetention(mode, retention string) (Retention, error) {
	number, err := strconv.ParseUint(retention, 10, 63)
	switch strings.ToLower(mode) {
	case "revision":
		if err != nil {
			return Retention{}, fmt.Errorf("the retention %q is not a number of revisions", retention)
		}
		return Retention{Revisions: int64(number)}, nil
	case "periodic":
		text := retention
		if err == nil {
			text += "h"
		}
		age, err := time.ParseDuration(text)
		if err != nil || age < 0 {
			return Retention{}, fmt.Errorf("the retention %q is neither a number of hours nor a duration such as 30m", retention)
		}
		return Retention{Age: age}, nil
	}
	return Retention{}, errors.New("the compaction mode " + strconv.Quote(mode) + " is neither periodic nor revision")
}

// autoCompact orders compactions. Any private replica may, so each counts its interval from the
// last compaction that it has seen, whoever ordered that.
func (s *Server) autoCompact(ctx context.Context) {
	var interval time.Duration
	var target func(current int64) int64
	switch keep := s.opts.Retention; {
	case keep.Revisions > 0:
		interval, target = revisionCompactionInterval, func(current int64) int64 { return current - keep.Revisions }
	case keep.Age > 0:
		var ages revisionAges
		interval, target = min(keep.Age, maxPeriodicInterval), func(current int64) int64 { return ages.olderThan(keep.Age, current) }
	default:
		return
	}
	tick := max(interval/10, 100*time.Millisecond)
	compacted, compactedAt := s.store.Status().Compacted, time.Now()
	every(ctx, tick, func() {
		status := s.store.Status()
		if status.Compacted != compacted {
			compacted, compactedAt = status.Compacted, time.Now()
		}
		revision := target(status.Revision)
		if time.Since(compactedAt) < interval-tick/2 {
			return
		}
		compactedAt = time.Now()
		if revision <= max(1, compacted) {
			return
		}
		if _, err := s.write(ctx, &mvcc.Compact{Revision: revision}); err != nil {
			compactedAt = time.Time{}
			return
		}
		compacted = revision
		s.opts.Logger.Debug("compacted the history", "revision", revision)
	})
}

// revisionAges remembers when this replica was at which revision, oldest first.
type revisionAges []revisionSample

type revisionSample struct {
	revision int64
	seen     time.Time
}

// olderThan notes the current revision, and returns the latest that was current at least age ago, or zero.
func (a *revisionAges) olderThan(age time.Duration, current int64) int64 {
	*a = append(*a, revisionSample{current, time.Now()})
	for len(*a) > 1 && time.Since((*a)[1].seen) >= age {
		*a = (*a)[1:]
	}
	if oldest := (*a)[0]; time.Since(oldest.seen) >= age {
		return oldest.revision
	}
	return 0
}

// publishSettings puts this replica's client URLs in the store, and keeps them there. It sets
// the quota only once, so that replicas with different flags do not fight over it.
func (s *Server) publishSettings(ctx context.Context) {
	quota := s.opts.Quota
	own := mvcc.Advertise{Member: s.memberID, URLs: strings.Join(s.opts.ClientURLs, ",")}
	publish := func() {
		if quota > 0 {
			if _, err := s.write(ctx, &mvcc.SetQuota{Bytes: quota}); err == nil {
				quota = 0
			}
		}
		if advertised(s.store.Status().Members, own.Member) != own.URLs {
			if _, err := s.write(ctx, &own); err != nil {
				s.opts.Logger.Debug("could not advertise the client URLs yet", "error", err)
			}
		}
	}
	publish()
	every(ctx, upkeepInterval, publish)
}

func advertised(members []mvcc.Advertise, member uint64) string {
	if i := slices.IndexFunc(members, func(m mvcc.Advertise) bool { return m.Member == member }); i >= 0 {
		return members[i].URLs
	}
	return ""
}
