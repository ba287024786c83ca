package main

import (
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

func TestMain(m *testing.M) {
	if spec := os.Getenv(workerVariable); spec != "" {
		os.Exit(runWorker(spec))
	}
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestMedian(t *testing.T) {
	if odd, even, none := median([]float64{9, 1, 2}), median([]float64{9, 1, 2, 4}), median(nil); odd != 2 || even != 3 || !math.IsNaN(none) {
		t.Errorf("got %v, %v and %v", odd, even, none)
	}
}

func TestNumbersKeepThreeDigits(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 0.012345: "0.0123", 12.36: "12.4", 123456: "123,000", math.Inf(1): missing} {
		if got := number(value); got != want {
			t.Errorf("%v is shown as %q, not %q", value, got, want)
		}
	}
}

func TestShapesAreThePapers(t *testing.T) {
	sizes := map[tolerance][]int{base: {5, 6, 6, 6, 6, 7}, {2, 2}: {9, 11, 11, 11, 11, 13}, {1, 3}: {9, 12, 12, 12, 12, 13}, {3, 1}: {9, 10, 10, 10, 10, 13}}
	for _, each := range tolerances {
		for i, p := range each.protocols() {
			shape := cluster.Shape{Private: p.private, Public: p.public, Crash: p.spec.Crash, Byzantine: p.spec.Byzantine, PublicCrash: p.spec.PublicCrash}
			if err := shape.Validate(); err != nil || shape.Size() != sizes[each][i] {
				t.Errorf("%s has %d replicas: %v", each.qualified(p), shape.Size(), err)
			}
		}
	}
}

func TestOptions(t *testing.T) {
	o, err := parseOptions([]string{"--quick", "Paper", "-point", "2s", "etcd"}, io.Discard)
	must(t, err)
	if o.runs != 1 || o.point != 2*time.Second || len(o.selected) != 5 {
		t.Errorf("%d runs of %v, %d experiments", o.runs, o.point, len(o.selected))
	}
	for _, args := range []string{"nonsense", "-runs 0", "-callers 0,4", "-clients x", "-measure 0s", "remote", "-cluster dir library", "-systems ("} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestTheReportComparesMediansWithTheFasterRaft(t *testing.T) {
	var r results
	for system, values := range map[string][]float64{raftOnWAL: {10, 10, 99}, raftOnBolt: {20, 20, 1}, "Lion": {90, 80, 900}, "Dog": {70}} {
		for run, value := range values {
			r = append(r, sample{manyTypical.on(system), run + 1, perSecond, value})
		}
	}
	marked := func(name, text string) string { return "<!-- bench " + name + " -->\n" + text + "\n<!-- end -->\n" }
	dir := t.TempDir()
	out, doc := filepath.Join(dir, "plots"), filepath.Join(dir, "page.md")
	must(t, os.Mkdir(out, 0o700))
	must(t, save(out, "library", r, conditions{"the command", "the machine"}))
	must(t, os.WriteFile(doc, []byte("head\n"+marked("library", "stale")+marked("wan", "kept")+marked(hardwarePart, "stale")+"tail\n"), 0o600))
	must(t, writeReport(&options{out: out, doc: doc}, io.Discard))

	text, err := os.ReadFile(doc)
	must(t, err)
	for _, want := range []string{
		"| Lion | 90 (80 to 900) | 4.50× | - | - | - |", "| Dog | 70 | 3.50× |",
		"(plots/library.csv) from `the command`", "on the machine", "head\n", marked("wan", "kept"), "\ntail\n",
	} {
		if !strings.Contains(string(text), want) {
			t.Errorf("the page lacks %q:\n%s", want, text)
		}
	}
	if strings.Contains(string(text), "stale") || strings.Contains(string(text), "etcd") {
		t.Errorf("the page has what was not measured:\n%s", text)
	}
}

func TestASweepIsDrawn(t *testing.T) {
	at := point{base.qualified(lion), settingOf(bigReply, shared), 16}
	p := &page{results: results{{at, 1, perSecond, 1000}, {at, 1, medianMS, 2}}, dir: t.TempDir()}
	renderPayloads(p)
	must(t, p.err)
	image, err := os.Open(filepath.Join(p.dir, "payloads.png"))
	must(t, err)
	_, err = png.Decode(image)
	must(t, err)
	must(t, image.Close())
}

func TestAShortRunOnRealProcesses(t *testing.T) {
	out, scratch := t.TempDir(), t.TempDir()
	var progress strings.Builder
	args := []string{"-out", out, "-dir", scratch, "-runs", "1", "-measure", "900ms", "-systems", "^lion$|wal", "library"}
	code := run(t.Context(), args, io.Discard, &progress)
	if runtime.GOOS != "linux" {
		if code != 1 || !strings.Contains(progress.String(), "needs Linux") {
			t.Fatalf("exit code %d:\n%s", code, &progress)
		}
		return
	}
	if code != 0 {
		t.Fatalf("exit code %d:\n%s", code, &progress)
	}
	r, _, err := restore(out, "library")
	must(t, err)
	for _, system := range []string{lion.name, raftOnWAL} {
		for _, metric := range []string{perSecond, medianMS, "busiest" + cpu, "private" + written} {
			if values := r.values(manyTypical.on(system), metric); len(values) != 1 || slices.Min(values) <= 0 {
				t.Errorf("%s has %s %v", system, metric, values)
			}
		}
	}
	for _, system := range []string{lion.name, raftOnWAL} {
		if taken := r.median(manyTypical.on(system), "private"+read); taken < smallValue {
			t.Errorf("%s's replicas read %v bytes for an operation", system, taken)
		}
	}
	if left, err := os.ReadDir(scratch); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestAPatternThatMatchesNoSystemListsThem(t *testing.T) {
	var progress strings.Builder
	code := run(t.Context(), []string{"-out", t.TempDir(), "-dir", t.TempDir(), "-systems", "^lion$", "faults"}, io.Discard, &progress)
	if text := progress.String(); code != 1 || !strings.Contains(text, "-systems matches none") || strings.Count(text, "Lion c=1 m=1") != 1 {
		t.Fatalf("exit code %d:\n%s", code, text)
	}
}
