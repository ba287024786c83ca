package login

import (
	"crypto/ed25519"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

// DefaultTokenTTL is etcd's.
const DefaultTokenTTL = 5 * time.Minute

// maxKnownTokens bounds the tokens that a replica remembers. Past it, those that were used
// longest ago are forgotten: they cost a signature check again, and end on time.
const maxKnownTokens = 1 << 16

// Tokens issues and checks the tokens of one private replica. It is safe for concurrent use.
//
// A token is a JSON Web Token, signed with the key of the private replica that checked the
// password. Every private replica knows the others' public keys, so the token works on all of
// them, nothing is stored, and it ends when its signer is retired. Nothing else that the key signs
// begins as a token does, with its header in base64.
//
// Unless its life is fixed, each use extends it on the replica that sees it, as with etcd's simple tokens.
type Tokens struct {
	key      ed25519.PrivateKey
	audience string
	ttl      time.Duration
	fixed    bool

	mu    sync.RWMutex
	known map[string]*knownToken
}

type claims struct {
	jwt.RegisteredClaims
	// These two have the names that etcd gives them.
	User  string `json:"username"`
	Login uint64 `json:"revision"`
}

// Claim is what a token says. The zero value is that of a bad one.
type Claim struct {
	identity auth.Identity
	signer   cluster.PublicKey
}

// In returns whom the token stands for in a membership. Whether the user's password has changed
// since is for auth.State to say, where the request is executed.
func (c Claim) In(members *cluster.Config) auth.Identity {
	if c.identity.Proof != auth.ByToken || !isPrivate(members, c.signer) {
		return auth.Identity{Proof: auth.ByBadToken}
	}
	return c.identity
}

type knownToken struct {
	Claim
	// until is when the token ends here, in Unix nanoseconds.
	until atomic.Int64
}

// NewTokens returns the tokens of the replica that has key.
func NewTokens(id cluster.ID, key ed25519.PrivateKey, ttl time.Duration, fixed bool) *Tokens {
	return &Tokens{key: key, audience: id.String(), ttl: ttl, fixed: fixed, known: map[string]*knownToken{}}
}

// Issue returns a token for a user whose password was right at a revision.
func (t *Tokens) Issue(user string, revision uint64) (string, error) {
	return jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims{
		User: user, Login: revision,
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer: cluster.PublicKey(t.key[ed25519.SeedSize:]).String(), Audience: jwt.ClaimStrings{t.audience},
			// The claim is cut to whole seconds, and must not come early.
			ExpiresAt: jwt.NewNumericDate(time.Now().Add(t.ttl + time.Second)),
		},
	}).SignedString(t.key)
}

// Read checks a token's signature and its age.
func (t *Tokens) Read(token string, members *cluster.Config) Claim {
	t.mu.RLock()
	known := t.known[token]
	t.mu.RUnlock()
	if known == nil {
		known = t.verify(token, members)
	}
	now := time.Now().UnixNano()
	if known == nil || now >= known.until.Load() {
		return Claim{}
	}
	// Writing only now and then keeps the callers that share a token off one cache line.
	if until := now + int64(t.ttl); !t.fixed && until-known.until.Load() > int64(t.ttl/100) {
		known.until.Store(until)
	}
	return known.Claim
}

func isPrivate(members *cluster.Config, key cluster.PublicKey) bool {
	return slices.ContainsFunc(members.Replicas, func(r cluster.Replica) bool { return r.Trust == cluster.Private && r.Key == key })
}

func (t *Tokens) verify(token string, members *cluster.Config) *knownToken {
	var c claims
	known := new(knownToken)
	_, err := jwt.ParseWithClaims(token, &c, func(*jwt.Token) (any, error) {
		if known.signer.UnmarshalText([]byte(c.Issuer)) != nil || !isPrivate(members, known.signer) {
			return nil, errors.New("the signer is not a private replica")
		}
		return ed25519.PublicKey(known.signer[:]), nil
	}, jwt.WithValidMethods([]string{jwt.SigningMethodEdDSA.Alg()}), jwt.WithAudience(t.audience),
		jwt.WithExpirationRequired(), jwt.WithStrictDecoding())
	if err != nil {
		return nil
	}
	known.identity = auth.Identity{Proof: auth.ByToken, User: c.User, Login: c.Login}
	known.until.Store(c.ExpiresAt.UnixNano())

	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.known) >= maxKnownTokens {
		t.forgetHalf()
	}
	t.known[token] = known
	return known
}

func (t *Tokens) forgetHalf() {
	ends := make([]int64, 0, len(t.known))
	for _, known := range t.known {
		ends = append(ends, known.until.Load())
	}
	slices.Sort(ends)
	for token, known := range t.known {
		if known.until.Load() <= ends[len(ends)/2] {
			delete(t.known, token)
		}
	}
}
