package execution

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// NewSealed returns the executor of a sealed cluster's private replica. It opens sealed requests
// and seals its snapshots. The keyring must have each epoch's key before a slot of it is applied.
func NewSealed(app Application, limits Limits, keyring *seal.Keyring) *Executor {
	e := New(app, limits)
	e.keyring, e.generation = keyring, 1
	return e
}

// Sealable reports whether requests of a kind are sealed in a sealed cluster.
func Sealable(kind wire.RequestKind) bool {
	return kind == wire.RequestRegister || kind == wire.RequestApply || kind == wire.RequestQuery
}

// SealRequest wraps a client's request for the log, under the name of the private replica that
// took it from the client's own link. Retries get the same id, so that they are ordered once.
func SealRequest(inner wire.Request, keyring *seal.Keyring, signer wire.Signer, random io.Reader) (wire.Request, error) {
	if !Sealable(inner.Kind) {
		return wire.Request{}, errors.New("a client cannot make this kind of request")
	}
	body, err := keyring.Seal(inner.Encoded, random)
	if err != nil {
		return wire.Request{}, err
	}
	caller := wire.Hash(slices.Concat(inner.Author[:], inner.Client[:]))
	outer := wire.Request{Kind: wire.RequestSealed, Body: body}
	outer.Client, outer.Sequence = wire.ClientID(caller[:]), inner.Sequence
	return wire.ParseRequest(outer.Sign(signer))
}

// Unseal replaces a sealed request with what is inside, and returns the generation of its key.
// One that does not decrypt stays as it is, and does nothing.
func Unseal(r *wire.Request, keyring *seal.Keyring) (seal.Generation, error) {
	if r.Kind != wire.RequestSealed || keyring == nil {
		return 0, nil
	}
	plain, generation, err := keyring.Open(r.Body)
	if errors.Is(err, seal.ErrNewerFormat) {
		return 0, err // skipping it would part this replica's state from the others'
	}
	if inner, parseErr := wire.ParseRequest(plain); err == nil && parseErr == nil && Sealable(inner.Kind) {
		*r = inner
		return generation, nil
	}
	return 0, nil
}

func snapshotName(at wire.Point) []byte {
	return binary.BigEndian.AppendUint64(at.Hash[:], uint64(at.Slot))
}

// SealSnapshot passes write a writer that encrypts the content of the snapshot at a point.
func SealSnapshot(to io.Writer, keyring *seal.Keyring, generation seal.Generation, at wire.Point, write func(io.Writer) error) error {
	w, err := keyring.NewWriter(to, generation, snapshotName(at))
	if err == nil {
		err = write(w)
	}
	if err == nil {
		err = w.Close()
	}
	return err
}

// OpenSnapshot returns the content of the sealed snapshot at a point.
func OpenSnapshot(sealed io.Reader, keyring *seal.Keyring, at wire.Point) (*seal.Reader, error) {
	r, err := keyring.NewReader(sealed, snapshotName(at))
	if err != nil {
		return nil, fmt.Errorf("the snapshot of slot %d: %w", at.Slot, err)
	}
	return r, nil
}
