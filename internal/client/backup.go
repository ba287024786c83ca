package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Backup is one download of a cluster's state.
type Backup struct {
	Folder *cluster.Folder
	// Patience is how long the cluster may say nothing.
	Patience time.Duration
	// Begin is called when a replica starts to send, and returns where the file goes. It is
	// called again if that replica fails and another takes over.
	Begin func(totalBytes int64) (io.Writer, error)
}

// Run fetches a backup file from a private replica, trying each that is up.
func (b Backup) Run(ctx context.Context) error {
	if b.Folder.Role != cluster.RoleOperator {
		return fmt.Errorf("%s holds the %v's key: a backup needs the admin folder", b.Folder.Dir, b.Folder.Role)
	}
	survey, err := b.survey(ctx)
	if err != nil {
		return err
	}
	shape := survey.Membership.Shape()
	if shape.Private == 0 {
		return errors.New("a backup comes from a private replica, and this cluster has none; " +
			"copy its replicas' folders while they are stopped, and use seemore recover")
	}
	for i, replica := range survey.Membership.Replicas[:shape.Private] {
		problem := errors.New("out of reach")
		if survey.Replicas[i].Up {
			problem = b.from(ctx, survey.Membership, replica)
		}
		if problem == nil || ctx.Err() != nil {
			return problem
		}
		err = errors.Join(err, fmt.Errorf("replica %d: %w", replica.ID, problem))
	}
	return err
}

func (b Backup) survey(ctx context.Context) (Survey, error) {
	c, err := Dial(b.Folder)
	if err != nil {
		return Survey{}, err
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(ctx, b.Patience)
	defer cancel()
	return c.Survey(ctx)
}

// from uses a connection of its own, so that a slow disk here holds up nothing else.
func (b Backup) from(ctx context.Context, members wire.Membership, replica cluster.Replica) error {
	ctx, cancel := context.WithCancelCause(ctx)
	frames := make(chan []byte)
	var link *transport.Client
	link, err := transport.NewClient(transport.ClientConfig{
		Cluster: members.ID, Key: b.Folder.Key, Replicas: []transport.Peer{{Key: replica.Key, Address: replica.Address}},
		Handler: transport.ClientHandler{
			Up: func(key cluster.PublicKey) {
				if err := link.Send(key, wire.Frame{Epoch: members.Epoch, Message: &wire.BackupAsk{}}.Encode()); err != nil {
					cancel(err)
				}
			},
			Down: func(_ cluster.PublicKey, cause error) { cancel(cause) },
			Frame: func(_ cluster.PublicKey, data []byte) {
				select {
				case frames <- data:
				case <-ctx.Done():
				}
			},
		},
	})
	if err != nil {
		cancel(nil)
		return err
	}
	link.Start()
	defer link.Close()
	defer cancel(nil)
	return b.receive(ctx, frames)
}

func (b Backup) receive(ctx context.Context, frames <-chan []byte) error {
	var out io.Writer
	for received := uint64(0); ; {
		part, err := b.nextPart(ctx, frames)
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

func (b Backup) nextPart(ctx context.Context, frames <-chan []byte) (*wire.BackupPart, error) {
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-time.After(b.Patience):
		return nil, fmt.Errorf("silent for %v; it needs a quorum to know that its state is current", b.Patience)
	case data := <-frames:
		frame, err := wire.DecodeFrame(data)
		switch part, ok := frame.Message.(*wire.BackupPart); {
		case err != nil:
			return nil, err
		case !ok:
			return nil, errors.New("the membership changed meanwhile")
		case part.Refusal != "":
			return nil, errors.New(Printable(part.Refusal))
		default:
			return part, nil
		}
	}
}
