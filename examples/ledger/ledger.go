// Package ledger is a whole replicated application: accounts, and transfers that cannot overdraw.
// Run it with seemore.StartReplica(dir, ledger.New(), opts) on each replica's folder.
package ledger

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"strconv"

	"github.com/seemore-smr/seemore"
)

// Ledger is the state machine: each account's balance, in cents.
type Ledger struct{ balances map[string]int64 }

// New returns a ledger in which the account "bank" has all the money.
func New() *Ledger { return &Ledger{map[string]int64{"bank": 1_000_000}} }

// Transfer is the ledger's one operation.
type Transfer struct {
	From, To string
	Cents    int64
}

// Apply makes a transfer. It returns why it refused, or nothing.
func (l *Ledger) Apply(op []byte) []byte {
	var t Transfer
	switch err := json.Unmarshal(op, &t); {
	case err != nil || t.Cents <= 0:
		return []byte("not a transfer of a positive amount")
	case l.balances[t.From] < t.Cents:
		return []byte("insufficient funds")
	}
	l.balances[t.From] -= t.Cents
	l.balances[t.To] += t.Cents
	return nil
}

// Query returns an account's balance.
func (l *Ledger) Query(account []byte) []byte {
	return strconv.AppendInt(nil, l.balances[string(account)], 10)
}

// Snapshot encodes the balances. JSON sorts a map's keys, so all replicas get the same bytes.
func (l *Ledger) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(l.balances)
	return bytes.NewReader(data), err
}

// Restore replaces the balances with a snapshot's.
func (l *Ledger) Restore(snapshot io.Reader) error {
	clear(l.balances)
	return json.NewDecoder(snapshot).Decode(&l.balances)
}

// Pay has the cluster make a transfer, exactly once.
func Pay(ctx context.Context, client *seemore.Client, t Transfer) error {
	op, err := json.Marshal(t)
	if err != nil {
		return err
	}
	refusal, err := client.Apply(ctx, op)
	if len(refusal) > 0 {
		return errors.New(string(refusal))
	}
	return err
}
