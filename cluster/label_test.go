package cluster

import (
	"errors"
	"reflect"
	"strings"
	"testing"
)

func labelled() Config {
	cfg, _ := Spec{Private: []string{"a:1"}}.generate()
	return cfg
}

func TestLabelsSurviveTheFile(t *testing.T) {
	cfg := labelled()
	cfg.SetLabel(Label{cfg.Clients[0], "Zürich.1", `a "b" \ ü, #c`})
	read, _, err := parseFile(formatFile(cfg))
	if err != nil || !reflect.DeepEqual(read.Labels, cfg.Labels) {
		t.Fatalf("got %v, %v; want %v", read.Labels, err, cfg.Labels)
	}
	if key, found := read.KeyNamed("ZÜRICH.1"); !found || key != cfg.Clients[0] {
		t.Error("the name is not found in another letter case")
	}
}

func TestBadLabelsAreRefused(t *testing.T) {
	for _, bad := range []Label{
		{Name: "7"}, {Name: strings.Repeat("ab", 32)}, {Name: "a b"}, {Name: "-a"}, {Name: "a\n"}, {Name: strings.Repeat("x", 65)},
		{Name: "ADMIN"}, {User: "a\nb"}, {User: "\xff"}, {User: strings.Repeat("x", 256)},
	} {
		cfg := labelled()
		bad.Key = cfg.Clients[0]
		if cfg.SetLabel(bad); cfg.Validate() == nil {
			t.Errorf("%q and %q were accepted", bad.Name, bad.User)
		}
	}
	cfg := labelled()
	if cfg.SetLabel(Label{Key: cfg.Operators[0], User: "u"}); cfg.Validate() == nil {
		t.Error("an operator was bound to a user")
	}
	cfg = labelled().Abridged()
	if cfg.SetLabel(Label{Key: cfg.Clients[0], Name: "a"}); !errors.Is(cfg.Validate(), ErrNeedsUpgrade) {
		t.Errorf("in format 1: %v", cfg.Validate())
	}
}

// A program that was written before labels removes a key and leaves its label.
func TestTheLabelOfAKeyThatHasLeftIsVoid(t *testing.T) {
	cfg := labelled()
	cfg.Clients = nil
	if _, found := cfg.KeyNamed("client"); found || cfg.Validate() != nil {
		t.Errorf("found: %v; %v", found, cfg.Validate())
	}
}
