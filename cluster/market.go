package cluster

import (
	"errors"
	"math"
	"math/big"
	"slices"
)

const (
	// maxSearchSteps bounds a search to about a second. Only many providers with
	// ratios close to a third come near it.
	maxSearchSteps = 20_000_000
	// maxScaledBits keeps sums over MaxReplicas replicas within an int64.
	maxScaledBits = 54
	impossible    = math.MinInt64 / 2
)

// market is a planning problem with its fractions over common denominators, so
// that the search is exact in integers.
type market struct {
	own       Shape
	providers []Provider
	offers    []offer
	unit      int64 // stands for one replica in need, margins and faults
	need      int64
}

// offer tabulates one provider by the number of replicas rented from it.
type offer struct {
	price            int64
	margin           []int64
	byzantine, crash []int64

	// Bounds for pruning, over this provider and all after it.
	leastPrice int64
	bestMargin []int64
}

func newMarket(own Shape, providers []Provider) (*market, error) {
	marginUnit, priceUnit := whole(1), whole(1)
	for _, p := range providers {
		marginUnit = commonUnit(commonUnit(marginUnit, times(p.Alpha, 1)), times(p.Beta, 1))
		priceUnit = commonUnit(priceUnit, p.price())
	}
	fits := true
	scale := func(r, unit *big.Rat) int64 {
		n := new(big.Rat).Mul(r, unit).Num()
		fits = fits && n.BitLen() <= maxScaledBits
		return n.Int64()
	}
	m := &market{own: own, providers: providers, unit: scale(whole(1), marginUnit), need: scale(whole(shortfall(own)), marginUnit)}
	room := MaxReplicas - own.Private
	for _, p := range providers {
		o := offer{price: scale(p.price(), priceUnit)}
		for n := 0; n <= room && (p.Max == 0 || n <= p.Max); n++ {
			byzantine, crash := p.faults(n)
			o.byzantine = append(o.byzantine, scale(byzantine, marginUnit))
			o.crash = append(o.crash, scale(crash, marginUnit))
			o.margin = append(o.margin, scale(p.margin(n), marginUnit))
		}
		m.offers = append(m.offers, o)
	}
	if !fits {
		return nil, errors.New("the ratios or prices have too many digits: round them")
	}
	m.tabulateBounds(room)
	return m, nil
}

// commonUnit returns the least multiple of unit that makes r a whole number.
func commonUnit(unit, r *big.Rat) *big.Rat {
	factor := new(big.Rat).SetInt(new(big.Rat).Mul(r, unit).Denom())
	return factor.Mul(factor, unit)
}

func (m *market) tabulateBounds(room int) {
	rest := offer{leastPrice: math.MaxInt64, bestMargin: slices.Repeat([]int64{impossible}, room+1)}
	rest.bestMargin[0] = 0
	for i := len(m.offers) - 1; i >= 0; i-- {
		o := &m.offers[i]
		o.leastPrice = min(o.price, rest.leastPrice)
		o.bestMargin = slices.Repeat([]int64{impossible}, room+1)
		for total := range o.bestMargin {
			for n := range min(total+1, len(o.margin)) {
				o.bestMargin[total] = max(o.bestMargin[total], o.margin[n]+rest.bestMargin[total-n])
			}
		}
		rest = *o
	}
}

// shape returns the cluster that a sufficient mix makes, and whether it survives
// the loss of a provider. Where spare replicas allow, it raises the tolerated
// public crashes so that it does.
func (m *market) shape(rent []int) (s Shape, survives bool) {
	s = m.own
	var byzantine, crash int64
	for i, n := range rent {
		s.Public += n
		byzantine += m.offers[i].byzantine[n]
		crash += m.offers[i].crash[n]
	}
	s.Byzantine, s.PublicCrash = int(byzantine/m.unit), int(crash/m.unit)
	largest := slices.Max(rent)
	if s.Available(s.Private, s.Public-largest) {
		return s, true
	}
	raised := s
	raised.PublicCrash = largest - s.Byzantine
	if raised.Size() >= raised.leastSize() {
		return raised, true
	}
	return s, false
}

// cheapest returns the cheapest few mixes that survive the loss of a provider,
// or else that have no replica to spare. At one price, fewer replicas win.
func (m *market) cheapest(limit int, mustSurvive bool) ([]Plan, error) {
	s := search{market: m, limit: limit, mustSurvive: mustSurvive, rent: make([]int, len(m.offers))}
	for total := 1; total <= MaxReplicas-m.own.Private && len(m.offers) > 0; total++ {
		s.most = total
		if mustSurvive {
			// Any quorum is a majority, so no provider may hold one.
			s.most = (m.own.Private + total - 1) / 2
		}
		s.place(0, total, 0, 0)
	}
	if s.steps > maxSearchSteps {
		return nil, errors.New("too many mixes to compare: name fewer providers, or limit how many each offers")
	}
	var plans []Plan
	for _, found := range s.best {
		plan := Plan{Rent: found.rent, Price: new(big.Rat)}
		plan.Shape, plan.SurvivesProviderLoss = m.shape(found.rent)
		for i, n := range found.rent {
			plan.Price.Add(plan.Price, times(m.providers[i].price(), n))
		}
		plans = append(plans, plan)
	}
	return plans, nil
}

// search is a branch-and-bound walk over the mixes of one size after another.
type search struct {
	*market
	limit       int
	mustSurvive bool
	most        int // replicas from one provider
	rent        []int
	best        []mix // cheapest first
	steps       int
}

type mix struct {
	rent  []int
	price int64
}

// place shares out left replicas among the providers from i on.
func (s *search) place(i, left int, price, margin int64) {
	if s.steps++; s.steps > maxSearchSteps {
		return
	}
	o := &s.offers[i]
	tooDear := len(s.best) == s.limit && price+int64(left)*o.leastPrice >= s.best[s.limit-1].price
	hasSpare := !s.mustSurvive && left > 0 && margin >= s.need
	if tooDear || hasSpare || margin+o.bestMargin[left] < s.need || left > s.most*(len(s.offers)-i) {
		return
	}
	if i == len(s.offers)-1 {
		s.rent[i] = left
		s.consider(price+int64(left)*o.price, margin+o.margin[left])
		return
	}
	for n := min(left, s.most, len(o.margin)-1); n >= 0; n-- {
		if s.mustSurvive || n == 0 || o.margin[n] > 0 {
			s.rent[i] = n
			s.place(i+1, left-n, price+int64(n)*o.price, margin+o.margin[n])
		}
	}
}

func (s *search) consider(price, margin int64) {
	if s.mustSurvive {
		if _, survives := s.shape(s.rent); !survives {
			return
		}
	} else if !s.isTight(margin) {
		return
	}
	at := len(s.best)
	for at > 0 && s.best[at-1].price > price {
		at--
	}
	s.best = slices.Insert(s.best, at, mix{slices.Clone(s.rent), price})
	s.best = s.best[:min(len(s.best), s.limit)]
}

// isTight reports whether the mix needs every one of its replicas.
func (s *search) isTight(margin int64) bool {
	for i, n := range s.rent {
		table := s.offers[i].margin
		if n > 0 && margin-table[n]+max(table[n-1], 0) >= s.need {
			return false
		}
	}
	return true
}
