package transport

import (
	"io"
	"net"
	"sync"
)

// Cheapest returns conn with the cheap reads and writes that a replica's links have.
func Cheapest(conn net.Conn) net.Conn { return &cheapConn{Conn: conn, data: dataPath(conn)} }

type cheapConn struct {
	net.Conn
	data io.ReadWriter
	// A net.Conn may have several readers and writers at once, and the data path only one of each.
	reading, writing sync.Mutex
}

func (c *cheapConn) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	return c.data.Read(p)
}

func (c *cheapConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.data.Write(p)
}
