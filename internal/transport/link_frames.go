package transport

import (
	"context"
	"errors"
)

func (l *link) readLoop(c *conn) error {
	for {
		size, err := c.readHeader()
		if err != nil {
			return err
		}
		if err := l.receive(c, size); err != nil {
			return err
		}
	}
}

// receive reads a frame and hands it over, after any older connection's handler has returned. So a
// handler that makes a peer wait cannot be bypassed with a new connection.
func (l *link) receive(c *conn, size int) error {
	select {
	case l.turn <- struct{}{}:
	default:
		select {
		case l.turn <- struct{}{}:
		case <-c.ctx.Done():
			return c.cause()
		}
	}
	defer func() { <-l.turn }()
	frame, err := l.readFrame(c, size)
	// TLS may still hold frames of a closed connection or a revoked key.
	switch {
	case l.ctx.Err() != nil:
		return context.Cause(l.ctx)
	case err == nil && c.ctx.Err() == nil:
		l.handler.frame(l.key, l.lane, frame)
		return nil
	case err != nil:
		c.close(err)
	}
	if l.handler.waste != nil {
		l.handler.waste(l.key, size)
	}
	return c.cause()
}

func (l *link) send(frame parts) error {
	err := l.limits.checkSize(frame)
	if err == nil {
		err = ErrDown
		if c := l.active.Load(); c != nil {
			err = c.queue.push(frame)
		}
	}
	if err != nil {
		l.counters.dropped.Add(1)
	}
	return err
}

// sendWait is send that waits for a connection and for room in its queue.
func (l *link) sendWait(ctx context.Context, frame parts) error {
	if err := l.limits.checkSize(frame); err != nil {
		return err
	}
	for ctx.Err() == nil {
		l.mu.Lock()
		var wait <-chan struct{} = l.changed
		l.mu.Unlock()
		if c := l.active.Load(); c != nil {
			err := c.queue.push(frame)
			if err == nil {
				return nil
			}
			if errors.Is(err, ErrQueueFull) {
				if wait = c.queue.blocked(frame.size()); wait == nil {
					continue
				}
			}
		}
		select {
		case <-wait:
		case <-ctx.Done():
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
	}
	return ctx.Err()
}
