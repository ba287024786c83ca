package cluster

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
)

const (
	maxProviders = 8
	maxPlans     = 5
)

// Provider is a public cloud and what it promises about failures: either the
// ratios Alpha and Beta, or the fixed bounds Byzantine and PublicCrash.
type Provider struct {
	Name string

	// Of any P replicas, at most ⌊Alpha·P⌋ lie and ⌊Beta·P⌋ more crash. Nil is zero.
	Alpha, Beta *big.Rat
	// However many are rented, at most Byzantine lie and PublicCrash more crash.
	Byzantine, PublicCrash int

	Price *big.Rat // of one replica; nil is 1
	Max   int      // the most replicas on offer; 0 is no limit
}

// Plan is one way to complete a private cloud with rented replicas.
type Plan struct {
	// Shape is valid. It has no public replica if the private cloud is enough
	// (Paxos), and no private one if the private cloud is of no use (PBFT).
	Shape Shape
	Rent  []int    // how many replicas from each provider, in the order given
	Price *big.Rat // of all the rented replicas
	// SurvivesProviderLoss says that the cluster goes on committing and changing
	// views while any one provider is wholly down and the other replicas work.
	SurvivesProviderLoss bool
}

// Plans says what to rent so that a private cloud of the given size, of which
// crash replicas may fail, can run a cluster. It follows section 4 of the
// SeeMoRe paper, in exact arithmetic.
//
// One provider gives one plan. Several give up to five, cheapest first, from
// none of which a replica can be left out. The cheapest plan that survives the
// loss of a provider is added to those, where there is one.
func Plans(private, crash int, providers ...Provider) ([]Plan, error) {
	if err := checkPlanInput(private, crash, providers); err != nil {
		return nil, err
	}
	own := Shape{Private: private, Crash: crash}
	if private >= 2*crash+1 {
		return []Plan{{own, make([]int, len(providers)), new(big.Rat), true}}, nil
	}
	if private <= crash {
		own = Shape{}
	}
	m, err := newMarket(own, providers)
	if err != nil {
		return nil, err
	}
	plans, err := m.cheapest(maxPlans, false)
	if err != nil {
		return nil, err
	}
	if len(plans) == 0 {
		return nil, whyNoPlan(own, providers)
	}
	survivor, err := m.cheapest(1, true)
	if err != nil {
		return nil, err
	}
	if len(survivor) > 0 && !slices.ContainsFunc(plans, func(p Plan) bool {
		return p.SurvivesProviderLoss && p.Price.Cmp(survivor[0].Price) == 0
	}) {
		plans = append(plans, survivor[0])
		slices.SortStableFunc(plans, func(a, b Plan) int { return a.Price.Cmp(b.Price) })
	}
	return plans, nil
}

func checkPlanInput(private, crash int, providers []Provider) error {
	if err := (Shape{Private: private, Crash: crash}).checkRange(); err != nil {
		return err
	}
	if len(providers) > maxProviders {
		return fmt.Errorf("a plan compares at most %d providers, not %d", maxProviders, len(providers))
	}
	for _, p := range providers {
		if err := p.check(); err != nil && p.Name != "" {
			return fmt.Errorf("provider %q: %w", p.Name, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (p Provider) check() error {
	for _, ratio := range []*big.Rat{p.Alpha, p.Beta} {
		if ratio != nil && (ratio.Sign() < 0 || ratio.Cmp(whole(1)) > 0) {
			return fmt.Errorf("a ratio must be from 0 to 1, not %s", ratio.RatString())
		}
	}
	switch {
	case (p.Alpha != nil || p.Beta != nil) && (p.Byzantine != 0 || p.PublicCrash != 0):
		return errors.New("give failures as ratios or as fixed bounds, not both")
	case p.Price != nil && p.Price.Sign() <= 0:
		return errors.New("the price must be above zero")
	case p.Max < 0:
		return fmt.Errorf("the most replicas on offer cannot be %d", p.Max)
	}
	return Shape{Byzantine: p.Byzantine, PublicCrash: p.PublicCrash}.checkRange()
}

// faults returns how many of n rented replicas may lie, and how many more may
// crash. Only a whole mix is rounded down: else three replicas from each of many
// providers at α = 0.3 would all pass for honest.
func (p Provider) faults(n int) (byzantine, crash *big.Rat) {
	if p.Alpha != nil || p.Beta != nil {
		return times(p.Alpha, n), times(p.Beta, n)
	}
	m := min(n, p.Byzantine)
	return whole(m), whole(min(n-m, p.PublicCrash))
}

// load returns 3α + 2β: how much of each rented replica goes to masking the
// provider's own failures.
func (p Provider) load() *big.Rat {
	return new(big.Rat).Add(times(p.Alpha, 3), times(p.Beta, 2))
}

// margin returns what n replicas add to N − 3m − 2k.
func (p Provider) margin(n int) *big.Rat {
	byzantine, crash := p.faults(n)
	margin := whole(n)
	return margin.Sub(margin, times(byzantine, 3)).Sub(margin, times(crash, 2))
}

func (p Provider) price() *big.Rat {
	if p.Price == nil {
		return whole(1)
	}
	return p.Price
}

// shortfall returns 2c + 1 − S, which the providers' margins must make up.
func shortfall(own Shape) int { return 2*own.Crash + 1 - own.Private }

func whyNoPlan(own Shape, providers []Provider) error {
	usable := slices.ContainsFunc(providers, func(p Provider) bool { return p.load().Cmp(whole(1)) < 0 })
	switch {
	case len(providers) == 0:
		return errors.New("the private cloud is too small by itself (S < 2c + 1), and no provider is given")
	case !usable && len(providers) == 1:
		return fmt.Errorf("no number of replicas is enough: 3α + 2β must be below 1, and is %s", decimal(providers[0].load()))
	case !usable:
		return errors.New("no number of replicas is enough: 3α + 2β must be below 1, and is not for any provider")
	case len(providers) > 1:
		return fmt.Errorf("no mix is enough within the providers' limits and the most of %d replicas", MaxReplicas)
	}
	p := providers[0]
	need := whole(shortfall(own) + 3*p.Byzantine + 2*p.PublicCrash)
	need.Quo(need, new(big.Rat).Sub(whole(1), p.load()))
	count := new(big.Int).Sub(need.Num(), big.NewInt(1))
	count.Quo(count, need.Denom()).Add(count, big.NewInt(1))
	if p.Max > 0 && count.Cmp(big.NewInt(int64(p.Max))) > 0 {
		return fmt.Errorf("it takes %v public replicas, and only %d are on offer", count, p.Max)
	}
	return fmt.Errorf("it takes %v public replicas, and a cluster has at most %d replicas in all", count, MaxReplicas)
}

func whole(n int) *big.Rat { return big.NewRat(int64(n), 1) }

func times(r *big.Rat, n int) *big.Rat {
	if r == nil {
		return new(big.Rat)
	}
	return new(big.Rat).Mul(r, whole(n))
}

func decimal(r *big.Rat) string {
	if digits, exact := r.FloatPrec(); exact {
		return r.FloatString(digits)
	}
	return r.RatString()
}
