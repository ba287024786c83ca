package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Operator is a client with an operator's key. A *seemore.Client is one.
type Operator interface {
	Apply(ctx context.Context, op []byte) ([]byte, error)
	Query(ctx context.Context, query []byte) ([]byte, error)
	Membership() cluster.Config
}

// Auth is the users and roles of the built-in store, for an operator. It is a keyring.Store.
type Auth struct{ Operator }

// Settings reads whether auth is on, and the password keyring.
func (a Auth) Settings(ctx context.Context) (auth.Settings, error) {
	result, err := a.call(ctx, a.Query, &mvcc.ReadAuth{})
	if err != nil {
		return auth.Settings{}, err
	}
	return mvcc.AuthSettings(result)
}

// Change orders a change.
func (a Auth) Change(ctx context.Context, change auth.Change) error {
	_, err := a.call(ctx, a.Apply, &mvcc.ChangeAuth{Change: change})
	return err
}

func (a Auth) call(ctx context.Context, send func(context.Context, []byte) ([]byte, error), op mvcc.Op) (mvcc.Result, error) {
	answer, err := send(ctx, mvcc.Encode(op))
	if err != nil {
		return mvcc.Result{}, err
	}
	result, err := mvcc.DecodeAnswer(answer)
	if errors.Is(err, mvcc.ErrMalformed) && a.Membership().Format < cluster.Format2 {
		err = fmt.Errorf("auth %w", cluster.ErrNeedsUpgrade)
	}
	return result, err
}
