package protocol

// assert panics if an invariant is broken, where Config.Asserts says so. It may guard only this
// replica's own state: nothing that a peer sends may make it fail.
func (c *Core) assert(holds bool, invariant string) {
	if c.asserts && !holds {
		panic("protocol: a broken invariant: " + invariant)
	}
}

// checkInvariants states what holds between the groups of state whenever the core is at rest.
func (c *Core) checkInvariants() {
	if !c.asserts || c.halted != nil {
		return
	}
	c.assert(c.installed() <= c.promise.View, "no view is installed above the promise")
	c.assert(c.leading == nil || !c.active() && c.leader(c.promise.View) == c.self, "only its leader forms a view, and only once")
	c.assert(!c.proposer.active || c.isPrimary(), "only the primary proposes")
	c.assert(c.mark.Slot <= c.committed(), "the mark is within the committed log")
	c.assert(c.executor.done <= c.committed(), "only committed slots are executed")
	c.assert(c.checkpoints.stable.Slot <= c.committed(), "the stable checkpoint is within the committed log")
	c.assert(c.history.start.Slot <= c.checkpoints.stable.Slot, "the log reaches back to the stable checkpoint")
	c.assert(c.disk.synced <= c.disk.appended && c.disk.requested <= c.disk.appended, "only appended records are synced")
	r := &c.reads
	c.assert(r.served <= r.indexed && r.indexed <= r.asked && r.asked <= r.arrived, "reads pass their stages in order")
}
