package main

import (
	"go/parser"
	"go/token"
	"testing"
)

const root = "../.."

func TestEveryMutantStillApplies(t *testing.T) {
	mutants, err := loadMutants("mutants")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range mutants {
		files, err := m.apply(root)
		if err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
		for path, source := range files {
			if _, err := parser.ParseFile(token.NewFileSet(), path, source, parser.SkipObjectResolution); err != nil {
				t.Errorf("%s: %v", m.name, err)
			}
		}
	}
}

func TestBadMutantsAreRefused(t *testing.T) {
	for name, text := range map[string]string{
		"no description":      "-- go.mod old --\nmodule\n-- go.mod new --\n",
		"nothing to catch it": "A fault.\nno seed: none is long enough\n-- go.mod old --\nmodule \n-- go.mod new --\n",
		"no edit":             "A fault.\n",
		"half a pair":         "A fault.\n-- go.mod old --\nmodule\n",
		"two files":           "A fault.\n-- go.mod old --\nmodule\n-- go.sum new --\n",
		"missing text":        "A fault.\n-- go.mod old --\nnot in the file\n-- go.mod new --\n",
		"repeated text":       "A fault.\n-- go.mod old --\ne\n-- go.mod new --\n",
	} {
		m, err := parseMutant(name, []byte(text))
		if err == nil {
			_, err = m.apply(root)
		}
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
