package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

const (
	defaultTimeout         = time.Second
	defaultCheckpointBytes = 64 << 20

	minTimeout = 10 * time.Millisecond
	maxTimeout = time.Hour
)

// Replica is one member of a cluster.
type Replica struct {
	ID      int // the name that people see; it equals the position in Config.Replicas at Init
	Trust   Trust
	Address string // host:port, as the others reach it
	Key     PublicKey
}

// Config is what all members of a cluster must agree on.
type Config struct {
	ID    ID
	Epoch uint64 // numbers the membership, from 1

	// The failures that the cluster tolerates, as in Shape.
	Crash, Byzantine, PublicCrash int
	LionOnly                      bool

	Mode            Mode          // the mode of the first view
	Timeout         time.Duration // how long a primary may be silent before it is suspected
	CheckpointBytes int64         // the least log between two checkpoints

	Replicas           []Replica // private ones first; the protocol names a replica by its position here
	Clients, Operators []PublicKey

	// Sealed says that public replicas get only ciphertext. Keyring then has the data keys,
	// encrypted for the private replicas and for the holder of the Recovery key.
	Sealed   bool
	Recovery PublicKey
	Keyring  []byte

	// Format is the one in force. All that follows it here needs format 2.
	Format   Format
	Founding Founding
	// Labels name client and operator keys, and bind client keys to users.
	Labels []Label
	// LocalCommit lets the private replicas commit by themselves while all of them are up. A write is
	// then acknowledged before a public replica has it, and is lost if every private disk is.
	LocalCommit bool
}

// Shape counts the replicas of each cloud. A cluster with local commit has the shape of a Lion-only one.
func (c Config) Shape() Shape {
	s := Shape{Crash: c.Crash, Byzantine: c.Byzantine, PublicCrash: c.PublicCrash, LionOnly: c.LionOnly || c.LocalCommit}
	for _, r := range c.Replicas {
		if r.Trust == Private {
			s.Private++
		} else {
			s.Public++
		}
	}
	return s
}

// Validate returns the first reason why a cluster could not run with c, or nil.
func (c Config) Validate() error {
	if err := c.checkFormat(); err != nil {
		return err
	}
	shape := c.Shape()
	if err := shape.CheckLocalCommit(); c.LocalCommit && err != nil {
		return err
	}
	if err := shape.Validate(); err != nil {
		return err
	}
	if err := c.CheckMode(c.Mode); err != nil {
		return fmt.Errorf("%d private and %d public replicas cannot start in mode %v: %w", shape.Private, shape.Public, c.Mode, err)
	}
	switch {
	case c.ID == ID{}:
		return errors.New("the cluster has no id")
	case c.Epoch == 0:
		return errors.New("the epoch must be at least 1")
	case c.Timeout < minTimeout || c.Timeout > maxTimeout:
		return fmt.Errorf("the suspicion timeout must be from %v to %v, not %v", minTimeout, maxTimeout, c.Timeout)
	case c.CheckpointBytes < 1:
		return fmt.Errorf("the bytes between checkpoints must be at least 1, not %d", c.CheckpointBytes)
	}
	if err := c.checkSealing(); err != nil {
		return err
	}
	if err := c.checkReplicas(); err != nil {
		return err
	}
	return cmp.Or(c.checkKeyCounts(), c.checkKeys(), c.checkLabels())
}

func (c Config) checkReplicas() error {
	ids := make(map[int]bool)
	addresses := make(map[string]int)
	for i, r := range c.Replicas {
		switch {
		case r.ID < 0:
			return fmt.Errorf("replica id %d is negative", r.ID)
		case ids[r.ID]:
			return fmt.Errorf("two replicas have the id %d", r.ID)
		case r.Trust != Private && r.Trust != Public:
			return fmt.Errorf("replica %d is neither private nor public", r.ID)
		case r.Trust == Private && i > 0 && c.Replicas[i-1].Trust == Public:
			return fmt.Errorf("private replica %d is listed after a public one: private replicas come first", r.ID)
		}
		ids[r.ID] = true
		address, err := canonicalAddress(r.Address)
		if err != nil {
			return fmt.Errorf("replica %d: %w", r.ID, err)
		}
		if other, taken := addresses[address]; taken {
			return fmt.Errorf("replicas %d and %d have the same address %s", other, r.ID, address)
		}
		addresses[address] = r.ID
	}
	return nil
}

// checkKeys refuses a key with two holders, since a link knows its peer by key alone.
func (c Config) checkKeys() error {
	holders := make(map[PublicKey]string)
	for _, m := range c.members() {
		if m.key == (PublicKey{}) {
			return fmt.Errorf("%s has no key", m.name)
		}
		if other, taken := holders[m.key]; taken {
			return fmt.Errorf("%s and %s have the same key", other, m.name)
		}
		holders[m.key] = m.name
	}
	return nil
}

// member is any holder of a key.
type member struct {
	key    PublicKey
	role   Role
	index  int // in the list for its role
	name   string
	folder string // what Init calls its folder and key file
}

func (c Config) members() []member {
	var all []member
	for i, r := range c.Replicas {
		all = append(all, member{r.Key, RoleReplica, i, fmt.Sprintf("replica %d", r.ID), fmt.Sprintf("replica-%d", r.ID)})
	}
	for i, k := range c.Clients {
		all = append(all, member{k, RoleClient, i, fmt.Sprintf("client %d", i+1), "client"})
	}
	for i, k := range c.Operators {
		all = append(all, member{k, RoleOperator, i, fmt.Sprintf("operator %d", i+1), "admin"})
	}
	return all
}
