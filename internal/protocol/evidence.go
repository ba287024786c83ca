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

// Malformed says that a replica sent a frame that does not decode.
func (c *Core) Malformed(from wire.Replica) { c.blame(from, Garbage, 0) }

// blame keeps one piece of evidence for each culprit and offence, which bounds it.
func (c *Core) blame(r wire.Replica, offence Offence, n wire.Slot) {
	if !c.publics.And(c.others).Has(r) {
		return
	}
	c.peers[r].caught, c.review = true, true
	culprit := c.members.Replicas[r]
	if !slices.ContainsFunc(c.evidence, func(e Evidence) bool { return e.Culprit.Key == culprit.Key && e.Offence == offence }) {
		evidence := Evidence{Culprit: culprit, Offence: offence, View: c.promise.View, Slot: n}
		c.evidence = append(c.evidence, evidence)
		c.host.Notify(evidence)
	}
}

func (c *Core) caught(r wire.Replica) bool { return c.peers[r].caught }

// recallEvidence carries the evidence against remaining members into a new epoch.
func (c *Core) recallEvidence() {
	var kept []Evidence
	for _, e := range c.evidence {
		if r, member := c.members.Position(e.Culprit.Key); member {
			c.peers[r].caught, kept = true, append(kept, e)
		}
	}
	c.evidence = kept
}

func (c *Core) raise(alarm string) {
	if alarm != c.alarm {
		c.alarm = alarm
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
