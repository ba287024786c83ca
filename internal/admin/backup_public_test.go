package admin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	testTimeout = 10 * time.Second
	honestDelay = 50 * time.Millisecond // so that a liar always speaks first
)

var trueParts = [][]byte{[]byte("one "), []byte("two "), []byte("three")}

func offerOf(slot wire.Slot, parts ...[]byte) *wire.BackupOffer {
	offer := &wire.BackupOffer{At: wire.Point{Slot: slot}}
	for _, part := range parts {
		offer.SizeBytes, offer.Parts = offer.SizeBytes+uint64(len(part)), append(offer.Parts, wire.Hash(part))
	}
	return offer
}

// script is a replica's side of a stream. After its messages it repeats the last, or is silent.
type script struct {
	delay, partDelay time.Duration
	measuring        time.Duration // before the offer, beyond delay
	offer            *wire.BackupOffer
	parts            [][]byte
	endless          bool
	old              bool // its release has no pins
	endsEpoch        bool // the client learns of a later epoch along with this offer
}

func honest() script {
	return script{delay: honestDelay, partDelay: honestDelay, offer: offerOf(9, trueParts...), parts: trueParts}
}

type scriptedStream struct {
	script
	ctx    context.Context
	marked <-chan struct{}
	epoch  *atomic.Uint64
	said   int
}

func (*scriptedStream) send(wire.Message) error { return nil }
func (*scriptedStream) close()                  {}

// missIfMarked has an honest replica wait in vain for a slot that it passed before the pin came.
func (l *scriptedStream) missIfMarked() {
	select {
	case <-l.marked:
		l.offer = nil
	default:
	}
}

func (l *scriptedStream) next() (wire.Message, error) {
	if l.old {
		return nil, errLost
	}
	var m wire.Message = &wire.BackupPart{}
	delay := l.delay
	switch l.said++; {
	case l.said == 1:
		defer l.missIfMarked()
	case l.said == 2 && l.offer != nil:
		if m, delay = l.offer, delay+l.measuring; l.delay > 0 {
			select {
			case <-l.marked:
			case <-l.ctx.Done():
			}
		}
		if l.endsEpoch {
			l.epoch.Add(1)
		}
	case l.offer != nil && l.said-3 < len(l.parts):
		m, delay = &wire.BackupPart{Data: l.parts[l.said-3]}, l.partDelay
	case !l.endless:
		delay = testTimeout
	}
	if pace.Sleep(l.ctx, delay); delay >= testTimeout {
		return nil, errors.New("silent")
	}
	return m, l.ctx.Err()
}

// saveFrom runs a backup against four replicas, of which one may lie, on a clock of its own.
func saveFrom(t *testing.T, scripts [4]script) (state string, took time.Duration, err error) {
	t.Helper()
	dir := t.TempDir()
	config, err := cluster.Init(dir, cluster.Spec{Byzantine: 1, Public: []string{"a:1", "b:1", "c:1", "d:1"}})
	if err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	var announced int64
	synctest.Test(t, func(t *testing.T) {
		marked, began := make(chan struct{}), time.Now()
		var epoch atomic.Uint64
		epoch.Store(config.Epoch)
		v := publicBackup{
			members: wire.Membership{Config: config}, timeout: testTimeout,
			begin:    func(total int64) (io.Writer, error) { announced = total; return &file, nil },
			register: func() { close(marked) },
			epoch:    epoch.Load,
			dial: func(ctx context.Context, r cluster.Replica) (stream, error) {
				return &scriptedStream{script: scripts[r.ID], ctx: ctx, marked: marked, epoch: &epoch}, nil
			},
		}
		ctx, cancel := context.WithCancel(t.Context())
		defer time.AfterFunc(time.Hour, cancel).Stop()
		err, took = v.run(ctx), time.Since(began)
	})
	if err != nil {
		return "", took, err
	}
	saved, err := backup.Open(bytes.NewReader(file.Bytes()), announced)
	if err != nil || announced != int64(file.Len()) || saved.At.Slot != 9 {
		t.Fatalf("%d bytes were announced and %d written: %+v, %v", announced, file.Len(), saved, err)
	}
	r, err := saved.State(nil)
	if err != nil {
		t.Fatal(err)
	}
	content, err := io.ReadAll(r)
	return string(content), took, err
}

