package backup

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Recovery is what the public replicas' folders prove of a lost cluster's log.
type Recovery struct {
	// Membership is the latest that the signed chain leads to.
	Membership wire.Membership
	// Sources has an entry for each folder that was given.
	Sources []Source
	// Marked is the last slot that is proven committed, and Last the last that may have been.
	Marked, Last wire.Slot

	base     *Folder       // has the log up to Marked
	snapshot *Folder       // has the latest snapshot, which is the least likely to rest on retired keys
	entries  []wire.Digest // after Marked
}

// Source is one folder.
type Source struct {
	Dir     string
	Replica int   // the id that it claims; -1 if it names no public replica
	Err     error // why it was left out

	folder *Folder
	report wire.ViewChange
}

// Trusted is a membership, and the links that lead on from it.
type Trusted struct {
	First cluster.Config
	Links []*wire.EpochCertificate
}

// TrustedOf returns all that a trusted folder's cluster file and chain say.
func TrustedOf(folder *cluster.Folder) (Trusted, error) {
	known, err := chain.Load(folder)
	if err != nil {
		return Trusted{}, err
	}
	if folder.Abridged || known.IsAbridged() {
		return Trusted{}, fmt.Errorf("%s is a client's folder, which knows only a part of the membership: give an operator's or a private replica's", folder.Dir)
	}
	return Trusted{known.Epochs()[0].Config, chain.UntrustedLinks(folder.Dir)}, nil
}

// open reads each folder, and returns the links that they show.
func (s *Recovery) open(dirs []string) (links []*wire.EpochCertificate, err error) {
	for _, dir := range dirs {
		// A mistyped path must not use up the place of a liar.
		if _, err := os.Stat(dir); err != nil {
			return nil, err
		}
		source := Source{Dir: dir, Replica: -1, Err: checkPlain(dir)}
		if source.Err == nil {
			source.folder, source.Err = OpenFolder(dir)
		}
		if errors.Is(source.Err, storage.ErrLocked) {
			return nil, fmt.Errorf("%w; stop that replica, or give a copy made while it was stopped", source.Err)
		}
		if s.Sources = append(s.Sources, source); source.Err == nil {
			links = slices.Concat(links, source.folder.Chain, chain.UntrustedLinks(dir))
		}
	}
	return links, nil
}

// checkPlain refuses a pipe, a device or a link, with which a liar could stall the reader or send it elsewhere.
func checkPlain(dir string) error {
	return fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !entry.Type().IsRegular() {
			err = fmt.Errorf("%s is neither a plain file nor a folder", path)
		}
		return err
	})
}

// Examine reads the folders, trusting nothing but the given memberships. Close releases them.
func Examine(trusted Trusted, dirs []string) (*Recovery, error) {
	s, rules := new(Recovery), protocol.NewSalvage(wire.Membership{Config: trusted.First}, wire.Ed25519(nil), protocol.DefaultLimits())
	links, err := s.open(dirs)
	if err = cmp.Or(err, rules.Follow(trusted.Links), rules.Follow(links)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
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
			if s.snapshot == nil || source.folder.Checkpoint.Slot > s.snapshot.Checkpoint.Slot {
				s.snapshot = source.folder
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
func (s *Recovery) examine(source *Source, rules *protocol.Salvage) (err error) {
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
func (s *Recovery) Close() (err error) {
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
func (s *Recovery) Coverage() Coverage {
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
func (s *Recovery) Rebuild(ctx context.Context, target *Target, recovery ed25519.PrivateKey) error {
	if s.base == nil {
		return fmt.Errorf("no folder holds a log that reaches epoch %d", s.Membership.Epoch)
	}
	keyring, err := openKeyring(s.Membership, recovery)
	if err = cmp.Or(err, target.Accepts(s.Membership)); err != nil {
		return err
	}
	return target.seed(ctx, func() error {
		if err := s.copySnapshot(ctx, target, keyring); err != nil {
			return err
		}
		first, offset := s.snapshot.Checkpoint.Slot+1, s.base.Checkpoint.Slot+1
		for i, digest := range slices.Concat(s.base.Log[first-offset:s.Marked+1-offset], s.entries) {
			requests, err := s.requests(first+wire.Slot(i), digest, keyring)
			if err == nil && target.at.Slot == 0 && target.members.Format > cluster.Format1 {
				requests, err = target.withGenesis(requests, s.Membership)
			}
			if err = cmp.Or(err, context.Cause(ctx)); err == nil {
				err = target.addBatch(requests)
			}
			if err != nil {
				return err
			}
		}
		return target.takeOver()
	})
}

func (s *Recovery) copySnapshot(ctx context.Context, target *Target, keyring *seal.Keyring) error {
	checkpoint := s.snapshot.Checkpoint.Claim
	if !checkpoint.IsCheckpoint() {
		return nil
	}
	return s.snapshot.journal.ReadSnapshot(checkpoint, func(stored io.Reader) error {
		content, err := readSealed(stored, keyring, checkpoint.Point)
		if err != nil {
			return err
		}
		table, err := execution.ReadHead(content)
		if err != nil {
			return err
		}
		return target.addSnapshot(ctx, table, content)
	})
}

// requests returns a slot's requests in the clear, from any folder that has the batch.
func (s *Recovery) requests(n wire.Slot, digest wire.Digest, keyring *seal.Keyring) (requests []wire.Request, err error) {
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
