package certs

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Ciphers narrows a server's TLS as etcd's flags of these names do. The zero value leaves Go's choice.
type Ciphers struct {
	Suites                 []string
	MinVersion, MaxVersion string
}

// Apply puts the choice into a server's settings.
func (c Ciphers) Apply(config *tls.Config) error {
	versions := map[string]uint16{"": 0, "TLS1.2": tls.VersionTLS12, "TLS1.3": tls.VersionTLS13}
	for _, name := range []string{c.MinVersion, c.MaxVersion} {
		if _, ok := versions[strings.ToUpper(name)]; !ok {
			return fmt.Errorf("the TLS version %q is neither TLS1.2 nor TLS1.3", name)
		}
	}
	config.MinVersion, config.MaxVersion = max(tls.VersionTLS12, versions[strings.ToUpper(c.MinVersion)]), versions[strings.ToUpper(c.MaxVersion)]
	switch {
	case config.MaxVersion != 0 && config.MaxVersion < config.MinVersion:
		return errors.New("--tls-max-version is below --tls-min-version")
	case config.MinVersion == tls.VersionTLS13 && len(c.Suites) > 0:
		return errors.New("--cipher-suites has no effect on TLS1.3, which --tls-min-version asks for")
	}
	known := slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites())
	for _, name := range c.Suites {
		name = strings.ToUpper(strings.TrimSpace(name))
		// The ChaCha20 suites once had names without the hash.
		i := slices.IndexFunc(known, func(s *tls.CipherSuite) bool {
			return s.Name == name || (strings.HasSuffix(name, "POLY1305") && s.Name == name+"_SHA256")
		})
		if i < 0 {
			return fmt.Errorf("--cipher-suites: there is no suite %q", name)
		}
		config.CipherSuites = append(config.CipherSuites, known[i].ID)
	}
	return nil
}

// Uncovered returns the https URLs whose hosts the server's certificate is not valid for.
func (f ServerFiles) Uncovered(urls []string) []string {
	pair, err := f.keyPair(nil)
	if err != nil {
		return nil // there is no TLS, or Config has reported this
	}
	return slices.DeleteFunc(slices.Clone(urls), func(text string) bool {
		u, err := url.Parse(text)
		return err != nil || u.Scheme != "https" || pair.Leaf.VerifyHostname(u.Hostname()) == nil
	})
}
