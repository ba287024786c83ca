package backup

import (
	"bytes"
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

// Recovery is what replicas' folders prove of a lost cluster's log.
type Recovery struct {
	// Membership is the latest that the signed chain leads to.
	Membership wire.Membership
	// Sources has an entry for each folder that was given.
	Sources []Source
	// Marked is the last slot that is proven committed, and Last the last that may have been.
	Marked, Last wire.Slot

	base     *Folder          // has the log up to Marked
	snapshot *Folder          // has the latest snapshot, which is the least likely to rest on retired keys
	entries  []wire.Digest    // after Marked
	unproven bool             // the snapshot rests on one public folder's word
	inEpoch  bool             // some log reaches the start of Membership's epoch
	next     *wire.Membership // what the end of the log orders, if anything
}

// Source is one folder.
type Source struct {
	Dir     string
	Replica int   // the id that it claims; -1 if it names no replica
	Private bool  // its key proves that it is a private replica's
	Err     error // why it was left out
	// Retired is set if the chain shows that the replica is no longer a member.
	Retired *protocol.Tenure

	folder *Folder
	key    ed25519.PrivateKey // nil if it has no key file that can be read
	owner  *cluster.PublicKey // the public half of key: the only proof of whose folder it is
	report wire.ViewChange
	proven wire.Slot // its log is committed up to here

	snapshotProven bool // of a folder that is no member's: its snapshot needs no folder's word
}

// Keyless reports whether nothing proves whose folder it is, as with a bare data folder.
func (s *Source) Keyless() bool { return s.owner == nil }

// isMember reports whether a folder is in use, and has a current replica's key. Only those are counted
// against the bound on liars: any number of retired replicas may have been hijacked, and may use any name.
func (s *Source) isMember() bool { return s.Err == nil && s.Retired == nil && !s.Keyless() }

// Trusted is a membership, and the certificates that lead on from it.
type Trusted struct {
	First        cluster.Config
	Certificates []*wire.EpochCertificate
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
	return Trusted{known.Epochs()[0].Config, chain.UntrustedCertificates(folder.Dir)}, nil
}

// TrustedOfPrivate returns what the folders say, if each is a private replica's of one cluster.
// Only then is none of them a liar's, who could make up a cluster in which it is private.
func TrustedOfPrivate(dirs []string) (trusted Trusted, ok bool) {
	for i, dir := range dirs {
		if checkPlain(dir) != nil {
			return Trusted{}, false
		}
		folder, err := cluster.Open(dir)
		if err != nil || !IsPrivate(folder) {
			return Trusted{}, false
		}
		own, err := TrustedOf(folder)
		if err != nil || i > 0 && !sameStart(own.First, trusted.First) {
			return Trusted{}, false
		}
		trusted = own
	}
	return trusted, true
}

// sameStart reports whether two folders' chains begin with one membership.
func sameStart(a, b cluster.Config) bool {
	return bytes.Equal(wire.Membership{Config: a}.WithEdits(b).Encode(), wire.Membership{Config: b}.Encode())
}

// IsPrivate reports whether a folder says that it is a private replica's.
func IsPrivate(folder *cluster.Folder) bool {
	return folder.Role == cluster.RoleReplica && folder.Config.Replicas[folder.Index].Trust == cluster.Private
}

// open reads each folder, and returns the certificates that they show.
func (s *Recovery) open(dirs []string) (certificates []*wire.EpochCertificate, err error) {
	for _, dir := range dirs {
		// A mistyped path must not use up the place of a liar.
		if _, err := os.Stat(dir); err != nil {
			return nil, err
		}
		source := Source{Dir: dir, Replica: -1, Err: checkPlain(dir)}
		// Not even the key is read otherwise, since it may be a link to another replica's.
		if source.Err == nil {
			source.folder, source.Err = OpenFolder(dir)
			source.readKey()
		}
		if errors.Is(source.Err, storage.ErrLocked) {
			return nil, fmt.Errorf("%w; stop that replica, or give a copy made while it was stopped", source.Err)
		}
		if s.Sources = append(s.Sources, source); source.Err == nil {
			certificates = slices.Concat(certificates, source.folder.Chain, chain.UntrustedCertificates(dir))
		}
	}
	return certificates, nil
}

// readKey takes only the key. The role that the folder's own cluster file gives to it may be made up.
func (s *Source) readKey() {
	if own, err := cluster.Open(s.Dir); err == nil {
		s.key, s.owner = own.Key, new(wire.Ed25519(own.Key).Public())
	}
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
	s, rules := new(Recovery), protocol.NewOfflineRecovery(wire.Membership{Config: trusted.First}, wire.Ed25519(nil), protocol.DefaultLimits())
	certificates, err := s.open(dirs)
	if err = cmp.Or(err, rules.Follow(trusted.Certificates), rules.Follow(certificates)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.Membership = rules.Membership()

	for i := range s.Sources {
		if source := &s.Sources[i]; source.Err == nil {
			source.Err = s.examine(source, rules)
		}
	}
	s.leaveOutEmptied()
	s.proveByAgreement()
	if err := s.merge(rules); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// examine counts a folder only if it has all that it names, as a leader does with a report.
func (s *Recovery) examine(source *Source, rules *protocol.OfflineRecovery) (err error) {
	f, members := source.folder, s.Membership
	if tenure, retired := rules.Tenure(f.Identity.Key); retired {
		source.Retired, members = &tenure, tenure.Members
	}
	position, member := members.Position(f.Identity.Key)
	switch {
	case f.Identity.Cluster != s.Membership.ID:
		return fmt.Errorf("it belongs to cluster %v, not to %v", f.Identity.Cluster, s.Membership.ID)
	case !member:
		return fmt.Errorf("it is not a replica of epoch %d, nor of an earlier one", s.Membership.Epoch)
	}
	replica := members.Replicas[position]
	source.Replica = replica.ID
	// Anybody can write any replica's name into a log.
	switch private := replica.Trust == cluster.Private; {
	case source.Keyless() && private:
		return fmt.Errorf("its log names private replica %d, which only that replica's key can prove: give its whole folder, with the key and the cluster file", replica.ID)
	case !source.Keyless() && *source.owner != replica.Key:
		return fmt.Errorf("its log names replica %d, but its key is not that replica's", replica.ID)
	default:
		source.Private = private
	}
	if source.report, err = rules.ViewChange(f.past); err != nil {
		return err
	}
	for _, cert := range source.report.Certificates {
		if _, err := f.batch(cert.Slot, cert.Digest); err != nil {
			return err
		}
	}
	// A private replica's word is proof. Where it has no vote, it also has no certificates.
	if source.proven = source.report.Mark.Slot; source.Private {
		source.proven = f.Committed()
	}
	if !source.isMember() {
		if err := source.examineOutsider(rules); err != nil {
			return err
		}
	}
	return f.Verify(source.proven)
}

// merge takes the longest proven log, and after it what a new view would inherit.
func (s *Recovery) merge(rules *protocol.OfflineRecovery) error {
	var reports []wire.ViewChange
	var useful []Source
	for _, source := range s.Sources {
		reported := source.report.Mark.Epoch != 0
		// A public folder that lags behind the epoch's start counts as far as others agree with it.
		if source.Err != nil || !reported && !source.Private && source.proven == 0 {
			continue
		}
		if useful = append(useful, source); reported {
			reports = append(reports, source.report)
		}
		if s.base == nil || source.proven > s.Marked {
			s.base, s.Marked = source.folder, source.proven
		}
	}
	s.chooseSnapshot(useful, rules)
	for _, source := range useful {
		if n := source.proven; n >= s.base.Checkpoint.Slot && source.folder.hash(n) != s.base.hash(n) {
			return fmt.Errorf("the log has forked: %s and another folder have committed different logs by slot %d; "+
				"give only the folders of the side that you want to keep", source.Dir, n)
		}
	}
	if s.inEpoch = len(reports) > 0; s.inEpoch {
		mark, inherited := rules.Inherit(reports)
		s.entries = inherited[min(int(s.Marked-mark.Slot), len(inherited)):]
	}
	s.Last = s.Marked + wire.Slot(len(s.entries))
	return s.findNext()
}

// chooseSnapshot takes the latest that is believed, and whose folder has the log up to the base's.
// If there is none, it takes one on its folder's word: the base's own, unless that has no key and another has.
func (s *Recovery) chooseSnapshot(sources []Source, rules *protocol.OfflineRecovery) {
	for _, source := range sources {
		checkpoint := source.folder.Checkpoint
		holders, believed := map[int]bool{}, rules.Proves(checkpoint)
		if !source.isMember() {
			believed = source.snapshotProven
		}
		for _, other := range s.Sources {
			if other.isMember() && other.folder.Checkpoint.SameState(&checkpoint.Claim) {
				holders[other.Replica], believed = true, believed || other.Private
			}
		}
		believed = believed || len(holders) > s.Membership.Byzantine
		if believed && source.proven >= s.base.Checkpoint.Slot && (s.snapshot == nil || checkpoint.Slot > s.snapshot.Checkpoint.Slot) {
			s.snapshot = source.folder
		}
	}
	if s.snapshot != nil || s.base == nil {
		return
	}
	s.snapshot, s.unproven = s.base, true
	for _, source := range slices.Backward(sources) {
		if !source.Keyless() && source.proven >= s.base.Checkpoint.Slot {
			if s.snapshot = source.folder; s.snapshot == s.base {
				return
			}
		}
	}
}

// log returns the digests of the slots after the snapshot.
func (s *Recovery) log() []wire.Digest {
	from := s.snapshot.Checkpoint.Slot
	joint := max(from, s.base.Checkpoint.Slot)
	return slices.Concat(s.snapshot.Log[:joint-from], s.base.Log[joint-s.base.Checkpoint.Slot:s.Marked-s.base.Checkpoint.Slot], s.entries)
}

// findNext looks for an order that ends the epoch. Nothing commits after one, so it is in the last
// proven slot or a later one.
func (s *Recovery) findNext() error {
	if s.base == nil {
		return nil
	}
	var orders [][]byte
	if checkpoint := s.base.Checkpoint; checkpoint.IsCheckpoint() && checkpoint.Epoch == s.Membership.Epoch {
		orders = append(orders, checkpoint.Next) // only then are its signatures verified
	}
	first, digests := s.Marked+1, s.entries
	if s.Marked > s.base.Checkpoint.Slot {
		first, digests = s.Marked, slices.Insert(slices.Clone(digests), 0, s.base.Log[s.Marked-s.base.Checkpoint.Slot-1])
	}
	for i, digest := range digests {
		requests, err := s.requests(first+wire.Slot(i), digest, nil)
		if err != nil {
			return err
		}
		for _, r := range requests {
			if r.Kind == wire.RequestReconfigure {
				orders = append(orders, r.Body)
			}
		}
	}
	for _, order := range orders {
		if next, err := s.Membership.Successor(order); err == nil && s.next == nil {
			s.next = &next
		}
	}
	return nil
}

// PrivateKey returns the key of a private replica whose folder was read, or nil. It opens a sealed
// cluster's keyring as the recovery key does. A retired key will do only if the log ends in its
// time, since each later epoch has a fresh data key.
func (s *Recovery) PrivateKey() (key ed25519.PrivateKey) {
	for _, source := range s.Sources {
		switch {
		case !source.Private || source.Err != nil && !source.wasEmptied():
		case source.Retired == nil:
			return source.key
		case s.Last <= source.Retired.End:
			key = source.key
		}
	}
	return key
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

// Rebuild seeds a new cluster with the snapshot and the log. Its replicas execute that log when
// they start, so no application is needed here. A sealed cluster needs a key to its keyring.
func (s *Recovery) Rebuild(ctx context.Context, target *Target, recovery ed25519.PrivateKey) error {
	if s.base == nil {
		return fmt.Errorf("no folder holds a log that reaches epoch %d", s.Membership.Epoch)
	}
	keyring, err := openKeyring(s.membershipFor(wire.Ed25519(recovery)), recovery)
	if err = cmp.Or(err, target.Accepts(s.Membership.Format)); err != nil {
		return err
	}
	return target.seed(ctx, func() error {
		if err := s.copySnapshot(ctx, target, keyring); err != nil {
			return err
		}
		first := s.snapshot.Checkpoint.Slot + 1
		for i, digest := range s.log() {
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
