package sim

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// keyring makes keys. Most seeds use a hash in place of Ed25519, which is a hundred times faster.
// It is as good here, because simulated liars sign only with their own keys.
type keyring struct {
	real     bool
	made     uint64
	verdicts map[string]bool
}

func newKeyring(realSignatures bool) keyring {
	return keyring{real: realSignatures, verdicts: map[string]bool{}}
}

func (k *keyring) make() wire.Keys {
	k.made++
	seed := sha256.Sum256(binary.BigEndian.AppendUint64(nil, k.made))
	if k.real {
		return realKeys{wire.Ed25519(ed25519.NewKeyFromSeed(seed[:])), k.verdicts}
	}
	return hashKeys(seed)
}

// realKeys verifies each signature once for all replicas.
type realKeys struct {
	wire.Ed25519
	verdicts map[string]bool
}

func (k realKeys) Verify(key cluster.PublicKey, message []byte, signature wire.Signature) bool {
	question := string(key[:]) + string(signature[:]) + string(message)
	valid, known := k.verdicts[question]
	if !known {
		valid = k.Ed25519.Verify(key, message, signature)
		k.verdicts[question] = valid
	}
	return valid
}

type hashKeys cluster.PublicKey

func (k hashKeys) Public() cluster.PublicKey { return cluster.PublicKey(k) }

func (k hashKeys) Sign(message []byte) (signature wire.Signature) {
	digest := sha256.Sum256(message)
	copy(signature[:], k[:])
	copy(signature[len(k):], digest[:])
	return signature
}

func (hashKeys) Verify(key cluster.PublicKey, message []byte, signature wire.Signature) bool {
	return hashKeys(key).Sign(message) == signature
}
