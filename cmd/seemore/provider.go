package main

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

// number keeps out what big.Rat would also take: other bases and huge exponents.
var number = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE]-?\d{1,2})?$`)

func parseNumber(s string) (*big.Rat, bool) {
	if s = strings.TrimSpace(s); len(s) > 40 || !number.MatchString(s) {
		return nil, false
	}
	return new(big.Rat).SetString(s)
}

// parseRatio reads 0.3, 30% or 3/10 exactly.
func parseRatio(s string) (*big.Rat, error) {
	top, bottom, isFraction := strings.Cut(s, "/")
	if !isFraction {
		var isPercent bool
		bottom = "1"
		if top, isPercent = strings.CutSuffix(strings.TrimSpace(s), "%"); isPercent {
			bottom = "100"
		}
	}
	ratio, okTop := parseNumber(top)
	divisor, okBottom := parseNumber(bottom)
	if !okTop || !okBottom || divisor.Sign() == 0 || ratio.Cmp(divisor) > 0 {
		return nil, fmt.Errorf("%q is not a ratio from 0 to 1, such as 0.3, 30%% or 3/10", s)
	}
	return ratio.Quo(ratio, divisor), nil
}

// parseProvider reads NAME:KEY=VALUE,KEY=VALUE.
func parseProvider(s string) (cluster.Provider, error) {
	name, settings, found := strings.Cut(s, ":")
	p := cluster.Provider{Name: strings.TrimSpace(name)}
	if !found || p.Name == "" {
		return p, errors.New("want NAME:KEY=VALUE,..., such as east:alpha=10%,price=30")
	}
	var keys []string
	for setting := range strings.SplitSeq(settings, ",") {
		key, value, _ := strings.Cut(setting, "=")
		key = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "_", "-")
		if slices.Contains(keys, key) {
			return p, fmt.Errorf("%s is given twice", key)
		}
		keys = append(keys, key)
		if err := setProvider(&p, key, value); err != nil {
			return p, err
		}
	}
	return p, checkPromise(func(key string) bool { return slices.Contains(keys, key) }, "")
}

func setProvider(p *cluster.Provider, key, value string) (err error) {
	whole := func(least int) (int, error) {
		n, err := strconv.Atoi(strings.TrimSpace(value))
		if err != nil || n < least {
			return 0, fmt.Errorf("%s must be a whole number from %d up, not %q", key, least, value)
		}
		return n, nil
	}
	switch key {
	case "alpha":
		p.Alpha, err = parseRatio(value)
	case "beta":
		p.Beta, err = parseRatio(value)
	case "byzantine":
		p.Byzantine, err = whole(0)
	case "public-crash":
		p.PublicCrash, err = whole(0)
	case "max":
		p.Max, err = whole(1)
	case "price":
		var ok bool
		if p.Price, ok = parseNumber(value); !ok {
			err = fmt.Errorf("price must be a number such as 12.50, not %q", value)
		}
	default:
		err = fmt.Errorf("unknown setting %q: the settings are alpha, beta, byzantine, public-crash, price and max", key)
	}
	return err
}

// checkPromise requires one of the two ways to say how a provider fails.
func checkPromise(given func(key string) bool, dashes string) error {
	byRatio := given("alpha") && !given("byzantine") && !given("public-crash")
	byBound := given("byzantine") && !given("alpha") && !given("beta")
	if !byRatio && !byBound {
		return fmt.Errorf("give either %[1]salpha, perhaps with %[1]sbeta, or %[1]sbyzantine, perhaps with %[1]spublic-crash", dashes)
	}
	return nil
}
