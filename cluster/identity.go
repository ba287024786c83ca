package cluster

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// ID names a cluster. Every signature covers it, so no message of one cluster
// is valid in another. Its text form is hexadecimal.
type ID [16]byte

// String returns the id in hexadecimal.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText returns the id in hexadecimal.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads 32 hexadecimal digits.
func (id *ID) UnmarshalText(text []byte) error { return decodeHex(id[:], text, "a cluster id") }

// PublicKey is an Ed25519 public key. Its text form is hexadecimal.
type PublicKey [32]byte

// String returns the key in hexadecimal.
func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// MarshalText returns the key in hexadecimal.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads 64 hexadecimal digits.
func (k *PublicKey) UnmarshalText(text []byte) error { return decodeHex(k[:], text, "a public key") }

func decodeHex(dst, text []byte, what string) error {
	b, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(b) != len(dst) {
		return fmt.Errorf("%.80q is not %s, which is %d hexadecimal digits", text, what, 2*len(dst))
	}
	copy(dst, b)
	return nil
}

// Trust says which cloud a replica is in. The zero value is neither, so that
// nothing is trusted by omission.
type Trust uint8

const (
	// Private replicas may crash but never lie.
	Private Trust = iota + 1
	// Public replicas may do anything.
	Public
)

// String returns "private" or "public".
func (t Trust) String() string {
	switch t {
	case Private:
		return "private"
	case Public:
		return "public"
	}
	return "unknown"
}

// MarshalText returns "private" or "public".
func (t Trust) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads "private" or "public", in any letter case.
func (t *Trust) UnmarshalText(text []byte) error {
	for _, known := range []Trust{Private, Public} {
		if strings.EqualFold(strings.TrimSpace(string(text)), known.String()) {
			*t = known
			return nil
		}
	}
	return fmt.Errorf("unknown trust %.80q: a replica is private or public", text)
}

// Role is what the holder of a key may do.
type Role uint8

const (
	// RoleReplica takes part in the protocol.
	RoleReplica Role = iota + 1
	// RoleClient reads and writes.
	RoleClient
	// RoleOperator does what a client does, and also switches modes.
	RoleOperator
)

// String returns "replica", "client" or "operator".
func (r Role) String() string {
	switch r {
	case RoleReplica:
		return "replica"
	case RoleClient:
		return "client"
	case RoleOperator:
		return "operator"
	}
	return "unknown"
}
