package cluster

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
)

// Format says which bytes a cluster sends and stores, and what its operations do. A release runs
// a cluster of any format up to its own newest, and "seemore upgrade" raises it. Formats compare
// in their order, and the zero value is the first.
type Format uint8

// The formats that this release knows.
const (
	Format1 Format = iota
	Format2

	// NewestFormat is the one in which Init starts a cluster.
	NewestFormat = Format2
)

// Number returns the number by which files and people name the format.
func (f Format) Number() int { return int(f) + 1 }

// String returns the number as text.
func (f Format) String() string { return strconv.Itoa(f.Number()) }

// ErrNeedsUpgrade is wrapped by the refusal of something that the cluster's format does not have.
var ErrNeedsUpgrade = errors.New(`needs a newer cluster format: run "seemore upgrade" first`)

// Founding is what a replica must know of epoch 1 to execute the log from its first slot. Every
// later membership is in the log itself. It never changes, and is the zero value for a cluster
// that began in format 1.
type Founding struct {
	Format             Format
	Private, Operators []PublicKey // the keys of the private replicas, and of the operators
	Clients            []PublicKey
}

// Equal reports whether f and other are the same.
func (f Founding) Equal(other Founding) bool {
	return f.Format == other.Format && slices.Equal(f.Private, other.Private) && slices.Equal(f.Operators, other.Operators) &&
		slices.Equal(f.Clients, other.Clients)
}

// PrivateKeys returns the keys of the private replicas.
func (c Config) PrivateKeys() (keys []PublicKey) {
	for _, r := range c.Replicas {
		if r.Trust == Private {
			keys = append(keys, r.Key)
		}
	}
	return keys
}

// Abridged returns c with only the fields of format 1. It is all that the holder of a client key
// is told, which is why a client of any release can follow a cluster of any format.
func (c Config) Abridged() Config {
	return Config{
		ID: c.ID, Epoch: c.Epoch,
		Crash: c.Crash, Byzantine: c.Byzantine, PublicCrash: c.PublicCrash, LionOnly: c.LionOnly,
		Mode: c.Mode, Timeout: c.Timeout, CheckpointBytes: c.CheckpointBytes,
		Replicas: c.Replicas, Clients: c.Clients, Operators: c.Operators,
		Sealed: c.Sealed, Recovery: c.Recovery, Keyring: c.Keyring,
	}
}

func (c Config) checkFormat() error {
	switch {
	case c.Format > NewestFormat:
		return fmt.Errorf("the cluster has format %v and this release knows formats up to %v: upgrade seemore", c.Format, NewestFormat)
	case c.Founding.Format > c.Format:
		return fmt.Errorf("a cluster that began in format %v cannot be in format %v", c.Founding.Format, c.Format)
	case c.Format == Format1 && !reflect.DeepEqual(c, c.Abridged()):
		return fmt.Errorf("the cluster is in format 1, and one of its settings %w", ErrNeedsUpgrade)
	}
	return nil
}
