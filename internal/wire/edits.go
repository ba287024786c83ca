package wire

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
)

// WithEdits returns the membership with the settings that an operator may edit in a cluster file:
// the timeout and the addresses. Members that disagree on those lose time, but never data.
func (m Membership) WithEdits(file cluster.Config) Membership {
	m.Timeout, m.Replicas = file.Timeout, slices.Clone(m.Replicas)
	for _, edited := range file.Replicas {
		if position, member := m.Position(edited.Key); member {
			m.Replicas[position].Address = edited.Address
		}
	}
	return m
}
