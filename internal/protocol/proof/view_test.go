package proof

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// pbftMembers has public replicas 0 to 3, and no private one.
func pbftMembers() wire.Membership {
	m := members()
	m.Crash, m.Replicas = 0, m.Replicas[:4]
	m.Replicas[0].Trust, m.Replicas[1].Trust = cluster.Public, cluster.Public
	return m
}

func signatureOf(statement wire.Statement, by wire.Replica) wire.Signature {
	return sign(statement, by)[0].Signature
}

// signView signs the header and the entries, as the leader would.
func signView(view *wire.NewView, shape cluster.Shape) {
	leader := Leader(shape, view.View)
	view.Signature = signatureOf(&view.ViewHeader, leader)
	for i := range view.Entries {
		view.Entries[i].Signature = signatureOf(EntryStatement(shape, view.Offer(i).Proposal), leader)
	}
}

func TestAPrivateLeadersView(t *testing.T) {
	shape := members().Shape()
	for name, tc := range map[string]struct {
		signed, later func(*wire.NewView) // changes before and after the leader signs
		valid         bool
	}{
		"as it is":              {valid: true},
		"another primary":       {later: func(m *wire.NewView) { m.Primary = 2 }},
		"another batch":         {later: func(m *wire.NewView) { m.Entries[1].Digest[0]++ }},
		"an entry is left out":  {later: func(m *wire.NewView) { m.Entries = m.Entries[:1] }},
		"another mark":          {later: func(m *wire.NewView) { m.Mark = markAt(4, 0) }},
		"a liar's mark":         {later: func(m *wire.NewView) { m.Mark = markAt(8, 2) }},
		"ballast":               {later: func(m *wire.NewView) { m.ViewChanges = make([]wire.ViewChange, 1) }},
		"another epoch's mark":  {signed: func(m *wire.NewView) { m.Mark.Epoch++; m.Mark.Signatures = sign(&m.Mark.Claim, 0) }},
		"the other one's view":  {signed: func(m *wire.NewView) { m.View = 2 }, valid: true},
		"signed for view three": {later: func(m *wire.NewView) { m.View = 1 }},
	} {
		view := &wire.NewView{Mark: markAt(8, 0), Entries: []wire.Entry{{Digest: wire.NoOp}, {Digest: wire.Digest{1}}}}
		view.ViewHeader = wire.ViewHeader{View: 3, Base: view.Mark.Point, FirstFree: 11}
		if tc.signed != nil {
			tc.signed(view)
		}
		if signView(view, shape); tc.later != nil {
			tc.later(view)
		}
		if got := NewVerifier(members(), keys(0), window).NewView(view); got != tc.valid {
			t.Errorf("%s: valid is %v", name, got)
		}
	}
}

