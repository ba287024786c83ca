package mvcc

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"reflect"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/execution"
)

var (
	byReplica  = execution.Caller{Role: cluster.RoleReplica}
	byOperator = execution.Caller{Role: cluster.RoleOperator}
	byUnbound  = execution.Caller{Role: cluster.RoleClient}
	byApp      = execution.Caller{Role: cluster.RoleClient, User: "app"}
	byRoot     = execution.Caller{Role: cluster.RoleClient, User: auth.Root}

	sampleKeyring = auth.Keyring{Version: 1, Cluster: cluster.ID{1}, Epoch: 2, Holders: []cluster.PublicKey{{3}}, Wrapped: []byte("wrapped")}
	sampleUsers   = []auth.Change{
		{Action: auth.SetKeyring, Keyring: sampleKeyring},
		{Action: auth.AddUser, User: auth.Root, Password: []byte("encrypted")},
		{Action: auth.GrantRole, User: auth.Root, Role: auth.Root},
		{Action: auth.AddUser, User: "app", NoPassword: true},
		{Action: auth.AddRole, Role: "apps"},
		{Action: auth.GrantPermission, Role: "apps", Permission: auth.Permission{Access: auth.ReadWrite, Key: "a", End: "b"}},
		{Action: auth.GrantRole, User: "app", Role: "apps"},
		{Action: auth.Enable}, {Action: auth.Disable}, {Action: auth.Enable},
	}
)

// callFrom sends an operation as the holder of a key would.
func callFrom(s *Store, caller execution.Caller, send func([]byte) []byte, op Op) error {
	s.env.Caller = caller
	_, err := DecodeAnswer(send(Encode(op)))
	return err
}

