package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

// fromPublic backs up a cluster without private replicas. c must not have made a call yet: its
// registration names the slot, which so comes after every write that was acknowledged before.
func (b Backup) fromPublic(ctx context.Context, c *client.Client, members wire.Membership) error {
	v := publicBackup{
		members: members, timeout: b.Timeout, begin: b.Begin,
		dial: func(ctx context.Context, replica cluster.Replica) (stream, error) {
			return b.dial(ctx, members, replica, &wire.BackupPin{Client: c.ID()})
		},
		register: c.Register,
		epoch:    func() uint64 { return c.Membership().Epoch },
	}
	return v.run(ctx)
}

// publicBackup downloads the state that m+1 replicas offer. A goroutine followers to each replica, and
// passes on what it hears to run's, which owns all else.
type publicBackup struct {
	members  wire.Membership
	timeout  time.Duration
	begin    func(totalBytes int64) (io.Writer, error)
	dial     func(context.Context, cluster.Replica) (stream, error)
	register func()        // orders the request whose slot the replicas take their state at
	epoch    func() uint64 // the latest that the client has verified

	sources []*source
	events  chan event
}

type stage uint8

const (
	connecting stage = iota
	watching
	offered
	sending
	failed
)

type source struct {
	replica cluster.Replica
	fetch   chan struct{} // closed to have it send
	stage   stage
	offer   *wire.BackupOffer
	err     error
}

// event is a source's step to a stage, with what belongs to that stage.
type event struct {
	from  *source
	stage stage
	offer *wire.BackupOffer
	index int
	part  []byte // matches its digest in the source's offer
	err   error
}

func (v *publicBackup) run(ctx context.Context) error {
	var followers sync.WaitGroup
	defer followers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	v.events = make(chan event)
	for _, replica := range v.members.Replicas {
		s := &source{replica: replica, fetch: make(chan struct{})}
		v.sources = append(v.sources, s)
		followers.Go(func() {
			if err := v.follow(ctx, s); err != nil {
				v.post(ctx, event{from: s, stage: failed, err: err})
			}
		})
	}

	if err := v.gather(ctx); err != nil {
		return err
	}
	v.register()
	offer, err := v.agree(ctx)
	if err != nil {
		return err
	}
	if v.epoch() != v.members.Epoch {
		return errors.New("the membership has changed meanwhile: run the command again")
	}
	return v.writeFile(ctx, offer)
}

// graceShare is the part of the timeout for which the last replicas to answer are awaited.
const graceShare = 10

// gather waits for the replicas to watch, since one that begins after the slot has nothing to offer.
func (v *publicBackup) gather(ctx context.Context) error {
	// All but the faulty are sure to answer, and m+1 of any that many are honest and stay up.
	// With fewer, m+1 retired keys could pass for the cluster before a folder that is out of date.
	shape := v.members.Shape()
	for quorum, watchers := shape.Public-shape.Byzantine-shape.PublicCrash, 0; watchers < quorum; {
		if v.count(connecting) == 0 {
			return v.failure(fmt.Sprintf("it takes %d replicas that answer", quorum))
		}
		n, err := v.receive(ctx)
		if err != nil {
			return err
		}
		if n.stage == watching {
			watchers++
		}
	}
	// But an honest one may be far behind, or restart, so the rest are worth a moment.
	grace, cancel := context.WithTimeout(ctx, v.timeout/graceShare)
	defer cancel()
	for v.count(connecting) > 0 && grace.Err() == nil {
		_, _ = v.receive(grace)
	}
	return context.Cause(ctx)
}

func (v *publicBackup) post(ctx context.Context, n event) {
	select {
	case v.events <- n:
	case <-ctx.Done():
	}
}

func (v *publicBackup) receive(ctx context.Context) (event, error) {
	select {
	case n := <-v.events:
		if n.from.stage, n.from.err = n.stage, n.err; n.offer != nil {
			n.from.offer = n.offer
		}
		return n, nil
	case <-ctx.Done():
		return event{}, context.Cause(ctx)
	}
}

func (v *publicBackup) count(stages ...stage) (n int) {
	for _, s := range v.sources {
		if slices.Contains(stages, s.stage) {
			n++
		}
	}
	return n
}

func (s *source) vouches(o *wire.BackupOffer) bool {
	return s.offer != nil && s.offer.At == o.At && s.offer.SizeBytes == o.SizeBytes && slices.Equal(s.offer.Parts, o.Parts)
}

