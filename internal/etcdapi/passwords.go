package etcdapi

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/auth/login"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// AuthOptions are a replica's own settings for auth. The zero value has etcd's defaults.
type AuthOptions struct {
	// CertificateUsers runs a call without a token as the user that its client's certificate names.
	CertificateUsers bool
	// CertificateFiles are watched for certificates that are about to expire.
	CertificateFiles certs.ServerFiles
	// TokenTTL is how long a token lasts without use.
	TokenTTL time.Duration
	// FixedTokenTTL counts that from the login, whatever the use.
	FixedTokenTTL bool
	// BcryptCost is for the passwords that are set through this replica.
	BcryptCost int
}

// shareInterval is how soon the password keyring follows a change of membership.
const shareInterval = 100 * time.Millisecond

var (
	// The code and the text are etcd's.
	errNoPasswordUser = status.Error(codes.Unknown, "auth: authentication failed, password was given for no password user")

	errHashTooCostly  = status.Error(codes.InvalidArgument, fmt.Sprint("seemore: the hash's bcrypt cost is above ", login.MaxCost))
	errKeyringAwaited = status.Error(codes.Unavailable, "seemore: this replica is new, and has not been given the key to the passwords yet; "+
		"another private replica does that, or `seemore auth share-key`")
	errKeyringLost = status.Error(codes.FailedPrecondition, "seemore: no member has the key to the passwords; "+
		"bring it with `seemore auth share-key --from`, or set them again, beginning with `seemore auth passwd root`")
)

// authParts is what a Server needs for auth.
type authParts struct {
	tokens  *login.Tokens
	hasher  *login.Hasher
	clients *clientConns
	holder  keyring.Holder
	// opened is the stored keyring, as last opened for a login.
	opened atomic.Pointer[keyring.Keyring]
}

func (s *Server) startAuth() {
	folder := s.replica.Folder()
	inherited, err := keyring.Inherited(folder.Dir)
	if err != nil {
		s.opts.Logger.Warn("cannot read the key to the passwords from before the restore", "error", err)
	}
	s.holder = keyring.Holder{Key: folder.Key, Inherited: inherited}
	s.tokens = login.NewTokens(s.opts.Cluster.ID, folder.Key, cmp.Or(s.opts.Auth.TokenTTL, login.DefaultTokenTTL), s.opts.Auth.FixedTokenTTL)
	s.hasher = login.NewHasher(cmp.Or(s.opts.Auth.BcryptCost, login.DefaultCost))
	s.clients = &clientConns{epochs: s.replica.Epochs, logger: s.opts.Logger, certified: map[*origin]struct{}{}}
}

// Authenticate writes nothing. If the password changes meanwhile, the token is void from the start.
func (s authService) Authenticate(ctx context.Context, r *pb.AuthenticateRequest) (*pb.AuthenticateResponse, error) {
	if err := s.barrier(ctx); err != nil {
		return nil, err
	}
	state, _ := s.store.Auth()
	// A stranger's call may wait for seconds, and must not hold on to a large request meanwhile.
	user, password := state.User(r.Name), strings.Clone(r.Password[:min(len(r.Password), login.MaxPasswordBytes)])
	r.Reset()
	switch {
	case !state.Enabled:
		return nil, rpctypes.ErrGRPCAuthNotEnabled
	case user == nil:
		// All unknown names count as one, which also keeps a password typed in the wrong field out of the log.
		user = &auth.User{}
	case user.NoPassword:
		return nil, errNoPasswordUser
	}
	hash, err := s.hashOf(user, state.Keyring)
	if err != nil {
		return nil, err
	}
	address := callerOf(ctx).address
	bounded, cancel := context.WithTimeout(ctx, s.requestTimeout)
	defer cancel()
	if err := s.hasher.Check(bounded, address, user.Name, hash, password); errors.Is(err, login.ErrWrongPassword) {
		s.opts.Logger.Warn("refused a login", "user", user.Name, "from", address, "has_password", len(hash) > 0)
		return nil, rpctypes.ErrGRPCAuthFailed
	} else if err != nil {
		return nil, hasherError(ctx, err)
	}
	token, err := s.tokens.Issue(user.Name, state.Revision)
	return &pb.AuthenticateResponse{Header: s.currentHeader(), Token: token}, storeError(err)
}

// hasherError words a call's failure to get its turn.
func hasherError(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return endedError(ctx)
	case errors.Is(err, login.ErrTooManyLogins), errors.Is(err, context.DeadlineExceeded):
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	return status.Error(codes.Unknown, err.Error())
}

// hashOf returns no hash for a user whose password is not set, or was set under a lost key.
func (s *Server) hashOf(user *auth.User, stored auth.Keyring) ([]byte, error) {
	if len(user.Password) == 0 {
		return nil, nil
	}
	keys := s.opened.Load()
	if keys == nil || keys.Version() != stored.Version {
		var err error
		if keys, err = s.holder.Open(stored); err != nil {
			return nil, s.keyringError(err)
		}
		s.opened.Store(keys)
	}
	hash, _ := keys.Decrypt(user)
	return hash, nil
}

