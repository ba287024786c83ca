package etcdapi

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// An uploader lets one large write at a time through the log, and receives its result from the store.
type uploader struct {
	turn chan struct{}

	mu     sync.Mutex
	upload uint64
	result *mvcc.Result
}

func newUploader() *uploader { return &uploader{turn: make(chan struct{}, 1)} }

func (u *uploader) Assembled(upload uint64, result mvcc.Result) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if upload == u.upload {
		u.result = &result
	}
}

// expect returns the result of the last upload, if it came, and from now on waits for another's.
func (u *uploader) expect(upload uint64) (last *mvcc.Result) {
	u.mu.Lock()
	defer u.mu.Unlock()
	last, u.upload, u.result = u.result, upload, nil
	return last
}

// writeLarge orders an operation that is too large for the log, or whose answer is. Its parts go one
// after another, each with a whole request's time, so that other writes pass between them on a thin link.
// The error is the store's refusal, or else a gRPC error.
func (s *Server) writeLarge(ctx context.Context, encoded []byte) (mvcc.Result, error) {
	select {
	case s.uploader.turn <- struct{}{}:
		defer func() { <-s.uploader.turn }()
	case <-ctx.Done():
		return mvcc.Result{}, endedError(ctx)
	}
	last := &mvcc.Assemble{Member: s.memberID, Upload: rand.Uint64()}
	for data := range slices.Chunk(encoded, mvcc.PartBytes) {
		if _, err := s.order(ctx, mvcc.Encode(&mvcc.Part{Member: last.Member, Upload: last.Upload, Index: last.Parts, Data: data})); err != nil {
			// With no parts to run, this only frees them. If it fails too, the next upload does.
			last.Parts = 0
			_, _ = s.order(s.running, mvcc.Encode(last))
			return mvcc.Result{}, err
		}
		last.Parts++
	}
	s.uploader.expect(last.Upload)
	_, err := s.order(ctx, mvcc.Encode(last))
	switch result := s.uploader.expect(0); {
	case err != nil:
		return mvcc.Result{}, err
	case result == nil:
		// It ran, but this replica took the state after it from a snapshot.
		return mvcc.Result{}, rpctypes.ErrGRPCTimeout
	default:
		return *result, nil
	}
}
