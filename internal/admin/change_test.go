package admin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

func defaultMembership(t *testing.T) wire.Membership {
	cfg, err := cluster.Init(t.TempDir(), cluster.Spec{Crash: 1, Byzantine: 1, Private: []string{"a:1", "b:1"}, Public: []string{"c:1", "d:1", "e:1", "f:1"}})
	if err != nil {
		t.Fatal(err)
	}
	return wire.Membership{Config: cfg}
}

// healthOf has a letter for each replica: it runs the new release, an old one, or is down.
func healthOf(members wire.Membership, releases string) health {
	s := health{Survey: client.Survey{Membership: members}}
	for _, release := range releases {
		var a client.Answer
		if release != '-' {
			a.Up, a.Report = true, new(wire.StatusReport)
		}
		if release == 'n' {
			a.Extension = &wire.StatusExtension{Format: members.Format, Newest: cluster.NewestFormat}
		}
		s.Replicas = append(s.Replicas, a)
	}
	return s
}

// expectRefusal wants no error if reason is empty.
func expectRefusal(t *testing.T, of string, err error, reason string) {
	t.Helper()
	if (err == nil) != (reason == "") || err != nil && !strings.Contains(err.Error(), reason) {
		t.Errorf("%s gave %v, want %q", of, err, reason)
	}
}

func TestRefusalsOfLocalCommitAndOfAnotherFormat(t *testing.T) {
	current := defaultMembership(t)
	first := current.Abridged()
	for name, c := range map[string]struct {
		from   wire.Membership
		edit   func(*wire.Membership)
		reason string
	}{
		"local commit":               {current, func(m *wire.Membership) { m.LocalCommit = true }, ""},
		"without a private crash":    {current, func(m *wire.Membership) { m.LocalCommit, m.Crash = true, 0 }, "c ≥ 1"},
		"without a sure public copy": {current, func(m *wire.Membership) { m.LocalCommit, m.PublicCrash = true, 3 }, "P > m + k"},
		"under the mode policy":      {current, func(m *wire.Membership) { m.LocalCommit, m.Auto = true, true }, "lion only; switch to lion first"},
		"in Peacock":                 {current, func(m *wire.Membership) { m.LocalCommit, m.Mode = true, cluster.Peacock }, "lion only; switch to lion first"},
		"in format 1":                {first, func(m *wire.Membership) { m.LocalCommit = true }, `run "seemore upgrade" first`},
		"an upgrade":                 {first, func(m *wire.Membership) { m.Format = cluster.Format2 }, ""},
		"a downgrade":                {current, func(m *wire.Membership) { *m = m.Abridged() }, "cannot go back from format 2 to format 1"},
		"another founding":           {current, func(m *wire.Membership) { m.Founding.Clients = nil }, "how a cluster began cannot be changed"},
	} {
		next := Clone(c.from)
		next.Epoch++
		c.edit(&next)
		expectRefusal(t, name, checkSuccessor(c.from, next), c.reason)
	}
}

func TestARefusedUpgradeNamesTheReplicasThatAreNotReady(t *testing.T) {
	next := defaultMembership(t)
	first := next.Abridged()
	for releases, reason := range map[string]string{
		"nnnnno": "",
		"nonnnn": "format 2: private replica 1 runs an older release;",
		"nnnno-": "format 2: public replica 4 runs an older release, public replica 5 is down;",
	} {
		expectRefusal(t, releases, healthOf(first, releases).checkReady(next), reason)
	}
	expectRefusal(t, "a change within format 1", healthOf(first, "oooooo").checkReady(first), "")
}

func TestWithLocalCommitNoChangeIsOrderedWhileThePublicReplicasLag(t *testing.T) {
	members := defaultMembership(t)
	for _, c := range []struct {
		local   bool
		lag     wire.Slot
		refused bool
	}{{true, node.OffSiteLagLimit + 1, true}, {true, node.OffSiteLagLimit, false}, {false, node.OffSiteLagLimit + 1, false}} {
		members.LocalCommit = c.local
		s := healthOf(members, "nnnnnn")
		s.Replicas[0].Report.Executed.Slot = c.lag
		if err := s.checkLive(members, false); strings.Contains(fmt.Sprint(err), "slots behind") != c.refused {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}
