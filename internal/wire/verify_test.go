package wire

import (
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/edwards25519"

	"github.com/seemore-smr/seemore/cluster"
)

// Implementations of Ed25519 differ on keys and signatures with a part of small order, and on
// second encodings. A liar chooses both, so all releases must judge them alike.
func TestVerifyAgreesWithTheStandardLibrary(t *testing.T) {
	const seed = 1
	t.Logf("seed %d", seed)
	random := rand.NewChaCha8([32]byte{seed})
	scalar := func() *edwards25519.Scalar {
		var wide [64]byte
		_, _ = random.Read(wide[:])
		s, _ := new(edwards25519.Scalar).SetUniformBytes(wide[:])
		return s
	}
	orderEight, _ := hex.DecodeString("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a")
	generator, err := new(edwards25519.Point).SetBytes(orderEight)
	if err != nil {
		t.Fatal(err)
	}
	type share struct {
		secret  *edwards25519.Scalar
		encoded []byte
	}
	var shares []share
	small := edwards25519.NewIdentityPoint()
	for range 8 {
		secret := scalar()
		mixed := new(edwards25519.Point).ScalarBaseMult(secret)
		flipped := small.Bytes()
		flipped[31] ^= 0x80
		shares = append(shares, share{secret, mixed.Add(mixed, small).Bytes()},
			share{edwards25519.NewScalar(), small.Bytes()}, share{edwards25519.NewScalar(), flipped})
		small.Add(small, generator)
	}
	for _, low := range []byte{0xed, 0xee} { // y = 0 and y = 1, plus the prime
		shares = append(shares, share{edwards25519.NewScalar(), slices.Concat([]byte{low}, slices.Repeat([]byte{0xff}, 30), []byte{0x7f})})
	}

	verdicts := map[bool]int{}
	for _, key := range shares {
		for _, nonce := range shares {
			message := scalar().Bytes()
			hash := sha512.Sum512(slices.Concat(nonce.encoded, key.encoded, message))
			s, _ := new(edwards25519.Scalar).SetUniformBytes(hash[:])
			signature := Signature(slices.Concat(nonce.encoded, s.MultiplyAdd(s, key.secret, nonce.secret).Bytes()))
			for _, signature := range []Signature{signature, plusOrder(signature)} {
				want := ed25519.Verify(key.encoded, message, signature[:])
				if got := Ed25519(nil).Verify(cluster.PublicKey(key.encoded), message, signature); got != want {
					t.Errorf("key %x, signature %x: got %v, want %v", key.encoded, signature, got, want)
				}
				verdicts[want]++
			}
		}
	}
	if verdicts[true] < 50 || verdicts[false] < 50 {
		t.Fatalf("the cases are one-sided: %v", verdicts)
	}
}

// plusOrder gives a signature's scalar its second encoding.
func plusOrder(signature Signature) Signature {
	one, _ := new(edwards25519.Scalar).SetCanonicalBytes(append([]byte{1}, make([]byte, 31)...))
	carry := 1
	for i, b := range one.Negate(one).Bytes() {
		carry += int(b) + int(signature[32+i])
		signature[32+i], carry = byte(carry), carry>>8
	}
	return signature
}
