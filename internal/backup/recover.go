package backup

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Salvage is what the public replicas' folders prove of a lost cluster's log.
type Salvage struct {
	// Membership is the latest that the signed chain leads to.
	Membership wire.Membership
	// Sources has an entry for each folder that was given.
	Sources []Source
	// Marked is the last slot that is proven committed, and Last the last that may have been.
	Marked, Last wire.Slot

	base    *Folder
	entries []wire.Digest // after Marked
}

// Source is one folder.
type Source struct {
	Dir     string
	Replica int   // the id that it claims; -1 if it names no public replica
	Err     error // why it was left out

	folder *Folder
	report wire.ViewChange
}

// Examine reads the folders, trusting nothing but the given cluster. Close releases them.
func Examine(trusted cluster.Config, dirs []string) (*Salvage, error) {
	s := &Salvage{Sources: make([]Source, len(dirs))}
	var links []*wire.Succession
	for i, dir := range dirs {
		source := &s.Sources[i]
		source.Dir, source.Replica = dir, -1
		if source.folder, source.Err = OpenFolder(dir); errors.Is(source.Err, storage.ErrLocked) {
			return nil, errors.Join(fmt.Errorf("%w; stop that replica, or give a copy made while it was stopped", source.Err), s.Close())
		} else if source.Err == nil {
			links = slices.Concat(links, source.folder.Chain, chain.Salvage(dir))
		}
	}
	rules := protocol.NewSalvage(wire.Membership{Config: trusted}, wire.Ed25519(nil), protocol.DefaultLimits(), links)
	s.Membership = rules.Membership()

	var reports []wire.ViewChange
	for i := range s.Sources {
		source := &s.Sources[i]
		if source.Err == nil {
			source.Err = s.examine(source, rules)
		}
		if source.Err == nil && source.report.Mark.Epoch != 0 {
			reports = append(reports, source.report)
			if s.base == nil || source.report.Mark.Slot > s.Marked {
				s.base, s.Marked = source.folder, source.report.Mark.Slot
			}
		}
	}
	if s.base != nil {
		_, s.entries = rules.Inherit(reports)
		s.Last = s.Marked + wire.Slot(len(s.entries))
	}
	return s, nil
}

// examine counts a folder only if it has all that it names, as a leader does with a report.
func (s *Salvage) examine(source *Source, rules *protocol.Salvage) (err error) {
	f := source.folder
	position, member := s.Membership.Position(f.Identity.Key)
	switch {
	case f.Identity.Cluster != s.Membership.ID:
		return fmt.Errorf("it belongs to cluster %v, not to %v", f.Identity.Cluster, s.Membership.ID)
	case !member || s.Membership.Replicas[position].Trust != cluster.Public:
		return fmt.Errorf("it is not a public replica of epoch %d", s.Membership.Epoch)
	}
	source.Replica = s.Membership.Replicas[position].ID
	if source.report, err = rules.Report(f.past); err != nil {
		return err
	}
	for _, cert := range source.report.Certificates {
		if _, err := f.batch(cert.Slot, cert.Digest); err != nil {
			return err
		}
	}
	return f.Verify(source.report.Mark.Slot)
}

// Close releases the folders.
func (s *Salvage) Close() (err error) {
	for _, source := range s.Sources {
		if source.folder != nil {
			err = errors.Join(err, source.folder.Close())
		}
	}
	return err
}

// Coverage is the arithmetic of the promise that no acknowledged write is lost.
type Coverage struct {
	Holders int // the fewest public replicas that have an acknowledged write
	Absent  int // public replicas for which no folder was given
	Suspect int // folders that may hide a write: the liars allowed, or the unusable if those are more
}

// Complete reports whether every acknowledged write is in an honest folder that was read.
func (c Coverage) Complete() bool { return c.Holders > c.Absent+c.Suspect }

// Coverage counts a folder that was left out as one of the liars.
func (s *Salvage) Coverage() Coverage {
	shape := s.Membership.Shape()
	holders := shape.ProxyQuorum()
	if shape.Private > 0 {
		holders = max(shape.LionQuorum()-shape.Private, 0)
		if shape.Supports(cluster.Dog) {
			holders = min(holders, shape.ProxyQuorum())
		}
	}
	var usable []int
	for _, source := range s.Sources {
		if source.Err == nil && !slices.Contains(usable, source.Replica) {
			usable = append(usable, source.Replica)
		}
	}
	// A second folder under one name is a copy or a lie, and stands in for no other replica.
	unusable := 0
	for _, source := range s.Sources {
		if source.Err != nil {
			unusable++
		}
	}
	unusable = min(unusable, shape.Public-len(usable))
	return Coverage{Holders: holders, Absent: shape.Public - len(usable) - unusable, Suspect: max(shape.Byzantine, unusable)}
}

// Rebuild seeds a new cluster with the snapshot and the log. Its replicas execute that log when
// they start, so no application is needed here. A sealed cluster needs its recovery key.
func (s *Salvage) Rebuild(target *Target, recovery ed25519.PrivateKey) error {
	if s.base == nil {
		return fmt.Errorf("no folder holds a log that reaches epoch %d", s.Membership.Epoch)
	}
	keyring, err := openKeyring(s.Membership, recovery)
	if err != nil {
		return err
	}
	return target.seed(func() error {
		if err := s.copySnapshot(target, keyring); err != nil {
			return err
		}
		first := s.base.Checkpoint.Slot + 1
		for i, digest := range slices.Concat(s.base.Log[:s.Marked+1-first], s.entries) {
			requests, err := s.requests(first+wire.Slot(i), digest, keyring)
			if err == nil {
				err = target.addBatch(requests)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *Salvage) copySnapshot(target *Target, keyring *seal.Keyring) error {
	checkpoint := s.base.Checkpoint.Claim
	if !checkpoint.IsCheckpoint() {
		return nil
	}
	return s.base.journal.ReadSnapshot(checkpoint, func(stored io.Reader) error {
		content, err := readSealed(stored, keyring, checkpoint.Point)
		if err != nil {
			return err
		}
		table, err := execution.ReadHead(content)
		if err != nil {
			return err
		}
		return target.addSnapshot(table, content)
	})
}

// requests returns a slot's requests in the clear, from any folder that has the batch.
func (s *Salvage) requests(n wire.Slot, digest wire.Digest, keyring *seal.Keyring) (requests []wire.Request, err error) {
	var data []byte
	for _, source := range s.Sources {
		if source.Err != nil {
			continue
		}
		if data, err = source.folder.batch(n, digest); err == nil {
			break
		}
	}
	if err == nil {
		requests, err = wire.ParseBatch(data)
	}
	for i := 0; i < len(requests) && err == nil; i++ {
		_, err = execution.Unseal(&requests[i], keyring)
	}
	return requests, err
}
