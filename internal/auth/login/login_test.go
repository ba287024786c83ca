package login

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
)

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
}
func public(n byte) cluster.PublicKey { return cluster.PublicKey(keyOf(n)[ed25519.SeedSize:]) }

// The keys of testMembers.
const (
	private0 = iota
	private1
	publicReplica
	client
	operator
	newcomer
)

func testMembers() cluster.Config {
	return cluster.Config{
		ID: cluster.ID{1}, Epoch: 1, Clients: []cluster.PublicKey{public(client)}, Operators: []cluster.PublicKey{public(operator)},
		Replicas: []cluster.Replica{
			{Trust: cluster.Private, Key: public(private0)}, {Trust: cluster.Private, Key: public(private1)}, {Trust: cluster.Public, Key: public(publicReplica)},
		},
	}
}

func TestTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		members := testMembers()
		at := func(key byte) *Tokens { return NewTokens(members.ID, keyOf(key), time.Minute, false) }
		token, other := ok(at(private0).Issue("u", 7)), at(private1)
		valid := func(tokens *Tokens, token string) bool {
			return tokens.Read(token, &members).In(&members) == auth.Identity{Proof: auth.ByToken, User: "u", Login: 7}
		}
		parts, rootParts := strings.Split(token, "."), strings.Split(ok(at(private0).Issue("root", 7)), ".")
		var payload claims
		_, _, _ = jwt.NewParser().ParseUnverified(token, &payload)
		signer := public(private0)
		for name, forged := range map[string]string{
			"by a public replica":     ok(at(publicReplica).Issue("u", 7)),
			"by a client":             ok(at(client).Issue("u", 7)),
			"of another cluster":      ok(NewTokens(cluster.ID{2}, keyOf(private0), time.Minute, false).Issue("u", 7)),
			"with another name":       parts[0] + "." + rootParts[1] + "." + parts[2],
			"unsigned":                ok(jwt.NewWithClaims(jwt.SigningMethodNone, payload).SignedString(jwt.UnsafeAllowNoneSignatureType)),
			"keyed with a public key": ok(jwt.NewWithClaims(jwt.SigningMethodHS256, payload).SignedString(signer[:])),
			"empty":                   "",
		} {
			if id := other.Read(forged, &members).In(&members); id.Proof != auth.ByBadToken {
				t.Errorf("a token %s stands for %+v", name, id)
			}
		}

		fixed := NewTokens(members.ID, keyOf(private1), time.Minute, true)
		for round := range 5 {
			if valid(fixed, token) != (round < 2) {
				t.Errorf("a token with a fixed life, in round %d", round)
			}
			if !valid(other, token) {
				t.Fatal("a token in use has ended")
			}
			time.Sleep(50 * time.Second)
		}
		if valid(at(private1), token) {
			t.Error("an old token is valid where it was never used")
		}
		if time.Sleep(11 * time.Second); valid(other, token) {
			t.Error("a token outlives a minute without use")
		}

		token = ok(at(private0).Issue("u", 7))
		before := valid(other, token)
		if members.Replicas[0].Key = public(newcomer); !before || valid(other, token) {
			t.Error("a token must end when its signer is retired")
		}
	})
}

func TestGuessesAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := NewHasher(MinCost)
		hash := ok(h.Hash(t.Context(), "here", "right"))
		try := func(address, user, password string) error { return h.Check(t.Context(), address, user, hash, password) }

		var callers sync.WaitGroup
		for range 500 {
			callers.Go(func() {
				if err := try("here", "u", "right"); err != nil {
					t.Errorf("the right password among many: %v", err)
				}
			})
		}
		callers.Wait()

		answers := make(chan error, 100)
		for range cap(answers) {
			callers.Go(func() { answers <- try("here", "u", "wrong") })
		}
		callers.Wait()
		close(answers)
		answered := 0
		for err := range answers {
			if !errors.Is(err, ErrTooManyLogins) {
				answered++
			}
		}
		if answered != failureBurst {
			t.Errorf("%d guesses were answered", answered)
		}
		if err := try("here", "u", "right"); !errors.Is(err, ErrTooManyLogins) {
			t.Errorf("a guess past the limit that happens to be right: %v", err)
		}
		if err := errors.Join(try("there", "u", "right"), try("here", "v", "right")); err != nil {
			t.Errorf("another address, or another user: %v", err)
		}
		time.Sleep(failureInterval)
		if err := try("here", "u", "right"); err != nil {
			t.Errorf("after a pause: %v", err)
		}
		if err := h.Check(t.Context(), "here", "w", nil, ""); !errors.Is(err, ErrWrongPassword) {
			t.Errorf("a user without a hash: %v", err)
		}
	})
}

func TestAnAbandonedGuessCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := NewHasher(MinCost)
		hash := ok(h.Hash(t.Context(), "here", "right"))
		for range cap(h.slots) {
			h.slots <- struct{}{}
		}
		var err error
		for range failureBurst + 1 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			err = h.Check(ctx, "here", "u", hash, "wrong")
			cancel()
		}
		if !errors.Is(err, ErrTooManyLogins) {
			t.Fatal(err)
		}
	})
}

func TestAFullQueueStillAdmitsAnotherAddress(t *testing.T) {
	h := NewHasher(MinCost)
	for flooder := range maxWaiting / maxWaitingPerAddress {
		for range maxWaitingPerAddress + 1 {
			h.enter(string(rune(flooder)))
		}
	}
	if h.total != maxWaiting || !h.enter("another") {
		t.Errorf("%d wait, and another address is refused", h.total)
	}
}
