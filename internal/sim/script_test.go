package sim

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var (
	scriptTrace = flag.Bool("script-trace", false, "print all that happens in a scenario")
	scriptSeed  = flag.Uint64("script-seed", 0, "the seed of a scenario's latencies")
)

// TestScenario plays the scripts. The README beside them lists the commands.
func TestScenario(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/scenarios/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			before, after, several := strings.Cut(string(text), "mode=each")
			if !several {
				playScript(t, before)
				return
			}
			for mode := cluster.Lion; mode <= cluster.Peacock; mode++ {
				t.Run(mode.String(), func(t *testing.T) { playScript(t, before+"mode="+mode.String()+after) })
			}
		})
	}
}

// playScript runs a script from its first line, and returns the scenario for a test to go on with.
func playScript(t *testing.T, script string, args ...any) *scenario {
	t.Helper()
	s := &scenario{t: t}
	s.play(script, args...)
	return s
}

// play runs lines of script, which are a format for args.
func (s *scenario) play(script string, args ...any) {
	s.t.Helper()
	if len(args) > 0 {
		script = fmt.Sprintf(script, args...)
	}
	for i, line := range strings.Split(script, "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		s.line = fmt.Sprintf("line %d, %q", i+1, strings.Join(words, " "))
		if (s.World == nil) != (words[0] == "cluster") {
			s.fatalf("a script starts with its one cluster line")
		}
		if s.World != nil {
			s.logf("SCRIPT %s", s.line)
		}
		c := &command{scenario: s, words: words}
		c.choose(scriptCommands)
		if len(c.words) > 0 {
			s.fatalf("%q means nothing here", c.words[0])
		}
		s.checkNoViolation()
	}
	s.line = "after " + s.line
}

var scriptCommands = map[string]func(*command){
	"cluster": (*command).cluster,

	"propose": (*command).propose, "ask": (*command).ask, "write": (*command).write, "read": (*command).read,
	"load": (*command).load, "rest": (*command).rest, "switch": (*command).switchMode, "reconfigure": (*command).reconfigure,
	"wait": func(c *command) { c.runFor(c.duration(c.next())) }, "stabilize": func(c *command) { c.stabilize() },

	"drop": (*command).drop, "hold": (*command).hold, "delay": (*command).delay, "partition": (*command).split,
	"release": (*command).release, "heal": (*command).mend,

	"crash": scriptEach((*scenario).crash), "kill": scriptEach(func(_ *scenario, r *replica) { r.stop(false) }), "restart": scriptEach((*scenario).restart),
	"leave": scriptEach((*scenario).leave), "wipe": scriptEach((*scenario).wipe), "copy": scriptEach((*scenario).copy),
	"corrupt": scriptEach((*scenario).corrupt), "pause": (*command).pause,

	"link": (*command).link, "distance": func(c *command) { c.plan.Distance = c.duration(c.next()) }, "state": (*command).state,
	"slow-disk": scriptSlow(diskWorker), "stall-disk": scriptStall(diskWorker), "resume-disk": scriptResume(diskWorker),
	"slow-executor": scriptSlow(executorWorker), "stall-executor": scriptStall(executorWorker), "resume-executor": scriptResume(executorWorker),
	"slow-snapshots": scriptSlow(snapshotWorker), "stall-snapshots": scriptStall(snapshotWorker), "resume-snapshots": scriptResume(snapshotWorker),

	"measure": func(c *command) { c.measure() }, "await": func(c *command) { c.choose(scriptAwaits) },

	"liar":   func(c *command) { c.choose(scriptLies) },
	"expect": func(c *command) { c.choose(scriptExpectations) },
}

func scriptEach(do func(*scenario, *replica)) func(*command) {
	return func(c *command) {
		for r := range c.set(c.next()).All() {
			do(c.scenario, c.replicas[r])
		}
	}
}

// command is a line of script. Its command takes the words that it knows, and none may be left.
type command struct {
	*scenario
	words []string
}

func (c *command) choose(commands map[string]func(*command)) {
	name := c.next()
	if commands[name] == nil {
		c.fatalf("%q is unknown", name)
	}
	commands[name](c)
}

// nextOr takes the first word that is not an option.
func (c *command) nextOr(fallback string) string {
	i := slices.IndexFunc(c.words, func(word string) bool { return !strings.Contains(word, "=") })
	if i < 0 {
		return fallback
	}
	word := c.words[i]
	c.words = slices.Delete(c.words, i, i+1)
	return word
}

func (c *command) next() string {
	word := c.nextOr("")
	if word == "" {
		c.fatalf("a word is missing")
	}
	return word
}

// remaining takes all the words that are left.
func (c *command) remaining() (words []string) {
	words, c.words = c.words, nil
	return words
}

func (c *command) option(key, fallback string) string {
	for i, word := range c.words {
		if value, found := strings.CutPrefix(word, key+"="); found {
			c.words = slices.Delete(c.words, i, i+1)
			return value
		}
	}
	return fallback
}

func (s *scenario) number(text string) int {
	n, err := strconv.Atoi(text)
	s.must(err)
	return n
}

func (s *scenario) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	s.must(err)
	return d
}

func (s *scenario) mode(text string) cluster.Mode {
	mode, err := cluster.ParseMode(text)
	s.must(err)
	return mode
}

// set reads a list of replicas, such as "0,2" or "private,5".
func (s *scenario) set(text string) (set wire.Set) {
	shape := s.plan.Shape
	for word := range strings.SplitSeq(text, ",") {
		switch word {
		case "all":
			set = wire.Range(0, shape.Size())
		case "private":
			set = set.Or(wire.Range(0, shape.Private))
		case "public":
			set = set.Or(wire.Range(shape.Private, shape.Size()))
		case "primary":
			set = set.With(s.view().Primary)
		case "none":
		default:
			n := s.number(word)
			if n < 0 || n >= shape.Size() {
				s.fatalf("there is no replica %d", n)
			}
			set = set.With(wire.Replica(n))
		}
	}
	return set
}

// running returns the process of the one replica that the text names.
func (s *scenario) running(text string) *process {
	named := slices.Collect(s.set(text).All())
	if len(named) != 1 || s.replicas[named[0]].process == nil {
		s.fatalf("%s is not one running replica", text)
	}
	return s.replicas[named[0]].process
}
