package sim

import "testing"

// Replica 0 dies when only replica 1 has its requests. The primary leaves those at the head of
// replica 1's queue, and orders nothing behind them either.
func TestScenarioOrphanedRequestsDoNotHideCensorship(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster mode=peacock data=sealed liar=2
		drop Forward to=2
		drop Forward from=0 to=public`)
	for i := range 16 {
		s.play("propose orphan%d at=0", i)
	}
	s.play(`wait 300ms
		crash 0
		write
		expect view number=1 primary=3`)
}
