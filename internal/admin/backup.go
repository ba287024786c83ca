package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Backup is one download of a cluster's state.
type Backup struct {
	Folder *cluster.Folder
	// Timeout is how long the cluster may say nothing.
	Timeout time.Duration
	// Begin is called when a replica starts to send, and returns where the file goes. It is
	// called again if that replica fails and another takes over.
	Begin func(totalBytes int64) (io.Writer, error)
}

// Run fetches a backup file from a private replica, trying each that is up. Where there is none,
// it takes what enough public ones vouch for.
func (b Backup) Run(ctx context.Context) error {
	if b.Folder.Role != cluster.RoleOperator {
		return fmt.Errorf("%s holds the %v's key: a backup needs the admin folder", b.Folder.Dir, b.Folder.Role)
	}
	c, err := client.Dial(b.Folder)
	if err != nil {
		return err
	}
	defer c.Close()
	surveying, cancel := context.WithTimeout(ctx, b.Timeout)
	defer cancel()
	survey, err := c.Survey(surveying)
	if err != nil {
		return err
	}
	members := survey.Membership
	if members.Shape().Private == 0 {
		return b.fromPublic(ctx, c, members)
	}
	for i, replica := range members.Replicas[:members.Shape().Private] {
		problem := errors.New("out of reach")
		if survey.Replicas[i].Up {
			problem = b.fromPrivate(ctx, members, replica)
		}
		if problem == nil || ctx.Err() != nil {
			return problem
		}
		err = errors.Join(err, fmt.Errorf("replica %d: %w", replica.ID, problem))
	}
	return err
}

func (b Backup) fromPrivate(ctx context.Context, members wire.Membership, replica cluster.Replica) error {
	l, err := b.dial(ctx, members, replica, &wire.BackupAsk{})
	if err != nil {
		return err
	}
	defer l.close()
	var out io.Writer
	for received := uint64(0); ; {
		part, err := nextPart(l)
		if err == nil && out == nil && len(part.Data) > 0 {
			out, err = b.Begin(int64(part.TotalBytes))
		}
		if err != nil {
			return err
		}
		if out == nil {
			continue
		}
		if _, err := out.Write(part.Data); err != nil {
			return err
		}
		if received += uint64(len(part.Data)); received >= part.TotalBytes {
			return nil
		}
	}
}

// stream is a backup's own connection to one replica, so that a slow disk here holds up nothing else.
type stream interface {
	send(wire.Message) error
	// next returns a refusal, a silence or a lost connection as an error.
	next() (wire.Message, error)
	close()
}

var (
	errOffTopic = errors.New("it spoke of something else, as it does if the membership has changed meanwhile")
	errLost     = errors.New("the connection was lost")
)

func nextPart(l stream) (*wire.BackupPart, error) {
	m, err := l.next()
	part, ok := m.(*wire.BackupPart)
	if err == nil && !ok {
		err = errOffTopic
	}
	return part, err
}

type connection struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	link    *transport.Client
	replica cluster.PublicKey
	epoch   uint64
	timeout time.Duration
	frames  chan []byte
}

// dial connects in the background, and then sends first.
func (b Backup) dial(ctx context.Context, members wire.Membership, replica cluster.Replica, first wire.Message) (_ stream, err error) {
	c := &connection{replica: replica.Key, epoch: members.Epoch, timeout: b.Timeout, frames: make(chan []byte)}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	c.link, err = transport.NewClient(transport.ClientConfig{
		Cluster: members.ID, Key: b.Folder.Key, Replicas: []transport.Peer{{Key: replica.Key, Address: replica.Address}},
		Handler: transport.ClientHandler{
			Up: func(cluster.PublicKey) {
				if c.ctx.Err() != nil {
					return // it redialled just before it was closed, and must not pin again
				}
				if err := c.send(first); err != nil {
					c.cancel(err)
				}
			},
			Down: func(_ cluster.PublicKey, cause error) { c.cancel(fmt.Errorf("%w: %w", errLost, cause)) },
			Frame: func(_ cluster.PublicKey, data []byte) {
				select {
				case c.frames <- data:
				case <-c.ctx.Done():
				}
			},
		},
	})
	if err != nil {
		c.cancel(nil)
		return nil, err
	}
	c.link.Start()
	// Otherwise the link would redial, and take whatever a liar sends until the backup ends.
	context.AfterFunc(c.ctx, c.link.Close)
	return c, nil
}

func (c *connection) send(m wire.Message) error {
	return c.link.Send(c.replica, wire.Frame{Epoch: c.epoch, Message: m}.Encode())
}

func (c *connection) next() (wire.Message, error) {
	select {
	case <-c.ctx.Done():
		return nil, context.Cause(c.ctx)
	case <-time.After(c.timeout):
		if !c.link.Status(c.replica).Up {
			return nil, errors.New("out of reach")
		}
		return nil, fmt.Errorf("silent for %v; it needs a quorum to know that its state is current", c.timeout)
	case data := <-c.frames:
		frame, err := wire.DecodeFrame(data)
		if part, ok := frame.Message.(*wire.BackupPart); ok && part.Refusal != "" {
			return nil, errors.New(client.Printable(part.Refusal))
		}
		return frame.Message, err
	}
}

func (c *connection) close() {
	c.cancel(nil)
	c.link.Close()
}
