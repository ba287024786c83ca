package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// The database has the index of the last Commit under one key, and each of the store's keys behind a prefix.
var (
	indexKey           = []byte("i")
	firstKey, afterAll = []byte("k"), []byte("l")
)

func stored(key []byte) []byte { return append(bytes.Clone(firstKey), key...) }

// Store is a seemore.DiskStateMachine. An operation is "KEY=VALUE", and a query is a key.
type Store struct {
	db *pebble.DB
	// open is the transaction. It is indexed, so that reads see its writes.
	open *pebble.Batch
}

// Open opens the database in dir, or makes it.
func Open(dir string) (*Store, error) {
	db, err := pebble.Open(dir, &pebble.Options{CacheSize: 32 << 20, MemTableSize: 16 << 20})
	if err != nil {
		return nil, err
	}
	return &Store{db, db.NewIndexedBatch()}, nil
}

// Close drops the open transaction, which the replica's log still has.
func (s *Store) Close() error { return errors.Join(s.open.Close(), s.db.Close()) }

// Apply sets a key. It returns why it refused, or nothing.
func (s *Store) Apply(op []byte) []byte {
	key, value, found := bytes.Cut(op, []byte("="))
	if !found {
		return []byte("not KEY=VALUE")
	}
	if err := s.open.Set(stored(key), value, nil); err != nil {
		panic(err) // a refusal would part this replica's state from the others'
	}
	return nil
}

// Query returns a key's value, or nothing.
func (s *Store) Query(key []byte) []byte {
	value, err := s.get(stored(key))
	if err != nil {
		panic(err) // clients would believe an empty answer
	}
	return value
}

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.open.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value = bytes.Clone(value)
	return value, closer.Close()
}

// DurableIndex returns the index of the last Commit that the database has.
func (s *Store) DurableIndex() (uint64, error) {
	switch value, err := s.get(indexKey); {
	case err != nil || value == nil:
		return 0, err
	case len(value) != 8:
		return 0, fmt.Errorf("the stored index has %d bytes", len(value))
	default:
		return binary.BigEndian.Uint64(value), nil
	}
}

// Commit ends the transaction. It does not sync, since the replica's log has the operations.
func (s *Store) Commit(index uint64) error {
	if err := s.open.Set(indexKey, binary.BigEndian.AppendUint64(nil, index), nil); err != nil {
		return err
	}
	return s.write()
}

func (s *Store) write() error {
	err := errors.Join(s.open.Commit(pebble.NoSync), s.open.Close())
	s.open = s.db.NewIndexedBatch()
	return err
}

// Sync makes the Commits durable, by syncing Pebble's own log.
func (s *Store) Sync() error { return s.db.LogData(nil, pebble.Sync) }
