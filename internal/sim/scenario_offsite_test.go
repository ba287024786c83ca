package sim

import "testing"

// Public replicas that get no proposals and have to fetch must slow the writers long before the bound
// of 1,024 slots. They could otherwise stay just inside it, too far behind to vote. The large writes
// come first to raise the limit on bytes in flight, which would stop the small ones sooner.
func TestScenarioWritersWaitForPublicReplicasThatFetch(t *testing.T) {
	t.Parallel()
	s := playScript(t, `
		cluster commit=local limits=shipped distance=40ms latency=200us payload=16KiB
		load callers=4 think=5ms reads=0%
		wait 1s`)
	s.plan.PayloadBytes = 0
	s.play(`
		wait 200ms
		drop Prepare from=private to=public
		delay Supply by=500ms from=private to=public
		measure
		wait 3s
		expect new-views at-most=0
		expect rate at-least=50
		expect lag at-most=512`)
}
