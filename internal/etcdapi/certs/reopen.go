package certs

import (
	"crypto/ecdsa"
	"crypto/tls"
	"fmt"
)

// OpenAuthority reads the authority that Save wrote into a folder.
func OpenAuthority(folder string) (*Authority, error) {
	certPath, keyPath := Path(folder, AuthorityName)
	loaded, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil {
		return nil, err
	}
	key, ok := loaded.PrivateKey.(*ecdsa.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("%s is not an ECDSA key", keyPath)
	}
	return &Authority{loaded.Leaf, key}, nil
}
