package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// subjectPrefix precedes the cluster id in a certificate's name. The name
// grants nothing; it only lets a dialler say why a key was wrong.
const subjectPrefix = "seemore "

// identity is who we are on every connection.
type identity struct {
	cluster cluster.ID
	key     cluster.PublicKey
	cert    tls.Certificate
}

func newIdentity(id cluster.ID, key ed25519.PrivateKey) (*identity, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("private key has %d bytes, want %d", len(key), ed25519.PrivateKeySize)
	}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: subject(id)},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("make certificate: %w", err)
	}
	return &identity{
		cluster: id,
		key:     cluster.PublicKey(key[ed25519.SeedSize:]),
		cert:    tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key},
	}, nil
}

func subject(id cluster.ID) string { return subjectPrefix + hex.EncodeToString(id[:]) }

func (id *identity) hello(lane Lane, v verdict, session uint64) hello {
	return hello{oldest: oldestVersion, newest: newestVersion, lane: lane, verdict: v, cluster: id.cluster, session: session}
}

// listenerTLS makes the dialler prove that it holds some Ed25519 key. Whether
// that key is welcome is settled by the hello, which can name the cause.
func (id *identity) listenerTLS() *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{id.cert},
		ClientAuth:                  tls.RequireAnyClientCert,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

// diallerTLS accepts only the holder of want.
func (id *identity) diallerTLS(want cluster.PublicKey) *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{id.cert},
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
		InsecureSkipVerify:          true, // The pin below stands in for chains, names and dates.
		VerifyConnection: func(state tls.ConnectionState) error {
			got, err := remoteKey(state)
			if err != nil || got == want {
				return err
			}
			name := state.PeerCertificates[0].Subject.CommonName
			if strings.HasPrefix(name, subjectPrefix) && name != subject(id.cluster) {
				return ErrOtherCluster
			}
			return fmt.Errorf("%w: it shows %v", ErrWrongKey, got)
		},
	}
}

func remoteKey(state tls.ConnectionState) (cluster.PublicKey, error) {
	if len(state.PeerCertificates) == 0 {
		return cluster.PublicKey{}, errors.New("the other side shows no certificate")
	}
	key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok || len(key) != ed25519.PublicKeySize {
		return cluster.PublicKey{}, fmt.Errorf("%w: its key is not Ed25519", errBadHello)
	}
	return cluster.PublicKey(key), nil
}
