package main

import (
	"crypto/tls"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/auth/login"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// authFlags are serve's flags for logins and client certificates, under etcd's names.
type authFlags struct {
	token                  string
	ttlSeconds             uint
	cost                   int
	hostnames, commonNames []string
}

var authFlagNames = []string{"auth-token", "auth-token-ttl", "bcrypt-cost", "client-crl-file", "client-cert-allowed-hostname", "client-cert-allowed-cn"}

func (f *authFlags) register(cmd *cobra.Command, files *certs.ServerFiles) {
	flags := cmd.Flags()
	flags.StringVar(&f.token, "auth-token", "simple", "etcd's token `OPTIONS`, simple, or jwt with a ttl that use does not extend")
	flags.UintVar(&f.ttlSeconds, "auth-token-ttl", uint(login.DefaultTokenTTL/time.Second), "the `SECONDS` that a token lasts without use")
	flags.IntVar(&f.cost, "bcrypt-cost", login.DefaultCost, "bcrypt's `COST` for new passwords")
	flags.StringVar(&files.CRL, "client-crl-file", "", "refuse the client certificates on the revocation lists in this `FILE`")
	flags.StringSliceVar(&f.hostnames, "client-cert-allowed-hostname", nil, "admit only client certificates that are for one of these `HOSTS`")
	flags.StringSliceVar(&f.commonNames, "client-cert-allowed-cn", nil, "admit only client certificates with one of these common `NAMES`")
}

func (f *authFlags) prepare(cmd *cobra.Command, options *etcdapi.AuthOptions) error {
	switch {
	case f.cost < login.MinCost || f.cost > login.MaxCost:
		return usagef("--bcrypt-cost must be from %d to %d", login.MinCost, login.MaxCost)
	case f.ttlSeconds > math.MaxInt32:
		return usagef("--auth-token-ttl must be at most %d seconds", math.MaxInt32)
	}
	options.BcryptCost, options.TokenTTL = f.cost, time.Duration(f.ttlSeconds)*time.Second
	kind, rest, _ := strings.Cut(f.token, ",")
	switch kind = strings.ToLower(strings.TrimSpace(kind)); {
	case kind == "simple":
		return nil
	case kind != "jwt":
		return usagef("--auth-token: %.80q is neither simple nor jwt", kind)
	case strings.Contains(rest, "pub-key=") && !strings.Contains(rest, "priv-key="):
		return usagef("--auth-token: tokens from another issuer are not accepted; name users by --client-cert-auth instead")
	}
	options.FixedTokenTTL = true
	for option := range strings.SplitSeq(rest, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(option), "="); name {
		case "":
		case "ttl":
			ttl, err := time.ParseDuration(value)
			if err != nil || ttl <= 0 || ttl > math.MaxInt32*time.Second {
				return usagef("--auth-token: the ttl %.80q is not a duration such as 10m", value)
			}
			options.TokenTTL = ttl
		default:
			fmt.Fprintf(cmd.ErrOrStderr(), "--auth-token: %.80q is not used, since each private replica signs tokens with its own key.\n", name)
		}
	}
	return nil
}

// restrict applies the allowed names to a port's TLS settings, which may be nil.
func (f *authFlags) restrict(config *tls.Config) error {
	if len(f.hostnames)+len(f.commonNames) == 0 {
		return nil
	}
	if config == nil || config.VerifyConnection == nil {
		return usagef("--client-cert-allowed-hostname and --client-cert-allowed-cn need client certificates: add --client-cert-auth")
	}
	if len(f.hostnames) > 0 {
		certs.RequireHostname(config, f.hostnames)
	}
	if len(f.commonNames) > 0 {
		certs.RequireCommonName(config, f.commonNames)
	}
	return nil
}
