package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptExpectations look at the cluster as it is. None lets time pass.
var scriptExpectations = map[string]func(*command){
	"log": (*command).expectLog, "slots": (*command).expectSlots, "committed": (*command).expectCommitted, "view": (*command).expectView,
	"writes":   func(c *command) { c.same("the number of writes", fmt.Sprint(len(c.check.writes)), c.next()) },
	"answered": func(c *command) { c.expectAnswer(true) }, "unanswered": func(c *command) { c.expectAnswer(false) },
	"caught": (*command).expectCaught, "stopped": (*command).expectStopped, "checkpoint": (*command).expectCheckpoint,
	"transfers": func(c *command) {
		c.same("the number of transfers", fmt.Sprint(c.Counts["snapshot transfer"]), c.next())
	},
	"refused": func(c *command) {
		if !errors.Is(c.switchErr, protocol.ErrNoQuorum) {
			c.fatalf("the switch returned %v", c.switchErr)
		}
	},
	"epoch": func(c *command) { c.same("the epoch", fmt.Sprint(c.inForce().Epoch), c.next()) },
	"off-site": func(c *command) {
		c.same("the last slot off site", fmt.Sprint(c.running(c.option("at", "primary")).core.Status().OffSite), c.next())
	},
	"lag":                expectLag,
	"no-fetch-of-boasts": (*command).expectNoChase,
	"carried":            expectCarried, "new-views": expectNewViews, "pause": expectPause, "rate": expectRate,
}

func (s *scenario) same(what, got, want string) {
	s.t.Helper()
	if got != want {
		s.fatalf("%s is %q, not %q", what, got, want)
	}
}

func scriptList(set wire.Set) string {
	var ids []string
	for r := range set.All() {
		ids = append(ids, fmt.Sprint(r))
	}
	return strings.Join(ids, ",")
}

// expectLog compares the named writes that anybody has committed, in the order of their first slots.
func (c *command) expectLog() {
	names := map[wire.Digest]string{}
	for name, request := range c.requests {
		names[wire.Hash(request)] = name
	}
	var log []string
	for _, digest := range c.check.log {
		if name, found := names[digest]; found && !slices.Contains(log, name) {
			log = append(log, name)
		}
	}
	c.same("the log", strings.Join(log, " "), strings.Join(c.remaining(), " "))
}

// expectSlots says whether one slot holds a write, or several.
func (c *command) expectSlots() {
	digest := wire.Hash(c.request(c.next()))
	holding := slices.DeleteFunc(slices.Clone(c.check.log), func(other wire.Digest) bool { return other != digest })
	c.same("the number of its slots", []string{"none", "one", "several"}[min(len(holding), 2)], c.next())
}

// expectCommitted compares the running replicas that have committed a write.
func (c *command) expectCommitted() {
	at := slices.Index(c.check.log, wire.Hash(c.request(c.next())))
	var knowing wire.Set
	for _, r := range c.replicas {
		if at >= 0 && r.process != nil && int(r.process.core.Status().Committed.Slot) > at {
			knowing = knowing.With(wire.Replica(r.member.ID))
		}
	}
	c.same("the set that committed it", scriptList(knowing), scriptList(c.set(c.option("on", "all"))))
}

// expectView compares the highest view, which nobody may have left, or the last that one replica entered.
func (c *command) expectView() {
	view, witnesses := c.view(), c.replicas
	if at := c.option("at", ""); at != "" {
		p := c.running(at)
		view, witnesses = p.core.Status().View, nil
	}
	for _, r := range witnesses {
		if p := r.process; p != nil && r != c.liar && p.core.Status().Promised > view.View {
			c.fatalf("%v has left view %d", r, view.View)
		}
	}
	if most := c.number(c.option("at-most", fmt.Sprint(view.View))); int(view.View) > most {
		c.fatalf("the view is %d", view.View)
	}
	for _, field := range [][2]string{
		{"number", fmt.Sprint(view.View)}, {"mode", view.Policy.Mode.String()}, {"cause", view.Cause.String()},
		{"primary", fmt.Sprint(view.Primary)}, {"proxies", scriptList(view.Proxies)},
	} {
		c.same("the view's "+field[0], field[1], c.option(field[0], field[1]))
	}
}

func (c *command) expectAnswer(want bool) {
	if op := c.reads[c.next()]; op == nil || op.done != want {
		c.fatalf("the read stands at %+v", op)
	}
}

// expectCaught compares the first evidence that some replicas have against the liar.
func (c *command) expectCaught() {
	judges := c.set(c.option("by", ""))
	want := strings.Join(c.remaining(), " ")
	for r := range judges.All() {
		var got protocol.Offence
		if evidence := c.running(fmt.Sprint(r)).core.Status().Evidence; len(evidence) > 0 {
			got = evidence[0].Offence
		}
		c.same(fmt.Sprintf("the offence that replica %d saw", r), got.String(), want)
	}
}

func (c *command) expectStopped() {
	r := c.twin
	if name := c.next(); name != "copy" {
		r = c.replicas[c.number(name)]
	}
	want := map[string]error{"forgotten": protocol.ErrForgotten, "drifted": protocol.ErrDrifted}[c.next()]
	if got := c.halts[r]; got == nil || !errors.Is(got, want) {
		c.fatalf("%v stopped with: %v", r, got)
	}
}

// expectCheckpoint requires a mark and a stable checkpoint past a slot, and log that is discarded.
func (c *command) expectCheckpoint() {
	past := wire.Slot(c.number(c.option("past", "0")))
	for r := range c.set(c.option("on", "all")).All() {
		if s := c.running(fmt.Sprint(r)).core.Status(); s.Mark <= past || s.Stable <= past || s.LogStart == 0 {
			c.fatalf("replica %d has not got that far", r)
		}
	}
}

func (c *command) expectNoChase() {
	for _, m := range c.sent {
		if fetch, ok := m.Message.(*wire.Fetch); ok && int(fetch.Slot) > len(c.check.log) {
			c.fatalf("%v asked for slot %d", m.from, fetch.Slot)
		}
	}
}
