package protocol

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Offence is something that no honest replica does.
type Offence uint8

// The offences.
const (
	// Equivocation is signing two batches for one slot in one view.
	Equivocation Offence = iota + 1
	// BadSignature is showing a signature, or a set of them, that does not hold.
	BadSignature
	// BadRequest is proposing or forwarding a request that its author did not make.
	BadRequest
	// FalseVote is voting for a batch that was never proposed.
	FalseVote
	// WrongHash is passing off data or a log under a digest that is not its own.
	WrongHash
	// Garbage is sending bytes that are no message.
	Garbage
)

func (o Offence) String() string {
	names := [...]string{"none", "equivocation", "bad signature", "forged request", "false vote", "wrong hash", "malformed message"}
	if int(o) >= len(names) {
		return "unknown"
	}
	return names[o]
}

// Evidence is the first time that this replica saw a public replica commit an offence.
type Evidence struct {
	Culprit cluster.Replica
	Offence Offence
	View    wire.View
	Slot    wire.Slot
}

// evidence is what this replica holds against others, and its own alarm.
type evidence struct {
	findings []Evidence
	culprits wire.Set // by their positions in this epoch
	alarm    string
}

// Malformed says that a replica sent a frame that does not decode.
func (c *Core) Malformed(from wire.Replica) { c.blame(from, Garbage, 0) }

// blame keeps one piece of evidence for each culprit and offence, which bounds it.
func (c *Core) blame(r wire.Replica, offence Offence, n wire.Slot) {
	if !c.publics.And(c.others).Has(r) {
		return
	}
	c.evidence.culprits = c.evidence.culprits.With(r)
	c.reviewSoon()
	culprit := c.members.Replicas[r]
	if !slices.ContainsFunc(c.evidence.findings, func(e Evidence) bool { return e.Culprit.Key == culprit.Key && e.Offence == offence }) {
		finding := Evidence{Culprit: culprit, Offence: offence, View: c.promise.View, Slot: n}
		c.evidence.findings = append(c.evidence.findings, finding)
		c.host.Notify(finding)
	}
}

func (c *Core) caught(r wire.Replica) bool { return c.evidence.culprits.Has(r) }

// recallEvidence carries the evidence against remaining members into a new epoch.
func (c *Core) recallEvidence() {
	before := c.evidence.findings
	c.evidence.findings, c.evidence.culprits = nil, wire.Set{}
	for _, e := range before {
		if r, member := c.members.Position(e.Culprit.Key); member {
			c.evidence.findings, c.evidence.culprits = append(c.evidence.findings, e), c.evidence.culprits.With(r)
		}
	}
}

func (c *Core) raise(alarm string) {
	if alarm != c.evidence.alarm {
		c.evidence.alarm = alarm
		c.host.Notify(Alarm{alarm})
	}
}

// names lists replicas by the ids that people see.
func (c *Core) names(replicas wire.Set) string {
	var ids []string
	for r := range replicas.All() {
		ids = append(ids, strconv.Itoa(c.members.Replicas[r].ID))
	}
	return fmt.Sprint("replica ", strings.Join(ids, ", "))
}