func (s *Server) keyringError(err error) error {
	state, _ := s.store.Auth()
	_, worded := status.FromError(err)
	switch {
	case worded:
		return err
	case !errors.Is(err, keyring.ErrNotAHolder):
		return storeError(err)
	case keyring.Orphaned(state.Keyring, *s.members()):
		return errKeyringLost
	}
	return errKeyringAwaited
}

func (s authService) UserAdd(ctx context.Context, r *pb.AuthUserAddRequest) (_ *pb.AuthUserAddResponse, err error) {
	change := auth.Change{Action: auth.AddUser, User: r.Name, NoPassword: r.Options.GetNoPassword()}
	if !change.NoPassword {
		if change.Password, err = s.protect(ctx, r.Name, r.Password); err != nil {
			return nil, err
		}
	}
	header, err := s.changeAuth(ctx, change)
	return &pb.AuthUserAddResponse{Header: header}, err
}

// UserChangePassword takes a ready hash if there is no password, as etcd does. With neither, the user cannot log in.
func (s authService) UserChangePassword(ctx context.Context, r *pb.AuthUserChangePasswordRequest) (*pb.AuthUserChangePasswordResponse, error) {
	state, err := s.readAuth(ctx, rootOnly)
	if err != nil {
		return nil, err
	}
	change := auth.Change{Action: auth.SetPassword, User: r.Name}
	switch user := state.User(r.Name); {
	case len(r.Password) > login.MaxPasswordBytes:
		err = status.Error(codes.Unknown, bcrypt.ErrPasswordTooLong.Error())
	case user == nil:
		err = rpctypes.ErrGRPCUserNotFound
	case r.Password != "":
		change.Password, err = s.protect(ctx, r.Name, r.Password)
	case r.HashedPassword != "" && !user.NoPassword:
		change.Password, err = s.protectHash(ctx, r.Name, r.HashedPassword)
	}
	if err != nil {
		return nil, err
	}
	header, err := s.changeAuth(ctx, change)
	return &pb.AuthUserChangePasswordResponse{Header: header}, err
}

// protect returns a password as the log may have it.
func (s *Server) protect(ctx context.Context, user, password string) ([]byte, error) {
	if err := s.checkAuthFormat(ctx); err != nil {
		return nil, err
	}
	hash, err := s.hasher.Hash(ctx, callerOf(ctx).address, password)
	if err != nil {
		return nil, hasherError(ctx, err)
	}
	return s.encrypt(ctx, user, hash)
}

func (s *Server) protectHash(ctx context.Context, user, encoded string) ([]byte, error) {
	hash, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil, errNoPasswordUser
	}
	if cost, _ := bcrypt.Cost(hash); cost > login.MaxCost { // what is no hash matches no password
		return nil, errHashTooCostly
	}
	return s.encrypt(ctx, user, hash)
}

func (s *Server) encrypt(ctx context.Context, user string, hash []byte) ([]byte, error) {
	// The keyring is changed on the server's account, so the caller's right must be current.
	if _, err := s.readAuth(ctx, rootOnly); err != nil {
		return nil, err
	}
	encrypted, err := s.holder.Encrypt(asServer(ctx), keyringStore{s}, user, hash)
	return encrypted, s.keyringError(err)
}

// shareKeyring gives the keyring to the private replicas and operators that join, and a fresh key
// when one leaves.
func (s *Server) shareKeyring(ctx context.Context) {
	heir := len(s.holder.Inherited) > 0
	every(ctx, shareInterval, func() {
		state, _ := s.store.Auth()
		holds := s.holder.Holds(state.Keyring)
		if holds && heir {
			heir = false
			if err := keyring.Disinherit(s.replica.Folder().Dir); err != nil {
				s.opts.Logger.Warn("the key to the passwords from before the restore is no longer needed: delete it", "error", err)
			}
		}
		if (!holds && !heir) || !keyring.Outdated(state.Keyring, *s.members()) {
			return
		}
		if err := s.holder.Share(ctx, keyringStore{s}, false); errors.Is(err, keyring.ErrNotAHolder) {
			heir = false
		} else if err != nil {
			s.opts.Logger.Debug("could not share the password keyring yet", "error", err)
		}
	})
}

// keyringStore is the server as a keyring.Store.
type keyringStore struct{ *Server }

func (s keyringStore) Settings(ctx context.Context) (auth.Settings, error) {
	state, err := s.readAuth(ctx, rootOnly)
	if err != nil {
		return auth.Settings{}, err
	}
	return state.Settings, nil
}

func (s keyringStore) Change(ctx context.Context, change auth.Change) error {
	_, err := s.changeAuth(ctx, change)
	return err
}

func (s keyringStore) Membership() cluster.Config { return *s.members() }
