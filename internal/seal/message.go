package seal

import (
	"encoding/binary"
	"fmt"
	"io"

	"golang.org/x/crypto/chacha20poly1305"
)

// headerBytes is the version and the generation, with which all ciphertext begins.
const headerBytes = 1 + 4

// Overhead is what Seal adds to a message.
const Overhead = headerBytes + chacha20poly1305.NonceSizeX + chacha20poly1305.Overhead

func appendHeader(buf []byte, n Generation) []byte {
	return binary.BigEndian.AppendUint32(append(buf, version), uint32(n))
}

func (k *Keyring) parseHeader(header []byte) (Generation, generation, error) {
	if header[0] > version {
		return 0, generation{}, ErrNewerFormat
	}
	n := Generation(binary.BigEndian.Uint32(header[1:]))
	g, err := k.generation(n)
	return n, g, err
}

// Seal encrypts a message under the current key. Its 192-bit nonce is random, so it stays unique
// through restarts and view changes without any state.
func (k *Keyring) Seal(message []byte, random io.Reader) ([]byte, error) {
	n := k.Current()
	g, err := k.generation(n)
	if err != nil {
		return nil, err
	}
	sealed := appendHeader(make([]byte, 0, Overhead+len(message)), n)[:headerBytes+chacha20poly1305.NonceSizeX]
	header, nonce := [headerBytes]byte(sealed), sealed[headerBytes:]
	if _, err := io.ReadFull(random, nonce); err != nil {
		return nil, err
	}
	return g.requests.Seal(sealed, nonce, message, header[:]), nil
}

// Open decrypts what Seal returned.
func (k *Keyring) Open(sealed []byte) ([]byte, Generation, error) {
	if len(sealed) < Overhead {
		return nil, 0, fmt.Errorf("%w: cut short", ErrUnreadable)
	}
	n, g, err := k.parseHeader(sealed)
	if err != nil {
		return nil, 0, err
	}
	const body = headerBytes + chacha20poly1305.NonceSizeX
	message, err := g.requests.Open(nil, sealed[headerBytes:body], sealed[body:], sealed[:headerBytes])
	if err != nil {
		return nil, 0, ErrUnreadable
	}
	return message, n, nil
}
