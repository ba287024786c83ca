package sim

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// knowledge is what the liars have collected in one epoch.
type knowledge struct {
	certificates map[wire.Slot][]wire.Certificate // valid ones, in the order of their views
	offers       map[wire.Slot][]*endorsedOffer
	batches      map[wire.Digest][]byte
	rivalOffers  map[place]wire.Offer // what a lying primary tells those it does not favor
	views        []*wire.NewView
	marks        []wire.Mark // valid ones
	requests     []wire.Request
	firstRequest *wire.Request
	holes        *holes // the latest view in which a primary left them
}

type endorsedOffer struct {
	wire.Proposal
	signatures []wire.Signed
}

func newKnowledge() *knowledge {
	return &knowledge{
		certificates: map[wire.Slot][]wire.Certificate{}, offers: map[wire.Slot][]*endorsedOffer{},
		batches: map[wire.Digest][]byte{}, rivalOffers: map[place]wire.Offer{},
	}
}

// remember keeps a sample of all that it is given, with more of the recent than of the old.
func remember[T any](w *World, sample []T, item T) []T {
	if len(sample) < 64 {
		return append(sample, item)
	}
	sample[w.rng.IntN(1+w.rng.IntN(len(sample)))] = item
	return sample
}

func (k *knowledge) learn(w *World, from wire.Replica, private bool, message wire.Message) {
	switch m := message.(type) {
	case *wire.Prepare:
		if k.learnOffer(from, private, m.Offer); len(m.Batch) > 0 && k.batches[m.Digest] == nil {
			k.batches[m.Digest] = m.Batch
			k.learnRequests(w, m.Batch)
		}
	case *wire.Endorse:
		k.learnOffer(from, false, wire.Offer{Proposal: m.Proposal, Signature: m.Endorsement})
	case *wire.NewView:
		k.learnView(m)
	case *wire.Forward:
		k.learnRequests(w, m.Request)
	case *wire.MarkProof:
		k.learnMark(m.Mark)
	case *wire.MarkVote:
		if private {
			k.learnMark(wire.Mark{Claim: m.Claim, Signatures: []wire.Signed{{Signer: from, Signature: m.Signature}}})
		}
	}
}

// recorded learns what a liar's own core has put together.
func (k *knowledge) recorded(fact wire.Fact) {
	switch f := fact.(type) {
	case *wire.Certificate:
		k.learnCertificate(*f)
	case *wire.Batch:
		k.batches[f.Digest] = f.Data
	case *wire.NewView:
		k.learnView(f)
	case *wire.Mark:
		k.learnMark(*f)
	}
}

func (k *knowledge) learnOffer(from wire.Replica, private bool, offer wire.Offer) {
	signed := wire.Signed{Signer: from, Signature: offer.Signature}
	if private {
		k.learnCertificate(wire.Certificate{Proposal: offer.Proposal, Signatures: []wire.Signed{signed}})
		return
	}
	known := k.offers[offer.Slot]
	i := slices.IndexFunc(known, func(o *endorsedOffer) bool { return o.Proposal == offer.Proposal })
	if i < 0 {
		k.offers[offer.Slot] = append(known, &endorsedOffer{offer.Proposal, []wire.Signed{signed}})
	} else if !slices.Contains(known[i].signatures, signed) {
		known[i].signatures = append(known[i].signatures, signed)
	}
}

func (k *knowledge) learnCertificate(cert wire.Certificate) {
	known := k.certificates[cert.Slot]
	if i, found := slices.BinarySearchFunc(known, cert.View, func(c wire.Certificate, v wire.View) int { return int(c.View - v) }); !found {
		k.certificates[cert.Slot] = slices.Insert(known, i, cert)
	}
}

func (k *knowledge) learnView(view *wire.NewView) {
	if k.header(view.View) == nil {
		k.views = append(k.views, view)
	}
}

func (k *knowledge) learnMark(mark wire.Mark) {
	if n := len(k.marks); n == 0 || mark.Slot > k.marks[n-1].Slot {
		k.marks = append(k.marks, mark)
	}
}

func (k *knowledge) learnRequests(w *World, batch []byte) {
	if requests, err := wire.ParseBatch(batch); err == nil && len(requests) > 0 {
		// Most that a private primary orders have no signature, and their replays are caught at once.
		if r := pick(w.rng, requests...); !r.Unsigned() || w.chance(0.1) {
			k.requests = remember(w, k.requests, r)
		}
		k.firstRequest = cmp.Or(k.firstRequest, &requests[0])
	}
}

func (k *knowledge) header(view wire.View) *wire.ViewHeader {
	for _, v := range slices.Backward(k.views) {
		if v.View == view {
			return &v.ViewHeader
		}
	}
	return nil
}

// supplement supplies the batches that only liars have.
func (k *knowledge) supplement(message wire.Message) wire.Message {
	if m, ok := message.(*wire.Supply); ok && m.Kind == wire.ItemBatch && len(m.Data) == 0 && k.batches[m.Digest] != nil {
		return &wire.Supply{Item: m.Item, Data: k.batches[m.Digest]}
	}
	return message
}

// replayed returns a batch of requests that clients really signed. It may be empty.
func (l liar) replayed() (batch []byte) {
	for range min(1+l.world.rng.IntN(3), len(l.requests)) {
		batch = append(batch, pick(l.world.rng, l.requests...).Encoded...)
	}
	return batch
}

func (l liar) keep(batch []byte) wire.Digest {
	digest := wire.Hash(batch)
	l.batches[digest] = batch
	return digest
}

// rival returns a digest for a slot that the liars can supply: an old proposal's, or a new one.
func (l liar) rival(n wire.Slot) wire.Digest {
	if known := l.certificates[n]; len(known) > 1 {
		return known[0].Digest
	}
	return l.keep(l.replayed())
}

// impostor signs in another's name, with its own key.
type impostor struct {
	wire.Keys
	victim cluster.PublicKey
}

func (i impostor) Public() cluster.PublicKey { return i.victim }

// neverBegun is an operation that no client ever begins.
var neverBegun = wire.AppendOperation(nil, binary.BigEndian.AppendUint64(nil, 1<<62))

// forgedRequest returns a request that would run if nobody checked its signature or its author.
func (l liar) forgedRequest() []byte {
	r, signer := wire.Request{Kind: wire.RequestApply, Body: neverBegun}, l.signer()
	for range min(len(l.requests), 8) {
		if seen := pick(l.world.rng, l.requests...); seen.Session > r.Session || seen.Session == r.Session && seen.Sequence > r.Sequence {
			r.RequestID, r.Session, r.Floor = seen.RequestID, seen.Session, seen.Floor
		}
	}
	r.Sequence += 32
	switch l.world.rng.IntN(6) {
	case 0: // in its own name
		if l.world.plan.Entries {
			l.world.asStamp(&r)
		}
	case 2:
		if signer.Keys = (impostor{l.keys, r.Author}); l.world.plan.Entries {
			l.world.asStamp(&r)
			signer.Keys = impostor{l.keys, l.members.Replicas[0].Key}
		}
	case 1:
		r.Kind, r.Body = wire.RequestReconfigure, l.takeover()
		signer.Keys = impostor{l.keys, l.members.Operators[0]}
	default:
		signer.Keys = impostor{l.keys, r.Author}
	}
	return r.Sign(signer)
}

// takeover returns a next membership that no operator ordered.
func (l liar) takeover() []byte {
	next := l.members
	next.Epoch++
	next.Timeout *= 2
	return next.Encode()
}
