package cluster

import (
	"errors"
	"fmt"
)

// MaxReplicas is the size of the largest cluster.
const MaxReplicas = 128

// Shape is a cluster's size and the failures that it tolerates. Its quorums
// have meaning only if Validate accepts it.
type Shape struct {
	Private     int  // S: trusted replicas
	Public      int  // P: untrusted replicas
	Crash       int  // c: private replicas that may crash
	Byzantine   int  // m: public replicas that may lie
	PublicCrash int  // k: public replicas that may crash, besides the liars
	LionOnly    bool // gives up Dog and Peacock, so view changes need no set number of public replicas
}

// Size returns N, the number of replicas.
func (s Shape) Size() int { return s.Private + s.Public }

// LionQuorum returns Q = ⌊(N+m)/2⌋ + 1, the least size at which any two sets of
// replicas share one that does not lie.
func (s Shape) LionQuorum() int { return (s.Size()+s.Byzantine)/2 + 1 }

// Proxies returns how many public replicas vote in a view of Dog or Peacock:
// 3m + 2k + 1, or all of them in a cluster without private replicas.
func (s Shape) Proxies() int {
	if s.Private == 0 {
		return s.Public
	}
	return 3*s.Byzantine + 2*s.PublicCrash + 1
}

// ProxyQuorum returns q, the proxies that commit a slot in Dog and Peacock:
// 2m + k + 1, or Q in a cluster without private replicas.
func (s Shape) ProxyQuorum() int {
	if s.Private == 0 {
		return s.LionQuorum()
	}
	return 2*s.Byzantine + s.PublicCrash + 1
}

// ViewChangeQuorum returns how many replicas a new view must hear from, and how
// many of those must be public. It is the same in every mode, since a leader
// cannot know which mode or which proxies committed last.
func (s Shape) ViewChangeQuorum() (total, public int) {
	total = s.LionQuorum()
	switch {
	case s.Private == 0:
		return total, total
	case s.Supports(Dog):
		return total, s.Public - s.Byzantine - s.PublicCrash
	}
	return total, 0
}

// Available reports whether this many working replicas are enough both to
// commit and to change views, in every mode that the cluster supports.
func (s Shape) Available(private, public int) bool {
	total, leastPublic := s.ViewChangeQuorum()
	return private >= min(s.Private, 1) && public >= leastPublic && private+public >= total
}

// Supports reports whether the cluster can run in a mode.
func (s Shape) Supports(m Mode) bool { return s.CheckMode(m) == nil }

// CheckMode returns nil if the cluster can run in a mode, and else the reason
// why it cannot.
func (s Shape) CheckMode(m Mode) error {
	switch {
	case m < Lion || m > Peacock:
		return errNoMode
	case s.Private == 0 && m != Peacock:
		return errNoPrivate
	case s.Private == 0 || m == Lion:
		return nil
	case s.LionOnly:
		return errLionOnly
	case s.Byzantine+s.PublicCrash == 0:
		return errNoPublicFaults
	case s.Public < s.Proxies():
		return errFewProxies
	}
	return nil
}

// These are fixed values because Supports runs on the commit path.
var (
	errNoMode         = errors.New("the modes are lion, dog and peacock")
	errNoPrivate      = errors.New("lion and dog need a private replica as primary")
	errLionOnly       = errors.New("the cluster is set to lion only")
	errNoPublicFaults = errors.New("dog and peacock need a cluster that tolerates a public fault (m + k ≥ 1)")
	errFewProxies     = errors.New("dog and peacock need 3m + 2k + 1 public replicas")
)

// Modes lists the modes that the cluster can run in. The first is its default.
func (s Shape) Modes() []Mode {
	var modes []Mode
	for m := Lion; m <= Peacock; m++ {
		if s.Supports(m) {
			modes = append(modes, m)
		}
	}
	return modes
}

// Validate returns nil if the cluster tolerates its failures. Otherwise the
// error gives the broken bound and the nearest valid shape.
func (s Shape) Validate() error {
	if err := s.checkRange(); err != nil {
		return err
	}
	broken := s.brokenBound()
	if broken == "" {
		return nil
	}
	near := s.Nearest()
	if near.Size() > MaxReplicas {
		return fmt.Errorf("%s; these failures take %d replicas, and the most is %d", broken, near.Size(), MaxReplicas)
	}
	return fmt.Errorf("%s; the nearest valid cluster has %d private and %d public replicas", broken, near.Private, near.Public)
}

func (s Shape) checkRange() error {
	for _, f := range []struct {
		name string
		n    int
	}{
		{"private replicas", s.Private}, {"public replicas", s.Public}, {"private crashes", s.Crash},
		{"Byzantine replicas", s.Byzantine}, {"public crashes", s.PublicCrash},
	} {
		if f.n < 0 || f.n > MaxReplicas {
			return fmt.Errorf("the number of %s must be from 0 to %d, not %d", f.name, MaxReplicas, f.n)
		}
	}
	if s.Size() > MaxReplicas {
		return fmt.Errorf("a cluster has at most %d replicas, not %d + %d = %d", MaxReplicas, s.Private, s.Public, s.Size())
	}
	return nil
}

func (s Shape) brokenBound() string {
	c, m, k := s.Crash, s.Byzantine, s.PublicCrash
	switch {
	case c > 0 && s.Private <= c:
		return fmt.Sprintf("one private replica must survive: S ≥ c + 1 = %d + 1 = %d, but S = %d", c, c+1, s.Private)
	case s.LionOnly && s.Private == 0:
		return "a lion-only cluster needs a private replica as primary, but S = 0"
	case s.Size() < s.leastSize():
		return fmt.Sprintf("too few replicas: N ≥ 3m + 2(c+k) + 1 = 3·%d + 2·(%d+%d) + 1 = %d, but N = %d + %d = %d",
			m, c, k, s.leastSize(), s.Private, s.Public, s.Size())
	case s.Public < m+k:
		return fmt.Sprintf("more public faults than public replicas: P ≥ m + k = %d + %d = %d, but P = %d", m, k, m+k, s.Public)
	}
	return ""
}

func (s Shape) leastSize() int { return 3*s.Byzantine + 2*(s.Crash+s.PublicCrash) + 1 }

// Nearest returns the shape that meets the bounds for the same failures with
// the fewest replicas added, public ones where either kind would do. A valid
// shape is its own nearest. The result may exceed MaxReplicas.
func (s Shape) Nearest() Shape {
	if s.Crash > 0 || s.LionOnly {
		s.Private = max(s.Private, s.Crash+1)
	}
	s.Public = max(s.Public, s.Byzantine+s.PublicCrash, s.leastSize()-s.Private)
	return s
}
