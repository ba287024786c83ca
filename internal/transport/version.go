package transport

import (
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
)

// Version n of the wire has the messages of cluster format n. A client may speak any version. A
// replica or an operator must be able to read the format that is in force.

// errOutdated is the reason for shutting out a replica or an operator that cannot.
func errOutdated(theirs, needed uint16) error {
	return fmt.Errorf("%w: the cluster is in format %d and the other side speaks up to version %d; upgrade that one", ErrVersion, needed, theirs)
}

// neededVersion returns the oldest version that a replica or an operator may speak.
func (h *host) neededVersion() uint16 { return uint16(cluster.Format(h.format.Load()).Number()) }

// neededOf returns the oldest version that the holder of a key may speak on a lane.
func (e *Endpoint) neededOf(key cluster.PublicKey, lane Lane) uint16 {
	if lane == lookupLane || lane == clientLane && e.clients.roleOf(key) != cluster.RoleOperator {
		return oldestVersion
	}
	return e.host.neededVersion()
}

// requireFormat shuts out the replicas and operators that cannot read a format. When they dial
// again, the hello tells them why.
func (e *Endpoint) requireFormat(format cluster.Format) {
	e.host.format.Store(uint32(format))
	needed := e.host.neededVersion()
	for _, p := range *e.peers.current.Load() {
		for _, l := range p.links {
			if c := l.active.Load(); c != nil && c.version < needed {
				c.close(errOutdated(c.version, needed))
			}
		}
	}
	e.clients.mu.Lock()
	defer e.clients.mu.Unlock()
	for c := range e.clients.conns {
		if c.role == cluster.RoleOperator && c.conn.version < needed {
			c.conn.close(errOutdated(c.conn.version, needed))
		}
	}
}

func (s *clientSet) roleOf(key cluster.PublicKey) cluster.Role {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roles[key]
}

// Version returns the newest version that the other side speaks.
func (c *ClientConn) Version() int { return int(c.conn.version) }
