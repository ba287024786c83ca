package cluster

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
)

func TestTheFileOfVersion2(t *testing.T) {
	data, err := os.ReadFile("testdata/v2/cluster.toml")
	check(t, err)
	cfg, _, err := parseFile(data)
	check(t, err)
	if cfg.Format != Format2 || !cfg.Founding.Equal(Founding{Format2, cfg.PrivateKeys(), cfg.Operators, cfg.Clients}) || len(cfg.Labels) != 2 {
		t.Errorf("it reads as %+v", cfg)
	}
	short, _, err := parseFile(formatFileFor(RoleClient, cfg))
	if err != nil || !reflect.DeepEqual(short, cfg.Abridged()) {
		t.Errorf("a client's copy reads as %+v: %v", short, err)
	}
	short.Labels = cfg.Labels
	if err := short.Validate(); !errors.Is(err, ErrNeedsUpgrade) {
		t.Errorf("a setting of format 2 in format 1 gave %v", err)
	}
}

func TestAFormatThatCannotBeIsRefused(t *testing.T) {
	for want, cfg := range map[string]Config{
		"this release knows formats up to":        {Format: NewestFormat + 1},
		"began in format 2 cannot be in format 1": {Founding: Founding{Format: Format2}},
	} {
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
