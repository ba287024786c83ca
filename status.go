package seemore

import (
	"context"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ClusterStatus is where a cluster stands. All but Replicas is the latest that one private
// replica says, or more public ones than may lie.
type ClusterStatus struct {
	// Mode is the one in the cluster file until a view is believed.
	Mode cluster.Mode `json:"mode"`
	// Auto says that the cluster chooses its own mode, and Reason why the mode was last set.
	Auto   bool   `json:"auto"`
	Reason string `json:"reason,omitempty"`
	// View and Primary, a replica's id, are -1 if none is believed.
	View    int64 `json:"view"`
	Primary int   `json:"primary"`
	// Epoch counts the memberships, from 1.
	Epoch    uint64          `json:"epoch"`
	Replicas []ReplicaStatus `json:"replicas"`
	// Format is the number of the cluster's format. UpgradeWaiting says that the replicas can run a
	// newer one, and wait for [Client.Upgrade].
	Format         int  `json:"format"`
	UpgradeWaiting bool `json:"upgrade_waiting"`
	// LocalCommit is [cluster.Config.LocalCommit]. OffSiteLag is how many executed slots are not yet
	// off site, as [Client.AwaitOffSite] means it. It is -1 if no private replica tells, as in format 1.
	LocalCommit bool  `json:"local_commit"`
	OffSiteLag  int64 `json:"offsite_lag_slots"`
}

// ReplicaStatus is one replica's own word: from a public one, all after Up may be lies. Its text
// has no control characters.
type ReplicaStatus struct {
	ID      int           `json:"id"`
	Trust   cluster.Trust `json:"trust"`
	Address string        `json:"address"`
	Up      bool          `json:"up"`
	// Problem says why the replica gave no answer, if that is known.
	Problem string `json:"problem,omitempty"`

	// Mode is 0 without an answer. View and Primary are -1 until the replica is in a view.
	Mode    cluster.Mode `json:"mode,omitempty"`
	View    int64        `json:"view"`
	Primary int          `json:"primary"`
	// Executed is the last slot applied, and Hash the running hash of the log there, in hex.
	Executed uint64 `json:"executed"`
	Hash     string `json:"hash"`
	// Checkpoint is the slot of its latest snapshot that other replicas agree with.
	Checkpoint uint64 `json:"checkpoint"`
	// CatchingUp says that it is fetching a snapshot.
	CatchingUp bool `json:"catching_up,omitempty"`
	// Alarm is something that an operator should look at.
	Alarm    string     `json:"alarm,omitempty"`
	Evidence []Evidence `json:"evidence,omitempty"`
	// Store is nil unless the replica runs the built-in store.
	Store *StoreStatus `json:"store,omitempty"`
	// CertificateWarning names a certificate of its etcd API that will soon expire, or has.
	CertificateWarning string `json:"certificate_warning,omitempty"`

	// Release names the release of SeeMoRe that it runs. The first one does not say.
	Release string `json:"release,omitempty"`
	// NewestFormat is the number of the last format that it can run; 0 without an answer.
	NewestFormat int `json:"newest_format,omitempty"`
	// Application is the [ReplicaOptions.Application] that it executes.
	Application string `json:"application,omitempty"`
	// Timeout is the suspicion timeout that it runs with. The first release does not say.
	Timeout time.Duration `json:"timeout_ns,omitempty"`
}

// StoreStatus is how full the built-in store is.
type StoreStatus struct {
	SizeBytes  int64 `json:"size_bytes"`
	QuotaBytes int64 `json:"quota_bytes"`
	// NoSpace says that it refuses puts for lack of room, and Corrupt that that alarm stops all writes.
	NoSpace bool `json:"no_space"`
	Corrupt bool `json:"corrupt"`
}

// Evidence is the first time that a replica saw a public one do what no honest replica does.
type Evidence struct {
	Culprit int    `json:"culprit"` // a replica's id
	Kind    string `json:"kind"`
	View    int64  `json:"view"`
	Slot    uint64 `json:"slot"`
}

// Status asks every replica where it stands. It needs no quorum: a replica that has not answered
// within the cluster's timeout (held to 1 to 5 seconds), or by ctx's deadline, counts as down.
//
// A client from [Replica.Client] asks only its own replica, and tells of the others only whether
// that one reaches them.
func (c *Client) Status(ctx context.Context) (ClusterStatus, error) {
	survey, err := c.inner.Survey(ctx)
	if err != nil {
		return ClusterStatus{}, err
	}
	members := survey.Membership
	s := ClusterStatus{Mode: members.Mode, View: -1, Primary: -1, Epoch: members.Epoch}
	if r := survey.Believed(); r != nil {
		s.Mode, s.Auto, s.Reason = r.Policy.Mode, r.Policy.Auto, client.Printable(r.Policy.Reason)
		s.View, s.Primary = int64(r.View), members.Replicas[r.Primary].ID
	}
	format := survey.Format()
	s.Format = format.Number()
	s.UpgradeWaiting, _ = survey.ReadyFor(format + 1)
	s.LocalCommit, s.OffSiteLag = survey.LocalCommit(), -1
	if lag, known := survey.OffSiteLag(); known {
		s.OffSiteLag = int64(lag)
	}
	for position, answer := range survey.Replicas {
		s.Replicas = append(s.Replicas, replicaStatus(members, position, answer))
	}
	return s, nil
}

func replicaStatus(members wire.Membership, position int, answer client.Answer) ReplicaStatus {
	member, r := members.Replicas[position], answer.Report
	s := ReplicaStatus{ID: member.ID, Trust: member.Trust, Address: member.Address, Up: answer.Up, View: -1, Primary: -1}
	if answer.Problem != nil {
		s.Problem = client.Printable(answer.Problem.Error())
	}
	if r == nil {
		return s
	}
	s.NewestFormat = answer.Newest().Number()
	if e := answer.Extension; e != nil {
		s.Release, s.Application = client.Printable(e.Release), client.Printable(e.Application)
		s.Timeout, s.CertificateWarning = e.Timeout, client.Printable(e.CertificateWarning)
		if u := e.Store; u.QuotaBytes > 0 {
			s.Store = &StoreStatus{SizeBytes: u.Bytes, QuotaBytes: u.QuotaBytes, NoSpace: u.NoSpace, Corrupt: u.Corrupt}
		}
	}
	s.Mode, s.View = r.Policy.Mode, int64(r.View)
	if r.View != wire.NoView && int(r.Primary) < len(members.Replicas) {
		s.Primary = members.Replicas[r.Primary].ID
	}
	s.Executed, s.Hash = uint64(r.Executed.Slot), r.Executed.Hash.String()
	s.Checkpoint, s.CatchingUp, s.Alarm = uint64(r.Checkpoint), r.CatchingUp, client.Printable(r.Alarm)
	for _, f := range r.Findings {
		s.Evidence = append(s.Evidence, Evidence{f.Culprit, client.Printable(f.Offence), int64(f.View), uint64(f.Slot)})
	}
	return s
}
