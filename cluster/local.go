package cluster

import "errors"

// OffSiteQuorum returns how many public replicas must have synced a slot for it to be off site:
// P − m − k, which is as many as can be waited for.
func (s Shape) OffSiteQuorum() int { return s.Public - s.Byzantine - s.PublicCrash }

// CheckLocalCommit returns nil if a cluster of this shape may have [Config.LocalCommit], and else
// the reason why it may not.
func (s Shape) CheckLocalCommit() error {
	switch {
	case s.Crash < 1:
		return errors.New("local commit needs a cluster that tolerates a private crash (c ≥ 1), so that no acknowledged write is on one disk alone")
	case s.OffSiteQuorum() < 1:
		return errors.New("local commit needs public replicas to copy the writes to, more of them than may fail (P > m + k)")
	}
	return nil
}

// CheckMode is [Shape.CheckMode], but names local commit where that is the reason.
func (c Config) CheckMode(m Mode) error {
	if c.LocalCommit && (m == Dog || m == Peacock) {
		return errors.New("local commit works in lion only")
	}
	return c.Shape().CheckMode(m)
}
