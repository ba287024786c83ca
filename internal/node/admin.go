package node

import (
	"errors"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/release"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Status is where a replica stands, and what it takes to read that.
type Status struct {
	wire.StatusReport
	Membership wire.Membership
	Self       wire.Replica
	Extension  wire.StatusExtension
}

// Status reports where the replica stands, or stood when it stopped.
func (n *Node) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	self, _ := n.members.Position(n.keys.Public())
	return Status{n.report(), n.members, self, n.extension()}
}

func (n *Node) extension() wire.StatusExtension {
	name := release.Name()
	e := wire.StatusExtension{Release: name[:min(len(name), wire.MaxReleaseBytes)], Format: n.members.Format, Newest: cluster.NewestFormat, Timeout: n.members.Timeout}
	e.Store = n.usage()
	if warning := n.certificateWarning.Load(); warning != nil {
		e.CertificateWarning = *warning
	}
	e.LocalCommit, e.OffSite = n.members.LocalCommit, n.core.Status().OffSite
	if n.application != nil {
		e.Application = n.application.Name
	}
	return e
}

func (n *Node) report() wire.StatusReport {
	s := n.core.Status()
	report := wire.StatusReport{
		View: wire.NoView, Policy: wire.Policy{Mode: n.members.Mode, Auto: n.members.Auto, Since: wire.NoView},
		Executed: n.executed(), Checkpoint: s.Stable, CatchingUp: s.Transferring, Alarm: clip(s.Alarm),
	}
	if s.View != nil {
		report.View, report.Policy, report.Primary = s.View.View, s.View.Policy, s.View.Primary
	}
	for r, p := range s.Peers {
		if p.Reachable {
			report.Reaches = report.Reaches.With(wire.Replica(r))
		}
	}
	for _, e := range s.Evidence[:min(len(s.Evidence), wire.MaxFindings)] {
		report.Findings = append(report.Findings, wire.Finding{Culprit: e.Culprit.ID, Offence: e.Offence.String(), View: e.View, Slot: e.Slot})
	}
	return report
}

// WarnOfCertificate sets what the replica's status says of the etcd API's certificates. Empty means that all is well.
func (n *Node) WarnOfCertificate(warning string) { n.certificateWarning.Store(new(clip(warning))) }

func clip(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), wire.MaxReasonBytes)], "")
}

// order is a mode switch that this replica has begun. An operator's connection has one at a time.
type order struct {
	wire.Switch
	client *client
	after  wire.View // the views above this one may carry it
	begun  bool
}

func (n *Node) order(c *client, m wire.Switch) {
	o := order{Switch: m, client: c, after: n.core.Status().Promised}
	if c.Role != cluster.RoleOperator {
		n.answer(o, "only an operator's key may switch modes", true)
		return
	}
	if err := n.core.Switch(m.Mode, m.Auto); err != nil {
		n.answer(o, err.Error(), !errors.Is(err, protocol.ErrNoQuorum) && !errors.Is(err, protocol.ErrLagging))
		return
	}
	o.begun = true
	n.log.Info("an operator ordered a switch", "mode", m.Mode.String(), "auto", m.Auto)
	n.orders = append(slices.DeleteFunc(n.orders, func(o order) bool { return o.client == c }), o)
}

// confirmOrders answers once a read has been served in the new view. By then a commit quorum has
// the view on disk, so the order outlives this replica.
func (n *Node) confirmOrders() {
	n.orders = slices.DeleteFunc(n.orders, func(o order) bool {
		if n.view == nil || n.view.View <= o.after {
			return false
		}
		n.gate.Read(0, func() { n.post(func() { n.judge(o) }) })
		return true
	})
}

func (n *Node) judge(o order) {
	if v := n.view; v != nil && v.Policy.Since > o.after && v.Policy.Auto == o.Auto && (o.Auto || v.Policy.Mode == o.Mode) {
		n.answer(o, "", true)
	} else {
		n.answer(o, "another view change overtook the order", false)
	}
}

func (n *Node) dropOrders(reason string) {
	for _, o := range n.orders {
		n.answer(o, reason, false)
	}
	n.orders = nil
}

func (n *Node) answer(o order, refusal string, final bool) {
	o.client.tell(&wire.Switched{Sequence: o.Sequence, Refusal: clip(refusal), Final: final, Begun: o.begun})
}
