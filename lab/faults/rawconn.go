package main

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// From the hello in docs/internals/transport.md.
const (
	controlLane, bulkLane, clientLane = 1, 2, 3

	helloBytes, verdictAt = 34, 9
	tooManyClients        = 4
)

var errTooManyClients = errors.New("refused: too many clients")

// impostor holds a member's key, and speaks the transport's bytes without its manners.
type impostor struct {
	signer wire.Signer
	tls    *tls.Config
}

func (b *testbed) impostor(folderName string) *impostor {
	folder := b.folder(folderName)
	if folder == nil {
		return nil
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, folder.Key.Public().(ed25519.PublicKey), folder.Key)
	b.ok(err)
	return &impostor{wire.NewSigner(wire.Ed25519(folder.Key), b.config), &tls.Config{
		Certificates:       []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: folder.Key}},
		InsecureSkipVerify: true, // it dials only replicas that this run has started
	}}
}

// rawConn is a connection past its hello. One goroutine may read while another writes.
type rawConn struct {
	*tls.Conn
	epoch  uint64
	frames *bufio.Reader
}

func (i *impostor) dial(to cluster.Replica, lane byte) (*rawConn, error) {
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: waitLimit}, "tcp", to.Address, i.tls)
	if err != nil {
		return nil, err
	}
	c := &rawConn{conn, i.signer.Epoch, bufio.NewReaderSize(conn, 512)}
	hello := slices.Concat([]byte("SMRE"), []byte{0, 1, 0, 1, lane, 0}, i.signer.Cluster[:], []byte(rand.Text()[:8]))
	if _, err = conn.Write(hello); err == nil {
		c.within(waitLimit)
		_, err = io.ReadFull(conn, hello[:helloBytes])
	}
	switch {
	case err != nil:
	case hello[verdictAt] == tooManyClients:
		err = errTooManyClients
	case hello[verdictAt] != 0:
		err = fmt.Errorf("refused with verdict %d", hello[verdictAt])
	default:
		return c, conn.SetDeadline(time.Time{})
	}
	c.drop()
	return nil, err
}

// drop closes without TLS's farewell, which could wait for a peer that does not read.
func (c *rawConn) drop() { _ = c.NetConn().Close() }

func (c *rawConn) within(d time.Duration) { _ = c.SetDeadline(time.Now().Add(d)) } // a closed connection fails anyway

func header(size int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(size)) }

func framed(data []byte) []byte { return append(header(len(data)), data...) }

// encode returns a message's bytes on the wire. A replica records the first incarnation that it
// sees under a key, and the real holder of an impostor's key never runs, so any number will do.
func encode(epoch uint64, m wire.Message) []byte {
	return framed(wire.Frame{Epoch: epoch, Incarnation: 1, Message: m}.Encode())
}

func (c *rawConn) send(m wire.Message) error {
	_, err := c.Write(encode(c.epoch, m))
	return err
}

func (c *rawConn) receive() (_ wire.Message, size int, _ error) {
	var length uint32
	if err := binary.Read(c.frames, binary.BigEndian, &length); err != nil {
		return nil, 0, err
	}
	data := make([]byte, length)
	if _, err := io.ReadFull(c.frames, data); err != nil {
		return nil, 0, err
	}
	frame, err := wire.DecodeFrame(data)
	return frame.Message, len(data), err
}
