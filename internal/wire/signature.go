package wire

import (
	"crypto/ed25519"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"

	"github.com/seemore-smr/seemore/cluster"
)

// Signature is an Ed25519 signature.
type Signature [ed25519.SignatureSize]byte

func (s *Signature) fields(c *codec) { c.fixed(s[:]) }

// Signed is a replica's signature.
type Signed struct {
	Signer    Replica
	Signature Signature
}

func (s *Signed) fields(c *codec) {
	s.Signer.fields(c)
	s.Signature.fields(c)
}

func (c *codec) signatures(v *[]Signed) { list(c, v, cluster.MaxReplicas, (*Signed).fields) }

// Keys signs with one private key and verifies under any public one.
type Keys interface {
	Public() cluster.PublicKey
	Sign(message []byte) Signature
	Verify(key cluster.PublicKey, message []byte, signature Signature) bool
}

// Ed25519 implements Keys.
type Ed25519 ed25519.PrivateKey

// Public returns the public half of the key.
func (k Ed25519) Public() cluster.PublicKey {
	if k == nil { // keys that only verify
		return cluster.PublicKey{}
	}
	return cluster.PublicKey(k[ed25519.SeedSize:])
}

// Sign signs a message.
func (k Ed25519) Sign(message []byte) Signature {
	return Signature(ed25519.Sign(ed25519.PrivateKey(k), message))
}

// The verifier takes half the standard library's time, and is set to accept exactly what that does:
// replicas that differed on a liar's odd signature would accuse each other. It sees no secret.
var (
	verifier = cache.NewVerifier(cache.NewLRUCache(2 * cluster.MaxReplicas))
	asStdlib = &voi.Options{Verify: voi.VerifyOptionsStdLib}
)

// Verify reports whether the holder of key signed the message.
func (Ed25519) Verify(key cluster.PublicKey, message []byte, signature Signature) bool {
	return verifier.VerifyWithOptions(key[:], message, signature[:], asStdlib)
}

// Statement is something that can be signed.
type Statement interface {
	// statement writes the kind, then what the signature vouches for.
	statement(*codec)
}

// The kinds of statement. No signature for one is valid for another.
const (
	statesRequest byte = iota + 1
	statesPrepare
	statesEndorsement
	statesStartViewChange
	statesViewChange
	statesNewView
	statesMark
)

// Signer binds signatures to a cluster and an epoch.
type Signer struct {
	Keys    Keys
	Cluster cluster.ID
	Epoch   uint64
	// AllTrusted says that there is no public replica. Nobody then passes on a request or a
	// PREPARE who could have forged it, so these go unsigned.
	AllTrusted bool
}

// NewSigner returns the signer for a membership.
func NewSigner(keys Keys, config cluster.Config) Signer {
	return Signer{Keys: keys, Cluster: config.ID, Epoch: config.Epoch, AllTrusted: config.Shape().Public == 0}
}

const signingDomain = "SeeMoRe signature 1"

// Message returns the bytes that a signature on s covers.
func (n Signer) Message(s Statement) []byte {
	c := codec{buf: append(make([]byte, 0, 160), signingDomain...)}
	c.fixed(n.Cluster[:])
	u64(&c, &n.Epoch)
	s.statement(&c)
	return c.buf
}

// Sign signs a statement.
func (n Signer) Sign(s Statement) Signature {
	if n.waives(s) {
		return Signature{}
	}
	return n.Keys.Sign(n.Message(s))
}

// Verify reports whether the holder of key signed s for this cluster and epoch.
func (n Signer) Verify(key cluster.PublicKey, s Statement, signature Signature) bool {
	return n.waives(s) || n.Keys.Verify(key, n.Message(s), signature)
}

func (n Signer) waives(s Statement) bool {
	switch s.(type) {
	case requestStatement, TrustedPrepare:
		return n.AllTrusted
	default:
		return false
	}
}
