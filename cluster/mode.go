package cluster

import (
	"fmt"
	"strings"
)

// Mode says who proposes and who votes. The zero value is no mode.
type Mode uint8

const (
	// Lion has a private primary, and every replica votes.
	Lion Mode = iota + 1
	// Dog has a private primary, and public proxies vote among themselves.
	Dog
	// Peacock has a public primary, and public proxies run PBFT.
	Peacock
)

// ParseMode reads "lion", "dog" or "peacock", in any letter case.
func ParseMode(s string) (Mode, error) {
	for m := Lion; m <= Peacock; m++ {
		if strings.EqualFold(strings.TrimSpace(s), m.String()) {
			return m, nil
		}
	}
	return 0, fmt.Errorf("unknown mode %q: the modes are lion, dog and peacock", s)
}

// String returns the mode's name in lower case.
func (m Mode) String() string {
	switch m {
	case 0:
		return "none"
	case Lion:
		return "lion"
	case Dog:
		return "dog"
	case Peacock:
		return "peacock"
	}
	return fmt.Sprintf("mode(%d)", uint8(m))
}

// MarshalText returns the mode's name. No mode, or an unknown one, is empty
// text, so that a report from a dead or lying replica can still be encoded.
func (m Mode) MarshalText() ([]byte, error) {
	if m < Lion || m > Peacock {
		return []byte{}, nil
	}
	return []byte(m.String()), nil
}

// UnmarshalText reads what MarshalText writes, in any letter case.
func (m *Mode) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*m = 0
		return nil
	}
	*m, err = ParseMode(string(text))
	return err
}
