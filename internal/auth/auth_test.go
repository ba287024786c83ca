package auth

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
)

func apply(tb testing.TB, s *State, changes ...Change) *State {
	tb.Helper()
	for _, c := range changes {
		var err error
		if s, err = s.Apply(c); err != nil {
			tb.Fatalf("%+v: %v", c, err)
		}
	}
	return s
}

func enabled(tb testing.TB) *State {
	return apply(tb, New(), Change{Action: AddUser, User: Root}, Change{Action: GrantRole, User: Root, Role: Root}, Change{Action: Enable})
}

func selects(key, end, candidate string) bool {
	if end == "" {
		return candidate == key
	}
	return candidate >= key && (end == openEnd || candidate < end)
}

// The reference tries each key by itself. Every bound is among the keys, with the one right after it.
func TestRangesAreCheckedLikeTheirKeysOneByOne(t *testing.T) {
	bounds := []string{"\x00", "a", "a\x00", "aa", "b", "b\x00", "c", "d", "\xff"}
	var keys []string
	for _, b := range bounds {
		keys = append(keys, b, b+"\x00")
	}
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := apply(t, enabled(t), Change{Action: AddUser, User: "u"})
		draw := func() (key, end string) {
			if key = bounds[random.IntN(len(bounds))]; random.IntN(3) > 0 {
				end = bounds[random.IntN(len(bounds))]
			}
			return key, end
		}
		for _, role := range []string{"x", "y", "z"} {
			s = apply(t, s, Change{Action: AddRole, Role: role}, Change{Action: GrantRole, User: "u", Role: role})
			for range random.IntN(5) {
				p := Permission{Access: Access(random.IntN(4))}
				if p.Key, p.End = draw(); p.Valid() {
					s = apply(t, s, Change{Action: GrantPermission, Role: role, Permission: p})
				}
			}
		}
		granted := func(access Access, key string) (ok bool) {
			for _, role := range s.RoleNames() {
				for _, p := range s.Role(role).Permissions {
					ok = ok || ((p.Access == access || p.Access == ReadWrite) && selects(p.Key, p.End, key))
				}
			}
			return ok
		}
		rights, _ := s.RightsOf(Identity{Proof: ByKey, User: "u"})
		for range 100 {
			key, end := draw()
			access := Access(random.IntN(2))
			want := granted(access, key)
			for _, k := range keys {
				want = want && (!selects(key, end, k) || granted(access, k))
			}
			if err := rights.Keys(access, key, end); (err == nil) != want {
				t.Fatalf("seed %d: access %d to %q up to %q: %v", seed, access, key, end, err)
			}
		}
	}
}

func TestWhatEndsAToken(t *testing.T) {
	s := apply(t, enabled(t), Change{Action: AddUser, User: "u"}, Change{Action: AddRole, Role: "r"})
	token := Identity{Proof: ByToken, User: "u", Login: s.Revision}
	for name, c := range map[string]struct {
		changes []Change
		want    error
	}{
		"a new role":              {[]Change{{Action: GrantRole, User: "u", Role: "r"}}, nil},
		"another user's password": {[]Change{{Action: SetPassword, User: Root}}, nil},
		"a new password":          {[]Change{{Action: SetPassword, User: "u"}}, ErrInvalidToken},
		"a reset password":        {[]Change{{Action: ResetPassword, User: "u"}}, ErrInvalidToken},
		"deletion":                {[]Change{{Action: DeleteUser, User: "u"}}, ErrInvalidToken},
		"a namesake":              {[]Change{{Action: DeleteUser, User: "u"}, {Action: AddUser, User: "u"}}, ErrInvalidToken},
		"off and on again":        {[]Change{{Action: Disable}, {Action: Enable}}, ErrInvalidToken},
	} {
		if _, err := apply(t, s, c.changes...).RightsOf(token); !errors.Is(err, c.want) {
			t.Errorf("after %s: got %v, want %v", name, err, c.want)
		}
	}
}

func parts(s *State) (users []User, roles []Role) {
	for _, name := range s.UserNames() {
		users = append(users, *s.User(name))
	}
	for _, name := range s.RoleNames() {
		roles = append(roles, *s.Role(name))
	}
	return users, roles
}

// A replica that restored a snapshot must reach the size limit at the same change as the others.
func TestChangesLeaveOlderStatesAloneAndKeepTheSize(t *testing.T) {
	const seed = 1
	random, s := rand.New(rand.NewPCG(seed, 0)), New()
	name := func() string { return []string{Root, "a", "b", "c"}[random.IntN(4)] }
	for step := range 5000 {
		users, roles := parts(s)
		before := fmt.Sprint(users, roles)
		next, err := s.Apply(Change{
			Action: Action(random.IntN(int(ResetPassword) + 2)), User: name(), Role: name(), Password: []byte(name()),
			Permission: Permission{Access(random.IntN(3)), name(), name()},
		})
		if after := fmt.Sprint(parts(s)); after != before {
			t.Fatalf("seed %d, step %d: %s became %s", seed, step, before, after)
		}
		rebuilt, rebuildErr := Assemble(s.Settings, users, roles)
		if rebuildErr != nil || rebuilt.size != s.size || !reflect.DeepEqual(rebuilt.UserNames(), s.UserNames()) {
			t.Fatalf("seed %d, step %d: %s does not assemble to its size of %d: %v", seed, step, before, s.size, rebuildErr)
		}
		if err == nil {
			s = next
		}
	}
}

func TestPastTheLimitRightsCanStillBeRevoked(t *testing.T) {
	s := apply(t, New(), Change{Action: AddUser, User: "large", Password: make([]byte, MaxBytes-nameOverhead-len("large"))})
	if _, err := s.Apply(Change{Action: AddRole, Role: "r"}); !errors.Is(err, ErrTooLarge) {
		t.Fatal(err)
	}
	apply(t, s, Change{Action: DeleteUser, User: "large"}, Change{Action: AddRole, Role: "r"})
}

// BenchmarkCheck judges one put, in stores where each user has a role of its own.
func BenchmarkCheck(b *testing.B) {
	for _, count := range []int{10, 1000, 100_000} {
		users, roles := []User{{Name: Root, Roles: []string{Root}}}, []Role{}
		for i := range count {
			name := fmt.Sprintf("%06d", i)
			users = append(users, User{Name: name, Roles: []string{name}})
			roles = append(roles, Role{Name: name, Permissions: []Permission{{ReadWrite, name + "/", name + "0"}}})
		}
		s, err := Assemble(Settings{Enabled: true}, users, roles)
		if err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprint(count, " users"), func(b *testing.B) {
			for b.Loop() {
				rights, _ := s.RightsOf(Identity{Proof: ByToken, User: "000007"})
				if err := rights.Keys(Write, "000007/key", ""); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