func storeWithUsers(t *testing.T) *Store {
	s := New()
	s.env.Format, s.env.Epoch = cluster.Format2, 2
	for _, change := range sampleUsers {
		if err := callFrom(s, byOperator, s.Apply, &ChangeAuth{change}); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

func TestWhoAnOperationRunsAs(t *testing.T) {
	s := storeWithUsers(t)
	own, other := &Range{Span: Span{Key: []byte("a1")}}, &Range{Span: Span{Key: []byte("b1")}}
	app, denied := auth.Identity{Proof: auth.ByCertificate, User: "app"}, auth.ErrPermissionDenied
	for name, c := range map[string]struct {
		caller execution.Caller
		op     Op
		want   error
	}{
		"an operator":                     {byOperator, other, nil},
		"a bound key, with the right":     {byApp, own, nil},
		"a bound key, without it":         {byApp, other, denied},
		"an unbound key":                  {byUnbound, own, auth.ErrUnboundKey},
		"an unbound key's empty txn":      {byUnbound, &Txn{}, auth.ErrUnboundKey},
		"a key of a deleted user":         {execution.Caller{Role: cluster.RoleClient, User: "gone"}, own, auth.ErrUnboundKey},
		"a key that claims to be trusted": {byApp, &As{auth.Trusted, 0, other}, denied},
		"a key that names its own user":   {byApp, &As{app, 0, own}, denied},
		"a replica for a user":            {byReplica, &As{app, 0, own}, nil},
		"a replica for a user, beyond":    {byReplica, &As{app, 0, other}, denied},
		"a replica, in this epoch":        {byReplica, &As{app, 2, own}, nil},
		"a replica, in the last epoch":    {byReplica, &As{app, 1, own}, auth.ErrStaleEpoch},
		"a replica that names nobody":     {byReplica, own, auth.ErrUserEmpty},
		"an unknown proof":                {byReplica, &As{auth.Identity{Proof: 99, User: auth.Root, Login: 99}, 0, own}, auth.ErrInvalidToken},
		"a name inside a name":            {byReplica, &As{app, 0, &As{auth.Trusted, 0, other}}, ErrMalformed},
		"a name inside a transaction":     {byApp, &Txn{Then: []Op{&As{auth.Trusted, 0, other}}}, ErrMalformed},
		"an invalid operation in a name":  {byReplica, &As{auth.Trusted, 0, &Range{}}, ErrEmptyKey},
	} {
		for how, send := range map[string]func([]byte) []byte{"Apply": s.Apply, "Query": s.Query} {
			if err := callFrom(s, c.caller, send, c.op); !errors.Is(err, c.want) {
				t.Errorf("%s, by %s: got %v, want %v", name, how, err, c.want)
			}
		}
	}
	if byOp, byKey := callFrom(s, byOperator, s.Query, &ReadAuth{}), callFrom(s, byApp, s.Query, &ReadAuth{}); byOp != nil || !errors.Is(byKey, denied) {
		t.Errorf("reading the keyring: %v and %v", byOp, byKey)
	}
	for _, op := range []Op{&Compact{1}, &SetQuota{1}, &SetAlarm{Alarm{Kind: NoSpace}, true}, &Expire{}, &Advertise{}, &Bump{1}, &Renewed{}, &ReadAuth{}} {
		if err := callFrom(s, byApp, s.Apply, op); !errors.Is(err, denied) {
			t.Errorf("%T by a plain user: %v", op, err)
		}
	}
}

func TestNoClientKeyPlantsAKeyringOrAPart(t *testing.T) {
	s := storeWithUsers(t)
	plant := &ChangeAuth{auth.Change{Action: auth.SetKeyring, Keyring: auth.Keyring{Version: 2}}}
	for _, action := range []auth.Action{auth.Enable, auth.Disable} {
		if err := callFrom(s, byOperator, s.Apply, &ChangeAuth{auth.Change{Action: action}}); err != nil {
			t.Fatal(err)
		}
		for _, err := range []error{
			callFrom(s, byRoot, s.Apply, plant),
			callFrom(s, byRoot, s.Apply, &Part{Data: Encode(&As{auth.Trusted, 0, plant})}),
			callFrom(s, byRoot, s.Apply, &Assemble{Parts: 1}),
			callFrom(s, byReplica, s.Apply, &As{auth.Identity{Proof: auth.ByCertificate, User: auth.Root}, 0, plant}),
		} {
			if !errors.Is(err, auth.ErrPermissionDenied) {
				t.Errorf("after action %d: %v", action, err)
			}
		}
	}
}

func TestAuthIsMalformedInFormat1(t *testing.T) {
	s := New()
	for _, op := range []Op{&As{auth.Trusted, 0, &Txn{}}, &ChangeAuth{sampleUsers[1]}, &ReadAuth{}} {
		if a, q := callFrom(s, byOperator, s.Apply, op), callFrom(s, byOperator, s.Query, op); !errors.Is(a, ErrMalformed) || !errors.Is(q, ErrMalformed) {
			t.Errorf("%T: %v and %v", op, a, q)
		}
	}
}

func TestTheStoredFormsOfAuth(t *testing.T) {
	s := storeWithUsers(t)
	var snapshot bytes.Buffer
	if _, err := s.View().WriteTo(&snapshot); err != nil {
		t.Fatal(err)
	}
	var operations []byte
	for _, change := range sampleUsers {
		as := &As{auth.Identity{Proof: auth.ByToken, User: "u", Login: 300}, 200, &ChangeAuth{change}}
		operations = append(operations, Encode(as)...)
		if again, err := decodeOp(Encode(as), format2Limits); err != nil || !reflect.DeepEqual(again, as) || len(Encode(as))-as.Overhead() != len(Encode(as.Op)) {
			t.Errorf("%+v came back as %+v, %v", change, again, err)
		}
	}
	for path, got := range map[string][]byte{"testdata/auth.snapshot": snapshot.Bytes(), "testdata/auth.operations": operations} {
		if want, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Errorf("the format of %s has changed: %v", path, err)
		}
	}

	restored := New()
	_, replaced := restored.Auth()
	if err := restored.Restore(bytes.NewReader(snapshot.Bytes())); err != nil {
		t.Fatal(err)
	}
	<-replaced
	if got, _ := restored.Auth(); !bytes.Equal(AppendAuthSection(nil, got), AppendAuthSection(nil, s.state.auth)) || got.DisabledAt == 0 {
		t.Errorf("restored %+v", got.Settings)
	}
	if got := PeekKeyring(bufio.NewReader(bytes.NewReader(snapshot.Bytes()))); !reflect.DeepEqual(got, sampleKeyring) {
		t.Errorf("peeked %+v", got)
	}
	for i := range snapshot.Len() {
		damaged := bytes.Clone(snapshot.Bytes())
		damaged[i]++
		err := New().Restore(bytes.NewReader(damaged))
		if err == nil || (i == len(authMagic) && !errors.Is(err, ErrNewerFormat)) || New().Restore(bytes.NewReader(snapshot.Bytes()[:i])) == nil {
			t.Fatalf("damage at byte %d: %v", i, err)
		}
	}
}
