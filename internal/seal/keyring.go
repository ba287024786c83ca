// Package seal encrypts what leaves the private cloud of a sealed cluster.
//
// Data keys come in generations, one for each membership. A wrapped keyring travels with the
// membership, and opens only with the key of one of its private replicas or the recovery key.
// docs/internals/formats.md draws the layouts.
package seal

import (
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/crypto/nacl/box"
)

const (
	version       = 1
	secretBytes   = 32
	envelopeBytes = secretBytes + box.AnonymousOverhead
)

// Errors to test for with errors.Is.
var (
	// ErrWrongKey means that the keyring was not wrapped for this key.
	ErrWrongKey = errors.New("this key does not open the cluster's keyring")
	// ErrUnreadable means that ciphertext was altered, cut short, or sealed under an unknown key.
	ErrUnreadable = errors.New("sealed data does not decrypt")
	// ErrNewerFormat means that a later release sealed the data.
	ErrNewerFormat = errors.New("sealed in a newer format")
)

// Generation numbers the data keys, from 1.
type Generation uint32

// Keyring holds every data key up to the current one. It is safe for concurrent use.
type Keyring struct {
	cluster [16]byte

	mu          sync.RWMutex
	generations []generation
}

// generation has a key for each use, so that no two uses can share a nonce.
type generation struct {
	secret                    []byte
	requests, chunks, earlier cipher.AEAD
	nonceKey                  []byte
}

// NewKeyring returns an empty keyring for a cluster.
func NewKeyring(cluster [16]byte) *Keyring { return &Keyring{cluster: cluster} }

func (k *Keyring) derive(secret []byte) (g generation, err error) {
	keys, err := hkdf.Key(sha256.New, secret, k.cluster[:], "SeeMoRe seal 1", 4*chacha20poly1305.KeySize)
	if err != nil {
		return generation{}, err
	}
	parts := slices.Collect(slices.Chunk(keys, chacha20poly1305.KeySize))
	g.secret, g.nonceKey = secret, parts[3]
	for i, aead := range []*cipher.AEAD{&g.requests, &g.chunks, &g.earlier} {
		if *aead, err = chacha20poly1305.NewX(parts[i]); err != nil {
			return generation{}, err
		}
	}
	return g, nil
}

// Current returns the latest generation, or 0 for an empty keyring.
func (k *Keyring) Current() Generation {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return Generation(len(k.generations))
}

func (k *Keyring) generation(n Generation) (generation, error) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if n == 0 || int64(n) > int64(len(k.generations)) {
		return generation{}, fmt.Errorf("%w: no key of generation %d", ErrUnreadable, n)
	}
	return k.generations[n-1], nil
}

// Rotate draws the key that follows the current one, and wraps it and all before it for the
// holders of these Ed25519 keys. The keyring itself changes only when it loads the result.
func (k *Keyring) Rotate(recipients [][32]byte, random io.Reader) (wrapped []byte, err error) {
	if len(recipients) == 0 || len(recipients) > 255 {
		return nil, fmt.Errorf("a keyring cannot have %d holders", len(recipients))
	}
	secret := make([]byte, secretBytes)
	if _, err := io.ReadFull(random, secret); err != nil {
		return nil, err
	}
	wrapped = []byte{version, byte(len(recipients))}
	for _, recipient := range recipients {
		if wrapped, err = AppendBox(wrapped, secret, recipient, random); err != nil {
			return nil, err
		}
	}
	fresh, err := k.derive(secret)
	if err != nil {
		return nil, err
	}
	k.mu.RLock()
	defer k.mu.RUnlock()
	var old []byte
	for _, g := range k.generations {
		old = append(old, g.secret...)
	}
	// This key encrypts nothing else, so its nonce can be fixed.
	return fresh.earlier.Seal(wrapped, make([]byte, chacha20poly1305.NonceSizeX), old, slices.Clone(wrapped)), nil
}

// Load opens a wrapped keyring. It must continue the keys that are already loaded.
func (k *Keyring) Load(wrapped []byte, key ed25519.PrivateKey) error {
	secrets, err := k.unwrap(wrapped, key)
	if err != nil {
		return err
	}
	return k.add(secrets)
}

// Secret returns the current key of a keyring that is not empty. It opens the wrapped keyring that it came in.
func (k *Keyring) Secret() []byte {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return slices.Clone(k.generations[len(k.generations)-1].secret)
}

// LoadWithSecret is Load for one who is no holder, but was given the keyring's Secret.
func (k *Keyring) LoadWithSecret(wrapped, secret []byte) error {
	head, err := headOf(wrapped)
	if err != nil {
		return err
	}
	secrets, err := k.secretsUpTo(secret, wrapped, head)
	if err != nil {
		return err
	}
	return k.add(secrets)
}

func (k *Keyring) add(secrets [][]byte) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	for i, secret := range secrets {
		if i < len(k.generations) {
			if !slices.Equal(k.generations[i].secret, secret) {
				return fmt.Errorf("the keyring has another key for generation %d", i+1)
			}
			continue
		}
		g, err := k.derive(secret)
		if err != nil {
			return err
		}
		k.generations = append(k.generations, g)
	}
	return nil
}

// headOf returns a wrapped keyring up to the end of its envelopes.
func headOf(wrapped []byte) ([]byte, error) {
	if len(wrapped) > 0 && wrapped[0] > version {
		return nil, fmt.Errorf("the keyring is %w", ErrNewerFormat)
	}
	if len(wrapped) < 2 || len(wrapped) < 2+int(wrapped[1])*envelopeBytes {
		return nil, fmt.Errorf("%w: the keyring is cut short", ErrUnreadable)
	}
	return wrapped[:2+int(wrapped[1])*envelopeBytes], nil
}

func (k *Keyring) unwrap(wrapped []byte, key ed25519.PrivateKey) (secrets [][]byte, err error) {
	head, err := headOf(wrapped)
	if err != nil {
		return nil, err
	}
	for envelope := range slices.Chunk(head[2:], envelopeBytes) {
		if secret, ours := OpenBox(envelope, key); ours {
			return k.secretsUpTo(secret, wrapped, head)
		}
	}
	return nil, ErrWrongKey
}

func (k *Keyring) secretsUpTo(secret, wrapped, head []byte) ([][]byte, error) {
	latest, err := k.derive(secret)
	if err != nil {
		return nil, err
	}
	old, err := latest.earlier.Open(nil, make([]byte, chacha20poly1305.NonceSizeX), wrapped[len(head):], head)
	if err != nil || len(old)%secretBytes != 0 {
		return nil, fmt.Errorf("%w: the keyring is damaged, or another cluster's", ErrUnreadable)
	}
	return append(slices.Collect(slices.Chunk(old, secretBytes)), secret), nil
}
