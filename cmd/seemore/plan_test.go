package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

func execute(args ...string) ([]byte, error) {
	var out bytes.Buffer
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	err := root.Execute()
	return out.Bytes(), err
}

func TestEveryPrintedInitLineMakesThePlannedCluster(t *testing.T) {
	lines := []string{"--private 2 --crash 1 --alpha 0.33"} // more replicas than one host has ports
	r := rand.New(rand.NewPCG(1, 0))
	for range 8 {
		crash := r.IntN(3)
		own := fmt.Sprintf("--private %d --crash %d ", r.IntN(2*crash+2), crash)
		lines = append(lines,
			own+fmt.Sprintf("--alpha %d%% --beta %d%%", r.IntN(22), r.IntN(10)),
			own+fmt.Sprintf("--byzantine %d --public-crash %d", r.IntN(3), r.IntN(2)))
	}
	lines = append(lines, "--private 2 --crash 1 --provider a:alpha=0.2 --provider b:alpha=0.25 --provider c:byzantine=1")
	for _, line := range lines {
		out, err := execute(strings.Fields("plan --json " + line)...)
		var report planReport
		if err != nil || json.Unmarshal(out, &report) != nil {
			t.Fatalf("%s: %v\n%s", line, err, out)
		}
		checkInitLine(t, report.planSummary)
		for _, mix := range report.Mixes {
			checkInitLine(t, mix.planSummary)
		}
	}
}

func checkInitLine(t *testing.T, p planSummary) {
	t.Helper()
	args := strings.Fields(p.Init)[1:]
	args[1] = t.TempDir()
	if _, err := execute(args...); err != nil {
		t.Fatalf("%s: %v", p.Init, err)
	}
	folder, err := cluster.Open(filepath.Join(args[1], "client"))
	if err != nil {
		t.Fatal(err)
	}
	want := cluster.Shape{Private: p.Private, Public: p.Public, Crash: p.Crash, Byzantine: p.Byzantine, PublicCrash: p.PublicCrash}
	if got := folder.Config.Shape(); got != want {
		t.Errorf("%s made %+v, want %+v", p.Init, got, want)
	}
}

func TestRatios(t *testing.T) {
	for _, s := range []string{"0.3", ".3", "30%", " 30 % ", "3/10", "03/010", "3e-1"} {
		if r, err := parseRatio(s); err != nil || r.RatString() != "3/10" {
			t.Errorf("%q is %v, %v", s, r, err)
		}
	}
	for _, s := range []string{"", "30", "0,3", "-0.1", "1/0", "0/0", "101%", "NaN", "0x1p-2", "1e-999999999"} {
		if r, err := parseRatio(s); err == nil {
			t.Errorf("%q is %v, want an error", s, r)
		}
	}
}
