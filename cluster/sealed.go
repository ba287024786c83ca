package cluster

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/internal/seal"
)

const (
	recoveryName   = "recovery.key"
	clusterPEMType = "SEEMORE CLUSTER"
)

// seal gives a new cluster its first data key, and returns the recovery key.
func (c *Config) seal() (recovery ed25519.PrivateKey, err error) {
	recovery = ed25519.NewKeyFromSeed(randomBytes(ed25519.SeedSize))
	c.Sealed, c.Recovery = true, publicKey(recovery)
	holders := [][32]byte{c.Recovery}
	for _, r := range c.Replicas {
		if r.Trust == Private {
			holders = append(holders, r.Key)
		}
	}
	c.Keyring, err = seal.NewKeyring(c.ID).Rotate(holders, rand.Reader)
	return recovery, err
}

func (c Config) checkSealing() error {
	hasRecovery, hasKeyring := c.Recovery != PublicKey{}, len(c.Keyring) > 0
	switch {
	case !c.Sealed && (hasRecovery || hasKeyring):
		return errors.New("the cluster has a recovery key or a keyring, but does not say that it is sealed")
	case !c.Sealed:
		return nil
	case c.Shape().Private == 0:
		return errors.New("a sealed cluster needs a private replica, since only those can read the data")
	case !hasRecovery || !hasKeyring:
		return errors.New("the cluster is sealed, but its recovery key or its keyring is missing")
	}
	return nil
}

// base64Text is bytes as the cluster file has them.
type base64Text []byte

func (b *base64Text) UnmarshalText(text []byte) (err error) {
	if *b, err = base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(text)); err != nil {
		return errors.New("the keyring is damaged: it is not base64")
	}
	return nil
}

func formatSealing(b *bytes.Buffer, c Config) {
	if c.Sealed {
		fmt.Fprintf(b, "\n# Public replicas get only ciphertext. The keyring opens only with a private\n"+
			"# replica's key or the recovery key.\nsealed = true\nrecovery = \"%v\"\nkeyring = %q\n",
			c.Recovery, base64.StdEncoding.EncodeToString(c.Keyring))
	}
}

// formatRecovery adds the first cluster file to the key. All that public replicas claim about
// the cluster can be checked from there.
func formatRecovery(c Config, key ed25519.PrivateKey) ([]byte, error) {
	keyFile, err := formatKey(key)
	if err != nil {
		return nil, err
	}
	head := fmt.Appendf(nil, "The recovery file of SeeMoRe cluster %v.\nIt decrypts all of the cluster's data. Keep it safe, and away from the private site.\n\n", c.ID)
	return bytes.Join([][]byte{head, keyFile, pem.EncodeToMemory(&pem.Block{Type: clusterPEMType, Bytes: formatFile(c)})}, nil), nil
}

// ReadRecovery reads a sealed cluster's recovery file: the cluster as Init made it, and the key
// that opens the keyring of every epoch.
func ReadRecovery(path string) (Config, ed25519.PrivateKey, error) {
	key, err := readKey(path)
	if err != nil {
		return Config{}, nil, err
	}
	data, err := readSmallFile(path)
	if err == nil {
		data, err = toUTF8(data)
	}
	if err != nil {
		return Config{}, nil, err
	}
	_, rest := pem.Decode(data)
	block, _ := pem.Decode(rest)
	if block == nil || block.Type != clusterPEMType {
		return Config{}, nil, fmt.Errorf("%s is not a recovery file, or is cut short: init --sealed writes one as %s", path, recoveryName)
	}
	cfg, _, err := parseFile(block.Bytes)
	if err != nil {
		return Config{}, nil, fmt.Errorf("the cluster in %s: %w", path, err)
	}
	if cfg.Recovery != publicKey(key) {
		return Config{}, nil, fmt.Errorf("%s is damaged: its key is not its cluster's recovery key", path)
	}
	return cfg, key, nil
}
