package sim

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// viewLies attack the view change.
var viewLies = []tactic{
	{name: "false suspicion", steady: true, suits: func(p *Plan) bool { return p.Rest }, rewrite: suspectAlways},
	{name: "false heartbeats", rewrite: boast},
	reporting("hidden certificates", false, func(liar, wire.Slot, wire.View) *wire.Certificate { return nil }),
	reporting("old certificates", false, oldestCertificate),
	reporting("certificates without batches", false, newestCertificate).andWithhold(),
	reporting("thin certificates", true, thinCertificate),
	reporting("forged and mixed certificates", true, forgedCertificate),
	{name: "forged calls", blatant: true, act: forgeCall},
	{name: "forged views", blatant: true, react: raceView, act: forgeView},
	{name: "unjustified views", blatant: true, suits: allPublic, steady: true, rewrite: misleadView},
}

func suspectAlways(_ liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Heartbeat)
	if !ok {
		return message
	}
	lie := *m
	lie.Suspect = true
	return &lie
}

func boast(l liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Heartbeat)
	if !ok {
		return message
	}
	lie, rng := *m, l.world.rng
	switch l.world.adversary.muted % 5 {
	case 0:
		lie.Promised, lie.View, lie.Suspect = m.Promised+pick[wire.View](rng, 1, 2, 1<<50), m.View+wire.View(rng.IntN(2)), true
	case 1:
		lie.Committed, lie.Mark, lie.Stable = 1<<50, 1<<50, 1<<50
	case 2:
		lie.Committed, lie.Mark, lie.Stable, lie.View = 0, 0, 0, wire.NoView
	case 3:
		lie.Leaving, lie.Joined, lie.LoadPercent = rng.IntN(2) == 0, rng.IntN(2) == 0, 100
	default:
		lie.Hears, lie.Echo, lie.Held = wire.Set{rng.Uint64(), rng.Uint64()}, 1, 0
	}
	return &lie
}

// certifier picks what to report for a slot, from the views before a given one.
type certifier func(l liar, n wire.Slot, before wire.View) *wire.Certificate

// reporting answers each call before any honest replica can, and changes the core's own reports.
func reporting(name string, blatant bool, choose certifier) tactic {
	return tactic{
		name: name, blatant: blatant, steady: true,
		react: func(l liar, from endpoint, message wire.Message) {
			if call, ok := message.(*wire.StartViewChange); ok {
				l.tell(from, l.report(call.View, choose))
			}
		},
		rewrite: func(l liar, _ endpoint, message wire.Message) wire.Message {
			if m, ok := message.(*wire.ViewChange); ok {
				return l.report(m.View, choose)
			}
			return message
		},
	}
}

// andWithhold makes a liar name batches that it will not supply.
func (t tactic) andWithhold() tactic {
	rewrite := t.rewrite
	t.rewrite = func(l liar, to endpoint, m wire.Message) wire.Message {
		_, supply := m.(*wire.Supply)
		return unless(supply, rewrite(l, to, m))
	}
	return t
}

func (l liar) report(view wire.View, choose certifier) *wire.ViewChange {
	w := l.world
	m := &wire.ViewChange{View: view, Mark: wire.Mark{Claim: wire.Claim{Epoch: 1}}}
	if n := len(l.marks); n > 0 {
		m.Mark = l.marks[pick(w.rng, n-1, n-1, n-1, max(n-2, 0), w.rng.IntN(n))]
	}
	for n := m.Mark.Slot + 1; n <= m.Mark.Slot+w.plan.Core.Window; n++ {
		if cert := choose(l, n, view); cert != nil {
			m.Certificates = append(m.Certificates, *cert)
		}
	}
	if l.shape().Private == 0 {
		m.Signed = wire.Signed{Signer: l.self(), Signature: l.sign(m)}
	} else if len(l.views) > 0 {
		if last := pick(w.rng, l.views...); last.View < view {
			m.Last = &last.ViewHeader
		}
	}
	return m
}

func oldestCertificate(l liar, n wire.Slot, before wire.View) *wire.Certificate {
	if known := l.certificates[n]; len(known) > 0 && known[0].View < before {
		return &known[0]
	}
	return nil
}

func newestCertificate(l liar, n wire.Slot, before wire.View) *wire.Certificate {
	for _, cert := range slices.Backward(l.certificates[n]) {
		if cert.View < before {
			return &cert
		}
	}
	return nil
}

