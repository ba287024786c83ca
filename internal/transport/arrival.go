package transport

import "github.com/seemore-smr/seemore/cluster"

// renewalBytes is how much of a replica's frame earns it a new frame timeout. A large frame may
// take minutes on a thin link, and one that drips holds up only its own lane.
const renewalBytes = 64 * kib

// arrival reads a large frame from a replica, and shows how far it has come.
type arrival struct {
	link *link
	conn *conn
	read int
}

func (a *arrival) Read(p []byte) (int, error) {
	n, err := a.conn.tls.Read(p)
	if (a.read+n)/renewalBytes > a.read/renewalBytes {
		a.conn.sock.renewFrame()
	}
	a.read += n
	a.link.arrived.Store(int64(a.read))
	return n, err
}

func (l *link) readFrame(c *conn, size int) ([]byte, error) {
	if size <= recordBytes {
		return c.readBody(size, size)
	}
	c.sock.startFrame()
	frame, err := readBody(&arrival{link: l, conn: c}, size, firstAllocationBytes)
	c.sock.endFrame()
	if l.arrived.Store(0); err == nil {
		c.counters.received.Add(headerBytes + uint64(size))
	}
	return frame, err
}

// Arrived returns how many bytes have come of the unfinished frame on each of a replica's lanes.
func (e *Endpoint) Arrived(from cluster.PublicKey) (control, bulk int) {
	p := e.peers.get(from)
	if p == nil {
		return 0, 0
	}
	return int(p.links[0].arrived.Load()), int(p.links[1].arrived.Load())
}