// agree returns the first offer that more replicas make than may lie.
func (v *publicBackup) agree(ctx context.Context) (*wire.BackupOffer, error) {
	began, liars, bounded := time.Now(), v.members.Byzantine, false
	for v.count(connecting, watching) > 0 {
		// Those that are left may all be liars, who could say for ever that they are at work.
		if !bounded && v.count(connecting, watching) <= liars {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, v.timeout+time.Since(began))
			defer cancel()
			bounded = true
		}
		n, err := v.receive(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			return nil, err
		}
		vouchers := 0
		for _, s := range v.sources {
			if n.offer != nil && s.vouches(n.offer) {
				vouchers++
			}
		}
		if vouchers > liars {
			return n.offer, nil
		}
	}
	return nil, v.failure(fmt.Sprintf("it takes %d replicas that offer the same state", liars+1))
}

func (v *publicBackup) failure(what string) error {
	var lines []string
	for _, s := range v.sources {
		state := "made no offer"
		switch {
		case s.err != nil:
			state = client.Printable(s.err.Error())
		case s.offer != nil:
			state = fmt.Sprintf("offered %d bytes at slot %d", s.offer.SizeBytes, s.offer.At.Slot)
		case s.stage == watching:
			state = "answered but made no offer"
		}
		lines = append(lines, fmt.Sprintf("replica %d: %s", s.replica.ID, state))
	}
	return fmt.Errorf("%s (%s)", what, strings.Join(lines, ", "))
}

func (v *publicBackup) writeFile(ctx context.Context, offer *wire.BackupOffer) error {
	file := backup.Writer{Membership: v.members, At: offer.At}
	var empty bytes.Buffer
	if err := file.Write(&empty, new(bytes.Buffer)); err != nil {
		return err
	}
	out, err := v.begin(int64(empty.Len()) + int64(offer.SizeBytes))
	if err != nil {
		return err
	}
	return file.Write(out, download{ctx, v, offer})
}

// download is the state that was agreed on.
type download struct {
	ctx context.Context
	*publicBackup
	offer *wire.BackupOffer
}

// WriteTo has m+1 replicas send at once and takes each part from the first, so an honest one sets the pace.
func (d download) WriteTo(w io.Writer) (written int64, err error) {
	ctx, deadline := d.ctx, context.CancelFunc(nil)
	for next := 0; next < len(d.offer.Parts); {
		for _, s := range d.sources {
			if s.stage == offered && s.vouches(d.offer) && d.count(sending) <= d.members.Byzantine {
				s.stage = sending
				close(s.fetch)
			}
		}
		// With no sender left, one that is late with its offer may still take over.
		if d.count(sending) > 0 {
			ctx = d.ctx
		} else if ctx == d.ctx {
			ctx, deadline = context.WithTimeout(ctx, d.timeout)
			defer deadline()
		}
		n, err := d.receive(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			err = d.failure("no replica is left to send the state")
		}
		if err == nil && n.stage == sending && n.index == next {
			_, err = w.Write(n.part)
			next, written = next+1, written+int64(len(n.part))
		}
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// follow takes one replica through the stages.
func (v *publicBackup) follow(ctx context.Context, s *source) error {
	l, err := v.dial(ctx, s.replica)
	if err != nil {
		return err
	}
	defer l.close()
	if _, err := nextPart(l); errors.Is(err, errLost) {
		return errors.New("it hung up when asked, as an older release does")
	} else if err != nil {
		return err
	}
	v.post(ctx, event{from: s, stage: watching})
	offer, err := awaitOffer(ctx, l)
	if err != nil {
		return err
	}
	v.post(ctx, event{from: s, stage: offered, offer: offer})
	select {
	case <-s.fetch:
	case <-ctx.Done():
		return nil
	}
	if err := l.send(&wire.BackupAsk{}); err != nil {
		return err
	}
	for i, digest := range offer.Parts {
		part, err := nextPart(l)
		if err != nil {
			return err
		}
		if wire.Hash(part.Data) != digest {
			return errors.New("it sent other bytes than it had offered")
		}
		v.post(ctx, event{from: s, stage: sending, index: i, part: part.Data})
	}
	return nil
}

// signOfLifeCost is the wait after each, so that a flood of them takes no processor time.
const signOfLifeCost = 20 * time.Millisecond

func awaitOffer(ctx context.Context, l stream) (*wire.BackupOffer, error) {
	for ctx.Err() == nil {
		m, err := l.next()
		if err != nil {
			return nil, err
		}
		switch m := m.(type) {
		case *wire.BackupOffer:
			return m, nil
		case *wire.BackupPart:
			pace.Sleep(ctx, signOfLifeCost)
		default:
			return nil, errOffTopic
		}
	}
	return nil, context.Cause(ctx)
}
