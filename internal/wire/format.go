package wire

import (
	"errors"
	"fmt"
	"math"

	"github.com/seemore-smr/seemore/cluster"
)

// A membership of format 2 or later is that of format 1 with an extension after it. A release
// that knows only format 1 cannot read the extension, and that is meant for its replicas: they
// must not vote for an upgrade, or execute past one. Its clients must go on, though. So they get
// each epoch's certificate abridged, and the signatures are made such that they hold for both.

// ErrNewerFormat means that a membership is of a format that this release does not know.
var ErrNewerFormat = errors.New("upgrade seemore")

// extension codes what format 2 adds to a membership. A new setting goes at the end.
func (m *Membership) extension(c *codec) {
	if c.reading && len(c.buf) == 0 || !c.reading && m.Format == cluster.Format1 {
		return
	}
	number := uint8(m.Format.Number())
	u8(c, &number)
	if c.require(number > 1, "an extension of format 1"); c.reading && c.err == nil {
		if m.Format = cluster.Format(number - 1); m.Format > cluster.NewestFormat {
			c.err = fmt.Errorf("the cluster has format %v and this release knows formats up to %v: %w", m.Format, cluster.NewestFormat, ErrNewerFormat)
			c.buf = nil
		}
	}
	c.format(&m.Founding.Format)
	list(c, &m.Founding.Private, cluster.MaxReplicas, keyFields)
	list(c, &m.Founding.Operators, maxKeys, keyFields)
	list(c, &m.Founding.Clients, maxKeys, keyFields)
	list(c, &m.Labels, 2*maxKeys, func(l *cluster.Label, c *codec) {
		keyFields(&l.Key, c)
		c.text(&l.Name, cluster.MaxNameBytes)
		c.text(&l.User, cluster.MaxUserBytes)
	})
	c.flag(&m.LocalCommit)
}

// format codes a format as its number.
func (c *codec) format(f *cluster.Format) {
	number := uint8(f.Number())
	if enum(c, &number, 1, math.MaxUint8); c.reading && c.err == nil {
		*f = cluster.Format(number - 1)
	}
}

// splitMembership returns an encoded membership's part of format 1, and its extension.
// Bytes that are no membership have no extension.
func splitMembership(data []byte) (first, extension []byte) {
	if len(data) == 0 {
		return data, nil
	}
	c := codec{buf: data, reading: true}
	if new(Membership).firstFields(&c); c.err != nil {
		return data, nil
	}
	end := len(data) - len(c.buf)
	return data[:end:end], data[end:]
}

func hasExtension(membership []byte) bool {
	_, extension := splitMembership(membership)
	return len(extension) > 0
}

// Abridged returns the membership as the holder of a client key knows it.
func (m Membership) Abridged() Membership { return Membership{m.Config.Abridged(), m.Auto} }

// abridgedSize is the size that marks a claim as abridged. No snapshot is that large.
const abridgedSize = math.MaxUint64

// abridged returns the claim that a signature on m covers. If m names a membership with an
// extension, that moves into the state's digest with the size and any base, where no client looks.
// So to a client every certificate is a checkpoint, as the first release requires.
func (m Claim) abridged() Claim {
	first, extension := splitMembership(m.Next)
	if len(extension) == 0 {
		return m
	}
	c := codec{buf: []byte("SeeMoRe abridged claim")}
	m.State.fields(&c)
	u64(&c, &m.SizeBytes)
	if m.IsEndMark() {
		m.Base.fields(&c)
	}
	m.State, m.SizeBytes, m.Next, m.Base = Hash(append(c.buf, extension...)), abridgedSize, first, Snapshot{}
	return m
}

// Abridged returns the certificate as a client gets it. Its signatures still hold.
func (m *EpochCertificate) Abridged() *EpochCertificate {
	return &EpochCertificate{Mark{m.abridged(), m.Signatures}}
}

// IsAbridged reports whether the certificate hides a part of the next membership. A replica that
// followed it would run in another format than its peers.
func (m *EpochCertificate) IsAbridged() bool { return m.SizeBytes == abridgedSize }

// ErrAbridged refuses an abridged certificate to all but clients.
var ErrAbridged = errors.New("the epoch's certificate is abridged, which will do only for a client")

// fields is Mark's, but takes an abridged claim. No other message does, or a liar could pass off
// an honest replica's signature as one on another state.
func (m *EpochCertificate) fields(c *codec) {
	m.anyFields(c)
	c.signatures(&m.Signatures)
}

// extendedOrder is the kind, on the wire only, of an order whose membership has an extension. A
// release that knows only format 1 cannot read a batch that holds one. So its replica stops
// before the upgrade's slot, where it would otherwise take the order for a void one and go on.
const extendedOrder RequestKind = 7

// kindField codes a request's kind, and returns what is on the wire.
func (r *Request) kindField(c *codec) RequestKind {
	kind := r.wireKind()
	if enum(c, &kind, RequestRegister, RequestStamp); c.reading {
		if r.Kind = kind; kind == extendedOrder {
			r.Kind = RequestReconfigure
		}
	}
	return kind
}

func (r *Request) wireKind() RequestKind {
	if r.Kind == RequestReconfigure && hasExtension(r.Body) {
		return extendedOrder
	}
	return r.Kind
}

// Genesis returns as much of a cluster's first membership as every later one tells.
func Genesis(first cluster.Founding) Membership {
	if first.Format == cluster.Format1 {
		return Membership{}
	}
	m := Membership{Config: cluster.Config{Mode: cluster.Lion, Format: first.Format, Operators: first.Operators, Clients: first.Clients, Labels: first.Labels()}}
	for _, key := range first.Private {
		m.Replicas = append(m.Replicas, cluster.Replica{Trust: cluster.Private, Key: key})
	}
	return m
}

// ReadMembership reads a membership without asking whether a cluster could run with it.
func ReadMembership(data []byte) (m Membership, err error) {
	err = decode(data, &m)
	return m, err
}

// NeedsFormat2 reports whether a request is of a kind that the first release cannot read.
func (r Request) NeedsFormat2() bool { return r.wireKind() >= extendedOrder }