// Without private replicas the leader may lie, and signs whatever it likes.
func TestAPublicLeadersViewMustFollowFromAQuorum(t *testing.T) {
	resign := func(m *wire.ViewChange) { m.Signed.Signature = signatureOf(m, m.Signed.Signer) }
	last := func(edit func(*wire.ViewChange)) func(*wire.NewView) {
		return func(m *wire.NewView) { edit(&m.ViewChanges[2]); resign(&m.ViewChanges[2]) }
	}
	for name, tc := range map[string]struct {
		lie   func(*wire.NewView)
		valid bool
	}{
		"none":                  {func(*wire.NewView) {}, true},
		"another primary":       {lie: func(m *wire.NewView) { m.Primary = 3 }},
		"fewer proxies":         {lie: func(m *wire.NewView) { m.Proxies = wire.Range(0, 3) }},
		"another mode":          {lie: func(m *wire.NewView) { m.Policy.Mode = cluster.Dog }},
		"another batch":         {lie: func(m *wire.NewView) { m.Entries[0].Digest = wire.NoOp }},
		"a slot is dropped":     {lie: func(m *wire.NewView) { m.Entries, m.FirstFree = nil, 5 }},
		"an earlier base":       {lie: func(m *wire.NewView) { m.Mark, m.Base, m.FirstFree = Genesis(), wire.Point{}, 2 }},
		"too few":               {lie: func(m *wire.NewView) { m.ViewChanges = m.ViewChanges[1:] }},
		"one twice":             {lie: func(m *wire.NewView) { m.ViewChanges = append(m.ViewChanges, m.ViewChanges[0]) }},
		"one is not signed":     {lie: func(m *wire.NewView) { m.ViewChanges[0].Signed.Signature[0]++ }},
		"one is of a past view": {lie: last(func(m *wire.ViewChange) { m.View-- })},
		"one names a header":    {lie: last(func(m *wire.ViewChange) { m.Last = signedHeader(0, 0) })},
		"a thin certificate":    {lie: last(func(m *wire.ViewChange) { m.Certificates[0].Signatures = m.Certificates[0].Signatures[1:] })},
		"it has its own header": {lie: last(func(m *wire.ViewChange) { m.Certificates[0].Header = signedHeader(0, 0) })},
	} {
		p := wire.Proposal{Slot: 5, Digest: wire.Digest{1}}
		view := &wire.NewView{Mark: markAt(4, 0, 1), Entries: []wire.Entry{{Digest: p.Digest}}}
		view.ViewHeader = wire.ViewHeader{View: 6, Policy: wire.Policy{Mode: cluster.Peacock}, Primary: 2, Proxies: wire.Range(0, 4), Base: view.Mark.Point, FirstFree: 6}
		view.ViewChanges = []wire.ViewChange{
			{Mark: Genesis()}, {Mark: view.Mark},
			{Mark: markAt(2, 0, 1), Certificates: []wire.Certificate{{Proposal: p, Signatures: sign(wire.Endorsement(p), 0, 1, 2)}}},
		}
		for i := range view.ViewChanges {
			m := &view.ViewChanges[i]
			m.View, m.Signed.Signer = view.View, wire.Replica(i)
			resign(m)
		}
		tc.lie(view)
		signView(view, pbftMembers().Shape())
		if got := NewVerifier(pbftMembers(), keys(0), window).NewView(view); got != tc.valid {
			t.Errorf("%s: valid is %v", name, got)
		}
	}
}

func signedHeader(view wire.View, by wire.Replica) *wire.ViewHeader {
	header := &wire.ViewHeader{View: view}
	header.Signature = signatureOf(header, by)
	return header
}

func TestTheLastViewThatAViewChangeNames(t *testing.T) {
	for last, valid := range map[*wire.ViewHeader]bool{signedHeader(1, 1): true, signedHeader(1, 2): false, signedHeader(2, 0): false} {
		if got := NewVerifier(members(), keys(0), window).ViewChange(&wire.ViewChange{View: 2, Mark: Genesis(), Last: last}); got != valid {
			t.Errorf("a change to view 2 after view %d: valid is %v", last.View, got)
		}
	}
}

func TestAViewChangeQuorumMeetsEveryCommitQuorumInAnHonestReplica(t *testing.T) {
	shape := members().Shape()
	subset := func(bits int) (s wire.Set) { s[0] = uint64(bits); return s }
	for chosen := range 1 << shape.Size() {
		meetsAll := true
		for other := range 1 << shape.Size() {
			votes := subset(other)
			commits := votes.Len() >= shape.LionQuorum() || votes.And(wire.Range(shape.Private, shape.Size())).Len() >= shape.ProxyQuorum()
			meetsAll = meetsAll && (!commits || votes.And(subset(chosen)).Believed(shape))
		}
		if IsViewChangeQuorum(shape, subset(chosen)) && !meetsAll {
			t.Errorf("replicas %07b count as a quorum", chosen)
		}
	}
}

// countedKeys takes any signature, and counts how often it is asked.
type countedKeys struct {
	wire.Keys
	verified int
}

func (k *countedKeys) Verify(cluster.PublicKey, []byte, wire.Signature) bool {
	k.verified++
	return true
}

func TestARepeatedSignatureIsVerifiedOnceWithinBoundedMemory(t *testing.T) {
	counted := &countedKeys{Keys: keys(0)}
	v := NewVerifier(members(), counted, window)
	for view := range wire.View(maxRemembered + 1) {
		for range 2 {
			v.header(&wire.ViewHeader{View: view})
		}
		if v.Remembered() > maxRemembered || counted.verified != int(view)+1 {
			t.Fatalf("of %d signatures %d were verified, and %d are remembered", view+1, counted.verified, v.Remembered())
		}
	}
	if v.Forget(); v.Remembered() > 0 {
		t.Error("some are never forgotten")
	}
}
