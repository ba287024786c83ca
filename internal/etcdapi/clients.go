package etcdapi

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// reviewInterval is how often open connections are held against the authorities, the revocation
// lists and the membership. Each call and each event is held against the membership by itself.
const reviewInterval = 500 * time.Millisecond

// clientConns knows where each call comes from, and closes the connections whose certificates
// are no longer good.
type clientConns struct {
	epochs func() []wire.Membership
	logger *slog.Logger

	// unreadable says that the last review could not read the authorities or the revocation lists.
	unreadable atomic.Bool

	mu        sync.Mutex
	certified map[*origin]struct{}
	// viaGateway has the origin of each JSON request in progress, under a name that nobody can guess.
	viaGateway sync.Map
}

// An origin is the client's end of a connection. It poses as the connection's local address, which
// is the one thing that both gRPC and net/http pass on to a handler.
type origin struct {
	net.Addr
	raw net.Conn
	// address is the client's, for limiting logins.
	address string
	// cert is nil unless the client showed one, and verify checks it again.
	cert     *x509.Certificate
	verify   func() error
	standing atomic.Pointer[standing]
}

// standing is what a certificate is worth in one epoch.
type standing struct {
	epoch uint64
	auth.Identity
}

type trackedConn struct {
	net.Conn
	origin *origin
	owner  *clientConns
}

func (c *trackedConn) LocalAddr() net.Addr { return c.origin }

func (c *trackedConn) Close() error {
	c.owner.mu.Lock()
	delete(c.owner.certified, c.origin)
	c.owner.mu.Unlock()
	return c.Conn.Close()
}

// track takes a connection whose handshake is done. It closes one that it refuses.
func (c *clientConns) track(conn net.Conn, config *tls.Config) (_ net.Conn, admitted bool) {
	o := &origin{Addr: conn.LocalAddr(), raw: conn, address: loginAddress(conn.RemoteAddr())}
	// Only VerifyConnection is known to have verified the certificate.
	if secure, ok := conn.(*tls.Conn); ok && config.VerifyConnection != nil {
		if state := secure.ConnectionState(); len(state.PeerCertificates) > 0 {
			o.raw, o.cert, o.verify = secure.NetConn(), state.PeerCertificates[0], func() error { return config.VerifyConnection(state) }
			if !c.review(o) {
				return nil, false
			}
			c.mu.Lock()
			c.certified[o] = struct{}{}
			c.mu.Unlock()
		}
	}
	return &trackedConn{conn, o, c}, true
}

// loginAddress takes all of an IPv6 network for one address, since any host has that many.
func loginAddress(remote net.Addr) string {
	const networkBits = 64
	parsed, err := netip.ParseAddrPort(remote.String())
	if err != nil {
		return remote.String()
	}
	if ip := parsed.Addr().Unmap(); ip.Is4() {
		return ip.String()
	}
	return netip.PrefixFrom(parsed.Addr(), networkBits).Masked().String()
}

const originHeader = "seemore-origin"

// passOrigin lets the calls that the gateway makes be traced to the connection of their request.
func (c *clientConns) passOrigin(gateway http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := rand.Text()
		c.viaGateway.Store(name, r.Context().Value(http.LocalAddrContextKey))
		defer c.viaGateway.Delete(name)
		r.Header.Set(runtime.MetadataHeaderPrefix+originHeader, name)
		gateway.ServeHTTP(w, r)
	})
}

// of returns the origin of a gRPC call, or nil for the gateway's once its request has ended.
func (c *clientConns) of(ctx context.Context) *origin {
	if p, ok := peer.FromContext(ctx); ok {
		if o, direct := p.LocalAddr.(*origin); direct {
			return o
		}
	}
	for _, name := range metadata.ValueFromIncomingContext(ctx, originHeader) {
		if value, ok := c.viaGateway.Load(name); ok {
			o, _ := value.(*origin)
			return o
		}
	}
	return nil
}

// identify returns who a connection's certificate stands for, if it has one.
func (c *clientConns) identify(o *origin, members *cluster.Config) auth.Identity {
	if o.cert == nil {
		return auth.Identity{}
	}
	known := o.standing.Load()
	if known == nil || known.epoch < members.Epoch {
		epochs := c.epochs()
		now := &standing{epochs[len(epochs)-1].Epoch, identityOf(o.cert, epochs)}
		if known != nil && known.Identity != now.Identity && now.Proof != auth.Revoked {
			// Its quiet watchers would not notice. The client connects again, as the new user.
			_ = o.raw.Close()
		}
		known = now
		o.standing.Store(known)
	}
	return known.Identity
}

// identityOf goes by the certificate's common name, as etcd does. But once its key has been bound
// to a user, the binding alone counts, so that unbinding takes the rights away.
func identityOf(cert *x509.Certificate, epochs []wire.Membership) auth.Identity {
	members, name := &epochs[len(epochs)-1].Config, cert.Subject.CommonName
	key, named := certs.KeyOf(cert, members.ID)
	guessed := false
	if !named && certs.PredatesKeys(cert, members.ID) {
		key, guessed = keyOfFolder(name, epochs)
	}
	switch {
	case (named || guessed) && !holdsKey(members, key):
		return auth.Identity{Proof: auth.Revoked}
	case named && slices.ContainsFunc(epochs, func(m wire.Membership) bool { return m.Label(key).User != "" }):
		return auth.Identity{Proof: auth.ByKey, User: members.Label(key).User}
	case name == "":
		return auth.Identity{}
	}
	return auth.Identity{Proof: auth.ByCertificate, User: name}
}

func holdsKey(members *cluster.Config, key cluster.PublicKey) bool {
	return slices.Contains(members.Clients, key) || slices.Contains(members.Operators, key)
}

// keyOfFolder finds the key of a certificate that names only its folder. Init's two folders are
// known, and any other once an operator has given its key the folder's name. Two folders may have
// had one name, so the answer may only shut a certificate out, and never give it a key's rights.
func keyOfFolder(name string, epochs []wire.Membership) (cluster.PublicKey, bool) {
	if first := epochs[0]; first.Epoch == 1 {
		if keys := map[string][]cluster.PublicKey{"client": first.Clients, "admin": first.Operators}[name]; len(keys) > 0 {
			return keys[0], true
		}
	}
	for _, members := range epochs {
		key, found := members.KeyNamed(name)
		if found && slices.ContainsFunc(epochs, func(m wire.Membership) bool { return m.Format == cluster.Format1 && holdsKey(&m.Config, key) }) {
			return key, true
		}
	}
	return cluster.PublicKey{}, false
}

// review closes a connection whose certificate is no longer good, and reports whether it still is.
func (c *clientConns) review(o *origin) bool {
	epochs, err := c.epochs(), o.verify()
	if c.identify(o, &epochs[len(epochs)-1].Config).Proof == auth.Revoked {
		err = auth.ErrRevoked
	}
	unreadable := errors.Is(err, certs.ErrUnreadable)
	if wasUnreadable := c.unreadable.Swap(unreadable); unreadable && !wasUnreadable {
		c.logger.Warn("new etcd clients are refused, and the connected ones are held to the files as they were", "error", err)
	}
	if err == nil || unreadable {
		return true
	}
	c.logger.Warn("shut out an etcd client", "from", o.raw.RemoteAddr().String(), "certificate", o.cert.Subject.CommonName, "error", err)
	_ = o.raw.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.certified, o)
	return false
}

func (c *clientConns) open() []*origin {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.certified))
}

func (c *clientConns) reviewAll(ctx context.Context) {
	every(ctx, reviewInterval, func() {
		for _, o := range c.open() {
			c.review(o)
		}
	})
}