func TestALiarCannotForgeStallOrBloatABackup(t *testing.T) {
	truth, forged := offerOf(9, trueParts...), [][]byte{[]byte("one "), []byte("owt "), []byte("three")}
	huge := offerOf(9, trueParts...)
	huge.SizeBytes = 1 << 50
	for name, liar := range map[string]script{
		"offers another state":  {offer: offerOf(9, forged...), parts: forged},
		"offers an older slot":  {offer: offerOf(8, trueParts...), parts: trueParts},
		"offers a huge size":    {offer: huge, parts: trueParts},
		"seconds a huge size":   {offer: huge, parts: trueParts, delay: honestDelay + time.Millisecond/2},
		"sends other bytes":     {offer: truth, parts: forged},
		"sends more bytes":      {offer: truth, parts: slices.Concat(trueParts[:2], [][]byte{[]byte("three and more")})},
		"sends nothing":         {offer: truth},
		"sends empty parts":     {offer: truth, endless: true},
		"trickles":              {offer: truth, parts: trueParts, partDelay: testTimeout - time.Second},
		"is at work for ever":   {endless: true},
		"never takes the order": {delay: testTimeout},
	} {
		for position := range 4 {
			scripts := [4]script{honest(), honest(), honest(), honest()}
			for i := range scripts {
				scripts[i].delay += time.Duration(i) * time.Millisecond
			}
			scripts[position] = liar
			limit := 6 * honestDelay
			if liar.delay >= testTimeout {
				limit += testTimeout / graceShare
			}
			if state, took, err := saveFrom(t, scripts); err != nil || state != "one two three" || took > limit {
				t.Errorf("replica %d %s: got %q after %v, %v", position, name, state, took, err)
			}
		}
	}
}

func TestAnotherReplicaTakesOverABackup(t *testing.T) {
	cut, late := honest(), honest()
	cut.parts, late.measuring = trueParts[:1], 4*time.Second
	if state, _, err := saveFrom(t, [4]script{cut, cut, late, {endless: true}}); err != nil || state != "one two three" {
		t.Errorf("got %q, %v", state, err)
	}
}

// A liar's quick answer must not cost the backup a distant replica, since a near one may be far behind.
func TestABackupWaitsForADistantReplica(t *testing.T) {
	liar, behind, distant := script{endless: true}, script{delay: honestDelay}, honest()
	distant.delay = 10 * honestDelay
	if state, _, err := saveFrom(t, [4]script{liar, honest(), behind, distant}); err != nil || state != "one two three" {
		t.Errorf("got %q, %v", state, err)
	}
}

func TestABackupWithoutEnoughHonestReplicasEnds(t *testing.T) {
	cut, down := honest(), script{delay: testTimeout}
	cut.parts = nil
	for want, scripts := range map[string][4]script{
		"it takes 3 replicas": {honest(), down, down, {endless: true}},
		"it takes 2 replicas": {honest(), {delay: honestDelay}, down, {endless: true}},
		"no replica is left":  {cut, cut, down, {endless: true}},
		"an older release":    {honest(), {old: true}, {old: true}, {old: true}},
	} {
		if _, took, err := saveFrom(t, scripts); err == nil || !strings.Contains(err.Error(), want) || took > 4*testTimeout {
			t.Errorf("after %v: %v, want %q", took, err, want)
		}
	}
}

// Two replicas were hijacked and replaced, one after the other, and the folder has heard of neither change.
func TestRetiredKeysCannotForgeABackup(t *testing.T) {
	forged := []byte("forged")
	retired := script{delay: honestDelay, offer: offerOf(9, forged), parts: [][]byte{forged}}
	for name, rest := range map[string]script{"out of reach": {delay: testTimeout}, "refusing": {old: true}} {
		if state, _, err := saveFrom(t, [4]script{retired, retired, rest, rest}); err == nil {
			t.Errorf("with the rest %s, %q was saved", name, state)
		}
	}
}

func TestABackupIsNotFiledUnderAnEndedEpoch(t *testing.T) {
	moved := honest()
	moved.endsEpoch = true
	if _, _, err := saveFrom(t, [4]script{moved, moved, moved, moved}); err == nil || !strings.Contains(err.Error(), "membership has changed") {
		t.Errorf("got %v", err)
	}
}
