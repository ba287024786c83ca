package cluster

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

func percent(n int) *big.Rat { return big.NewRat(int64(n), 100) }

func floor(r *big.Rat) int { return int(r.Num().Int64() / r.Denom().Int64()) }

func TestSplittingAMixRoundsNoLiarAway(t *testing.T) {
	plans, err := Plans(2, 1, slices.Repeat([]Provider{{Alpha: percent(30), Max: 3}}, 4)...)
	if err != nil || plans[0].Shape != (Shape{2, 10, 1, 3, 0, false}) || !plans[0].SurvivesProviderLoss {
		t.Errorf("got %+v, %v", plans, err)
	}
}

func TestPlansOfThePaper(t *testing.T) {
	for _, tc := range []struct {
		private, crash int
		provider       Provider
		want           Shape
	}{
		{2, 1, Provider{Alpha: percent(30)}, Shape{2, 10, 1, 3, 0, false}},
		// In floating point, 1/(1 − 3·0.1 − 2·0.3) and 1/(1 − 3·0.2 − 2·0.1) round up past 10 and 5.
		{2, 1, Provider{Alpha: percent(10), Beta: percent(30)}, Shape{2, 10, 1, 1, 3, false}},
		{2, 1, Provider{Alpha: percent(20), Beta: percent(10)}, Shape{2, 5, 1, 1, 0, false}},
		{3, 2, Provider{Alpha: percent(25)}, Shape{3, 8, 2, 2, 0, false}},
		{2, 1, Provider{Byzantine: 1}, Shape{2, 4, 1, 1, 0, false}},
		{2, 1, Provider{Byzantine: 2, PublicCrash: 1}, Shape{2, 9, 1, 2, 1, false}},
		{3, 1, Provider{Alpha: percent(50)}, Shape{3, 0, 1, 0, 0, false}},
		{1, 1, Provider{Byzantine: 1}, Shape{0, 4, 0, 1, 0, false}},
		{0, 0, Provider{Alpha: percent(30)}, Shape{0, 10, 0, 3, 0, false}},
	} {
		plans, err := Plans(tc.private, tc.crash, tc.provider)
		if err != nil || len(plans) != 1 || plans[0].Shape != tc.want {
			t.Errorf("%+v: got %+v, %v", tc, plans, err)
		}
	}
}

func TestOneProviderFollowsTheClosedForm(t *testing.T) {
	for alpha := range 33 {
		for beta := 0; 3*alpha+2*beta < 98; beta += 7 {
			gain := 100 - 3*alpha - 2*beta
			want := (2*100 + gain - 1) / gain
			plans, err := Plans(3, 2, Provider{Alpha: percent(alpha), Beta: percent(beta)})
			if err != nil || plans[0].Shape != (Shape{3, want, 2, alpha * want / 100, beta * want / 100, false}) {
				t.Fatalf("α=%d%% β=%d%%: got %+v, %v; want %d replicas", alpha, beta, plans, err, want)
			}
		}
	}
}

func TestImpossiblePlansAreExplained(t *testing.T) {
	for want, providers := range map[string][]Provider{
		"3α + 2β must be below 1, and is 1":     {{Alpha: big.NewRat(1, 3)}},
		"3α + 2β must be below 1, and is 1.1":   {{Alpha: percent(30), Beta: percent(10)}},
		"is not for any provider":               {{Alpha: percent(40)}, {Alpha: percent(50)}},
		"takes 1000 public replicas":            {{Alpha: big.NewRat(333, 1000)}},
		"takes 4 public replicas, and only 3":   {{Byzantine: 1, Max: 3}},
		"no mix is enough":                      {{Byzantine: 1, Max: 3}, {Byzantine: 1, Max: 3}},
		"no provider is given":                  nil,
		"from 0 to 1":                           {{Alpha: whole(30)}},
		`provider "a": give failures as ratios`: {{Name: "a", Alpha: percent(1), Byzantine: 1}},
		"price must be above zero":              {{Price: whole(0)}},
		"too many digits":                       {{Alpha: big.NewRat(1, 1<<62)}},
		"at most 8 providers":                   make([]Provider, 9),
	} {
		_, err := Plans(2, 1, providers...)
		wantError(t, err, want)
	}
}

func randomProviders(r *rand.Rand, most int) []Provider {
	providers := make([]Provider, 1+r.IntN(3))
	for i := range providers {
		p := Provider{Byzantine: r.IntN(3), PublicCrash: r.IntN(2)}
		if r.IntN(3) > 0 {
			p = Provider{Alpha: percent(r.IntN(36)), Beta: percent(r.IntN(3) * 5)}
		}
		p.Price, p.Max = big.NewRat(1+r.Int64N(20), 4), most
		providers[i] = p
	}
	return providers
}

func TestEveryPlanIsAClusterThatInitAccepts(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		crash := r.IntN(5)
		plans, _ := Plans(r.IntN(2*crash+2), crash, randomProviders(r, 0)...)
		for _, plan := range plans {
			cfg, _ := specFor(plan.Shape).generate()
			if err := cfg.Validate(); err != nil {
				t.Fatalf("seed %d: %+v: %v", seed, plan, err)
			}
			s := plan.Shape
			if up := s.Available(s.Private, s.Public-slices.Max(plan.Rent)); up != plan.SurvivesProviderLoss {
				t.Fatalf("seed %d: %+v, but available without its largest provider: %t", seed, plan, up)
			}
		}
	}
}

// naivePrices tries every mix of up to most replicas from each provider, for
// S = 2 and c = 1. It returns the price of the cheapest, and of the cheapest
// that survives the loss of a provider.
func naivePrices(providers []Provider, most int) (cheapest, survivor *big.Rat) {
	rent := make([]int, len(providers))
	for rent[len(rent)-1] <= most {
		s, margin, price := Shape{Private: 2, Crash: 1}, new(big.Rat), new(big.Rat)
		liars, crashes := new(big.Rat), new(big.Rat)
		for i, p := range providers {
			m, k := p.faults(rent[i])
			s.Public += rent[i]
			s.Byzantine, s.PublicCrash = floor(liars.Add(liars, m)), floor(crashes.Add(crashes, k))
			margin.Add(margin, p.margin(rent[i]))
			price.Add(price, times(p.Price, rent[i]))
		}
		for ; margin.Cmp(whole(1)) >= 0 && s.Validate() == nil; s.PublicCrash++ {
			if cheapest == nil || price.Cmp(cheapest) < 0 {
				cheapest = price
			}
			if s.Available(2, s.Public-slices.Max(rent)) && (survivor == nil || price.Cmp(survivor) < 0) {
				survivor = price
			}
		}
		rent[0]++
		for i := 0; i < len(rent)-1 && rent[i] > most; i++ {
			rent[i], rent[i+1] = 0, rent[i+1]+1
		}
	}
	return cheapest, survivor
}

func TestSearchAgreesWithTryingEveryMix(t *testing.T) {
	const most = 8
	for seed := range uint64(80) {
		providers := randomProviders(rand.New(rand.NewPCG(seed, 1)), most)
		plans, _ := Plans(2, 1, providers...)
		var cheapest, survivor *big.Rat
		for _, plan := range slices.Backward(plans) {
			if cheapest = plan.Price; plan.SurvivesProviderLoss {
				survivor = plan.Price
			}
		}
		if got, want := fmt.Sprint(cheapest, survivor), fmt.Sprint(naivePrices(providers, most)); got != want {
			t.Errorf("seed %d: the cheapest mix and the cheapest survivor cost %s, want %s", seed, got, want)
		}
	}
}
