//go:build unix

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const toySource = `package toy

func Sum(limit int, values []int) (sum, count int) {
	for i := 0; i < len(values); {
		if values[i] >= 0 && values[i] <= limit {
			sum, count = sum+values[i], count+1
		}
		i++
	}
	return sum, count
}

func Reset(values []int) {
	if len(values) > 0 {
		clear(values)
	}
}
`

const toyTest = `package toy

import "testing"

func TestSum(t *testing.T) {
	if sum, _ := Sum(5, []int{-1, 0, 5, 6}); sum != 5 {
		t.Error("wrong sum")
	}
}
`

func writeToy(t *testing.T, source string) (root string) {
	t.Helper()
	// The go command takes an overlay only by the paths that it sees itself.
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err == nil {
		err = os.Mkdir(filepath.Join(root, "toy"), 0o700)
	}
	for name, text := range map[string]string{"go.mod": "module example\n\ngo 1.26\n", "toy/toy.go": source, "toy/toy_test.go": toyTest} {
		if err == nil {
			err = os.WriteFile(filepath.Join(root, name), []byte(text), 0o600)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestASampleTellsWhatTheTestsCatch(t *testing.T) {
	t.Parallel()
	all, toy := regexp.MustCompile(""), []string{"toy"}
	s := sample{
		root: writeToy(t, toySource), scratch: t.TempDir(), mutated: toy, tested: toy, size: 100, mutants: all, checks: all,
		harmless: map[string]string{"toy.Reset: true for len(values) > 0": "nothing to clear", "toy.Sum: true for values[i] >= 0": "a mistake"},
	}
	var out strings.Builder
	err := s.run(t.Context(), &out)
	if err == nil || !strings.Contains(err.Error(), "each survivor needs") || !strings.Contains(err.Error(), "values[i] >= 0 is listed as harmless") {
		t.Errorf("the run ended with: %v", err)
	}
	for _, want := range []string{
		"caught\ttoy/toy.go:4\ttoy.Sum: shift i < len(values)\ttoy.TestSum: runtime error: index out of range",
		"caught\ttoy/toy.go:5\ttoy.Sum: true for values[i] >= 0\ttoy.TestSum: wrong sum",
		"caught\ttoy/toy.go:5\ttoy.Sum: shift values[i] <= limit\t",
		"caught\ttoy/toy.go:6\ttoy.Sum: drop sum = sum + values[i]\t",
		"caught\ttoy/toy.go:8\ttoy.Sum: drop i++\ttoy.TestSum: no end after",
		"SURVIVED\ttoy/toy.go:5\ttoy.Sum: shift values[i] >= 0\tit makes a difference in 1 checks",
		"SURVIVED\ttoy/toy.go:6\ttoy.Sum: drop count = count + 1\t",
		"SURVIVED\ttoy/toy.go:15\ttoy.Reset: drop clear(values)\tit makes a difference in 0 checks",
		"harmless\ttoy/toy.go:14\ttoy.Reset: true for len(values) > 0\tnothing to clear",
		"Of 11 mutants drawn from 11: 6 caught, 1 harmless, 4 survived.",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no line begins %q in:\n%s", want, &out)
		}
	}
}

func TestASampleOutlivesEditsElsewhere(t *testing.T) {
	keys := func(source string, size int, seed uint64) (keys []string) {
		sites, err := findSites(writeToy(t, source), []string{"toy"})
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range draw(sites, size, seed) {
			keys = append(keys, s.key)
		}
		return keys
	}
	first := keys(toySource, 5, 1)
	edited := keys(strings.Replace(toySource, "func Sum", "func early() {\n\tprintln()\n}\n\nfunc Sum", 1), 6, 1)
	if len(first) != 5 || slices.ContainsFunc(first, func(key string) bool { return !slices.Contains(edited, key) }) {
		t.Errorf("the sample %q became %q", first, edited)
	}
	if slices.Equal(first, keys(toySource, 5, 2)) {
		t.Errorf("two seeds both drew %q", first)
	}
}

func TestEveryGeneratedMutantCompiles(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	sites, err := findSites(root, deterministic)
	if err != nil {
		t.Fatal(err)
	}
	overlay, err := writeInstrumented(t.Context(), root, t.TempDir(), sites)
	if err == nil {
		_, err = output(t.Context(), root, "go", append([]string{"build", "-overlay", overlay}, packagePatterns(deterministic)...)...)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestEveryHarmlessMutantStillExists(t *testing.T) {
	reasons, err := loadHarmless(harmlessFile)
	if err != nil {
		t.Fatal(err)
	}
	sites, err := findSites(root, deterministic)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range sites {
		delete(reasons, s.key)
	}
	for key := range reasons {
		t.Errorf("%s lists a mutant that the code no longer has: %s", harmlessFile, key)
	}
}

func TestAHarmlessMutantNeedsAReason(t *testing.T) {
	reasons, err := parseHarmless("# A comment.\n\na\nb\n\tOne\n\treason.\n")
	if err != nil || len(reasons) != 2 || reasons["a"] != "One reason." || reasons["b"] != reasons["a"] {
		t.Errorf("got %q, %v", reasons, err)
	}
	for _, text := range []string{"a\n", "\tA reason.\n", "a\n\tA reason.\nb\n"} {
		if _, err := parseHarmless(text); err == nil {
			t.Errorf("%q is taken", text)
		}
	}
}
