package seal

import (
	"crypto/ed25519"
	"crypto/sha512"
	"fmt"
	"io"

	"filippo.io/edwards25519"
	"golang.org/x/crypto/nacl/box"
)

// AppendBox appends a message that only the holder of an Ed25519 key can open. It does not say who wrote it.
func AppendBox(out, message []byte, recipient [32]byte, random io.Reader) ([]byte, error) {
	point, err := new(edwards25519.Point).SetBytes(recipient[:])
	if err != nil {
		return nil, fmt.Errorf("key %x is not an Ed25519 public key", recipient)
	}
	return box.SealAnonymous(out, message, (*[32]byte)(point.BytesMontgomery()), random)
}

// OpenBox undoes AppendBox, and reports whether the box was whole and for this key.
func OpenBox(sealed []byte, key ed25519.PrivateKey) (message []byte, ok bool) {
	point, err := new(edwards25519.Point).SetBytes(key[ed25519.SeedSize:])
	if err != nil {
		return nil, false
	}
	scalar := sha512.Sum512(key.Seed()) // as Ed25519 derives it
	return box.OpenAnonymous(nil, sealed, (*[32]byte)(point.BytesMontgomery()), (*[32]byte)(scalar[:32]))
}
