package session

import "github.com/seemore-smr/seemore/internal/wire"

// Order asks the replicas to end this epoch with next. It has no reply but the epoch's end, so
// the host repeats it until then. Its sequence number is 0, which no bundle has.
func (s *Session) Order(next wire.Membership) {
	order := wire.Request{Kind: wire.RequestReconfigure, Origin: s.origin, Body: next.Encode()}
	order.Client = s.id
	s.send(s.up, &wire.Submit{Request: order.Sign(s.signer)})
}

// Learn takes a certificate from outside the membership, and reports whether it has ended this epoch.
func (s *Session) Learn(certificate *wire.EpochCertificate) bool {
	next, err := s.members.Follow(s.signer.Keys, certificate)
	if err == nil {
		s.succeed(certificate, next)
	}
	return err == nil
}
