package cluster

import (
	"errors"
	"os"
	"reflect"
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