// thinCertificate adds the liars' signatures, proxies or not, to an offer that got no certificate.
func thinCertificate(l liar, n wire.Slot, before wire.View) *wire.Certificate {
	for _, o := range slices.Backward(l.offers[n]) {
		certified := slices.ContainsFunc(l.certificates[n], func(c wire.Certificate) bool { return c.Proposal == o.Proposal })
		cert := &wire.Certificate{Proposal: o.Proposal, Signatures: slices.Concat(o.signatures, l.signAll(wire.Endorsement(o.Proposal)))}
		if certified || o.View >= before || len(cert.Signatures) < l.shape().ProxyQuorum()-1 {
			continue
		}
		if l.shape().Private > 0 {
			cert.Header = l.header(o.View)
		}
		return cert
	}
	return nil
}

func forgedCertificate(l liar, n wire.Slot, before wire.View) *wire.Certificate {
	w := l.world
	if before == 0 || !w.chance(2/float64(w.plan.Core.Window)) {
		return nil
	}
	cert := &wire.Certificate{Proposal: wire.Proposal{View: before - 1, Slot: n, Digest: l.rival(n)}}
	model := oldestCertificate(l, n, before)
	switch kind := w.rng.IntN(4); {
	case kind == 0 && model != nil: // an old one, passed off as new
		cert.Digest, cert.Signatures, cert.Header = model.Digest, model.Signatures, model.Header
	case kind == 1 && model != nil: // for another batch
		cert.View, cert.Signatures, cert.Header = model.View, model.Signatures, model.Header
	case kind == 2 && l.shape().Private > 0:
		signer := pick(w.rng, l.self(), leaderOf(l.shape(), cert.View))
		cert.Signatures = []wire.Signed{{Signer: signer, Signature: l.sign(wire.TrustedPrepare(cert.Proposal))}}
	default:
		if cert.Signatures = l.forgeAll(wire.Endorsement(cert.Proposal)); l.shape().Private > 0 {
			cert.Header = l.header(cert.View)
		}
	}
	return cert
}

func forgeCall(l liar, to *replica) {
	call := &wire.StartViewChange{View: to.process.core.Status().Promised + pick[wire.View](l.world.rng, 1, 2, 1000), Mode: cluster.Peacock}
	call.Signature = l.sign(call)
	l.tell(to, call)
}

// withEntries returns a view with other entries, which the liar signs.
func (l liar) withEntries(view wire.NewView, digests []wire.Digest) *wire.NewView {
	view.Entries = nil
	for i, digest := range digests {
		proposal := wire.Proposal{View: view.View, Slot: view.Base.Slot + 1 + wire.Slot(i), Digest: digest}
		view.Entries = append(view.Entries, wire.Entry{Digest: digest, Signature: l.offer(proposal).Signature})
	}
	return &view
}

// emptied returns a view that inherits nothing, under the liar's signature.
func (l liar) emptied(view wire.NewView) *wire.NewView {
	view.Entries, view.FirstFree = nil, view.Base.Slot+1
	view.Signature = l.sign(&view.ViewHeader)
	return &view
}

// raceView passes on a true header with false entries, ahead of the leader's own copy.
func raceView(l liar, _ endpoint, message wire.Message) {
	if m, ok := message.(*wire.NewView); ok && len(m.Entries) > 0 {
		lie := l.withEntries(*m, slices.Repeat([]wire.Digest{wire.NoOp}, len(m.Entries)))
		for r := range l.honest() {
			l.tell(r, lie)
		}
	}
}

func forgeView(l liar, to *replica) {
	if len(l.views) > 0 {
		view := *l.views[len(l.views)-1]
		view.View, view.Primary = view.View+1+wire.View(l.world.rng.IntN(2)), l.self()
		l.tell(to, l.emptied(view))
	}
}

// misleadView abuses the lead of a cluster without private replicas.
func misleadView(l liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.NewView)
	if !ok || leaderOf(l.shape(), m.View) != l.self() || len(m.Entries) == 0 {
		return message
	}
	lie := l.emptied(*m)
	switch l.world.rng.IntN(5) {
	case 0:
		return l.withEntries(*m, slices.Repeat([]wire.Digest{wire.NoOp}, len(m.Entries)))
	case 1: // the reports of an earlier view change
		earlier := pick(l.world.rng, l.views...)
		lie.ViewChanges, lie.Mark, lie.Base = earlier.ViewChanges, earlier.Mark, earlier.Base
		return l.emptied(*lie)
	case 2: // its own report, over and over
		own := wire.ViewChange{View: m.View, Mark: m.Mark}
		own.Signed = wire.Signed{Signer: l.self(), Signature: l.sign(&own)}
		lie.ViewChanges = slices.Repeat([]wire.ViewChange{own}, len(m.ViewChanges))
	case 3:
		lie.ViewChanges = slices.Clone(m.ViewChanges)
		for i := range lie.ViewChanges {
			lie.ViewChanges[i].Certificates = nil
		}
	}
	return lie
}
