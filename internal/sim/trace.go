package sim

import (
	"fmt"
	"strings"

	"github.com/seemore-smr/seemore/internal/wire"
)

func (w *World) logFrame(from, to endpoint, frame wire.Frame) {
	if w.trace != nil {
		w.logf("  %v -> %v %s %s", from, to, kindOf(frame.Message), describe(frame.Message))
	}
}

func kindOf(m wire.Message) string { return strings.TrimPrefix(fmt.Sprintf("%T", m), "*wire.") }

func describe(message wire.Message) string {
	switch m := message.(type) {
	case *wire.Heartbeat:
		return fmt.Sprintf("promised=%d view=%d suspect=%v committed=%d mark=%d stable=%d", m.Promised, m.View, m.Suspect, m.Committed, m.Mark, m.Stable)
	case *wire.Prepare:
		return fmt.Sprintf("%s bytes=%d committed=%s", describeProposal(m.Proposal), len(m.Batch), describeRun(m.Committed))
	case *wire.Endorse:
		return describeProposal(m.Proposal)
	case *wire.Accept:
		return fmt.Sprintf("view=%d %s", m.View, describeRun(m.DigestRange))
	case *wire.Commit:
		return describeRun(m.DigestRange)
	case *wire.StartViewChange:
		return fmt.Sprintf("view=%d %v", m.View, m.Mode)
	case *wire.ViewChange:
		text := fmt.Sprintf("view=%d mark=%d", m.View, m.Mark.Slot)
		for _, cert := range m.Certificates {
			text += " [" + describeProposal(cert.Proposal) + "]"
		}
		return text
	case *wire.NewView:
		return fmt.Sprintf("view=%d %v primary=%d base=%d entries=%d", m.View, m.Policy.Mode, m.Primary, m.Base.Slot, len(m.Entries))
	case *wire.MarkVote:
		return describeClaim(m.Claim)
	case *wire.MarkProof:
		return describeClaim(m.Claim)
	case *wire.EpochCertificate:
		return describeClaim(m.Claim)
	case *wire.Fetch:
		return describeItem(m.Item)
	case *wire.Supply:
		return fmt.Sprintf("%s bytes=%d", describeItem(m.Item), len(m.Data))
	case *wire.Forward:
		return describeRequest(m.Request)
	case *wire.Submit:
		return describeRequest(m.Request)
	case *wire.Reply:
		return fmt.Sprintf("sequence=%d outcome=%d", m.Sequence, m.Outcome)
	case *wire.Query:
		return fmt.Sprintf("sequence=%d", m.Sequence)
	case *wire.Hello, *wire.Accuse:
		return ""
	}
	return fmt.Sprintf("%v", message)
}

func describeProposal(p wire.Proposal) string {
	return fmt.Sprintf("view=%d slot=%d %.6v", p.View, p.Slot, p.Digest)
}

func describeRun(r wire.DigestRange) string { return fmt.Sprintf("from %d %.6v", r.First, r.Digests) }

func describeClaim(c wire.Claim) string {
	return fmt.Sprintf("epoch=%d slot=%d checkpoint=%v final=%v", c.Epoch, c.Slot, c.IsCheckpoint(), c.Next != nil)
}

func describeItem(i wire.Item) string {
	kind := map[wire.ItemKind]string{wire.ItemBatch: "batch", wire.ItemDigests: "chain", wire.ItemManifest: "manifest", wire.ItemChunk: "chunk"}
	return fmt.Sprintf("%s slot=%d index=%d %.6v", kind[i.Kind], i.Slot, i.Index, i.Digest)
}

func describeRequest(data []byte) string {
	r, err := wire.ParseRequest(data)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("kind=%d client=%x sequence=%d", r.Kind, r.Client[:2], r.Sequence)
}
