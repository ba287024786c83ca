package console

import "github.com/seemore-smr/seemore/internal/backup/schedule"

// backups has no metrics for a replica without a schedule, so that no alert fires for one.
func (e emitter) backups(s *schedule.Schedule) {
	if s == nil {
		return
	}
	status := s.Status()
	e.gauge("backup_last_success_timestamp_seconds", "When the newest verified backup began, or 0.", float64(max(status.LastGood.Unix(), 0)))
	e.gauge("backup_interval_seconds", "The time from one scheduled backup to the next.", status.Interval.Seconds())
	e.counter("backup_failures_total", "Scheduled backups that failed.", status.Failures)
}
