package cluster

import (
	"fmt"
	"iter"
	"math"
	"math/bits"
	"slices"
	"strings"
	"testing"
)

// smallShapes yields every shape, valid or not, of up to size replicas.
func smallShapes(size int) iter.Seq[Shape] {
	return func(yield func(Shape) bool) {
		for private := range size + 1 {
			for public := range size + 1 - private {
				for f := range 5 * 4 * 4 * 2 {
					if !yield(Shape{private, public, f % 5, f / 5 % 4, f / 20 % 4, f/80 == 1}) {
						return
					}
				}
			}
		}
	}
}

// quorums lists a shape's minimal quorums as sets, with a bit for each replica.
// A Dog quorum may be any q public replicas, as any may have been the proxies.
func quorums(s Shape) (commit, viewChange []uint) {
	total, public := s.ViewChangeQuorum()
	for set := range uint(1) << s.Size() {
		n, inPublic := bits.OnesCount(set), bits.OnesCount(set>>s.Private)
		if s.Supports(Lion) && n == s.LionQuorum() || s.Supports(Peacock) && n == inPublic && n == s.ProxyQuorum() {
			commit = append(commit, set)
		}
		if inPublic >= public && n >= total && (n == total || inPublic == public) {
			viewChange = append(viewChange, set)
		}
	}
	return commit, viewChange
}

func TestEveryViewChangeMeetsEveryCommitInAnHonestReplica(t *testing.T) {
	checked := 0
	for s := range smallShapes(10) {
		if s.Validate() != nil {
			continue
		}
		commits, viewChanges := quorums(s)
		for _, commit := range commits {
			for _, viewChange := range viewChanges {
				both := commit & viewChange
				liars := min(s.Byzantine, bits.OnesCount(both>>s.Private))
				if checked++; bits.OnesCount(both) <= liars {
					t.Fatalf("%+v: commit %b and view change %b may share only liars", s, commit, viewChange)
				}
			}
		}
	}
	if checked == 0 {
		t.Fatal("no quorums were compared")
	}
}

func TestQuorumsAreAvailableAndMinimal(t *testing.T) {
	for s := range smallShapes(24) {
		if s.Validate() != nil {
			continue
		}
		naive := 1
		for 2*naive-s.Size() <= s.Byzantine {
			naive++
		}
		if s.LionQuorum() != naive {
			t.Errorf("%+v: Q = %d, want %d", s, s.LionQuorum(), naive)
		}
		if !s.Available(s.Private-s.Crash, s.Public-s.Byzantine-s.PublicCrash) {
			t.Errorf("%+v stops within its own bounds", s)
		}
		if !s.Supports(Peacock) {
			continue
		}
		proxies, q := s.Proxies(), s.ProxyQuorum()
		if proxies > s.Public || 2*q-proxies <= s.Byzantine || q > proxies-s.Byzantine-s.PublicCrash {
			t.Errorf("%+v: %d of %d proxies is unsafe or out of reach", s, q, proxies)
		}
	}
}

func TestAvailableMeansThatQuorumsAreUp(t *testing.T) {
	for s := range smallShapes(8) {
		if s.Validate() != nil {
			continue
		}
		commits, viewChanges := quorums(s)
		for up := range uint(1) << s.Size() {
			isUp := func(quorum uint) bool { return quorum&^up == 0 }
			public := bits.OnesCount(up >> s.Private)
			private := bits.OnesCount(up) - public
			want := (private > 0 || s.Private == 0) && slices.ContainsFunc(commits, isUp) && slices.ContainsFunc(viewChanges, isUp)
			if got := s.Available(private, public); got != want {
				t.Fatalf("%+v with %b up: Available = %t, want %t", s, up, got, want)
			}
		}
	}
}

func TestNearestIsValidAndAddsTheLeast(t *testing.T) {
	for s := range smallShapes(10) {
		near := s.Nearest()
		if err := near.Validate(); err != nil {
			t.Fatalf("%+v: nearest is %+v: %v", s, near, err)
		}
		for other := s; other.Size() < near.Size(); other.Private++ {
			for more := other; more.Size() < near.Size(); more.Public++ {
				if more.Validate() == nil {
					t.Fatalf("%+v: %+v is nearer than %+v", s, more, near)
				}
			}
		}
	}
}

func TestKnownShapes(t *testing.T) {
	for _, tc := range []struct {
		shape Shape
		want  string
	}{
		{Shape{2, 4, 1, 1, 0, false}, "Q=4 view=4/3 [lion dog peacock] q=3/4"},
		{Shape{2, 5, 1, 1, 0, false}, "Q=5 view=5/4 [lion dog peacock] q=3/4"},
		{Shape{2, 6, 1, 1, 1, false}, "Q=5 view=5/4 [lion dog peacock] q=4/6"},
		{Shape{2, 4, 1, 1, 0, true}, "Q=4 view=4/0 [lion]"},
		{Shape{3, 3, 1, 1, 0, false}, "Q=4 view=4/0 [lion]"},
		{Shape{2, 1, 1, 0, 0, false}, "Q=2 view=2/0 [lion]"},
		{Shape{5, 0, 2, 0, 0, false}, "Q=3 view=3/0 [lion]"},
		{Shape{0, 7, 0, 2, 0, false}, "Q=5 view=5/5 [peacock] q=5/7"},
		{Shape{0, 9, 0, 2, 1, false}, "Q=6 view=6/6 [peacock] q=6/9"},
	} {
		s := tc.shape
		total, public := s.ViewChangeQuorum()
		got := fmt.Sprintf("Q=%d view=%d/%d %v", s.LionQuorum(), total, public, s.Modes())
		if s.Supports(Peacock) {
			got += fmt.Sprintf(" q=%d/%d", s.ProxyQuorum(), s.Proxies())
		}
		if err := s.Validate(); err != nil || got != tc.want {
			t.Errorf("%+v: %s (%v), want %s", s, got, err, tc.want)
		}
	}
}

func TestBrokenBoundsAreExplained(t *testing.T) {
	for shape, want := range map[Shape]string{
		{2, 3, 1, 1, 0, false}:           "3·1 + 2·(1+0) + 1 = 6, but N = 2 + 3 = 5; the nearest valid cluster has 2 private and 4 public",
		{1, 5, 1, 1, 0, false}:           "S ≥ c + 1 = 1 + 1 = 2, but S = 1; the nearest valid cluster has 2 private and 5 public",
		{6, 0, 1, 1, 0, false}:           "P ≥ m + k = 1 + 0 = 1, but P = 0",
		{0, 4, 0, 1, 0, true}:            "lion-only cluster needs a private replica",
		{}:                               "too few replicas",
		{2, 4, -1, 1, 0, false}:          "from 0 to 128, not -1",
		{2, 4, 1, math.MaxInt, 0, false}: "from 0 to 128",
		{2, 127, 1, 1, 0, false}:         "at most 128 replicas",
		{2, 4, 1, 50, 0, false}:          "take 153 replicas, and the most is 128",
	} {
		wantError(t, shape.Validate(), want)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got error %q, want one line with %q", fmt.Sprint(err), want)
	}
}
