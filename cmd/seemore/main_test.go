package main

import (
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"seemore": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PORT", strconv.Itoa(proctest.FreePorts(t)))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "for-each-damage": forEachDamage},
	})
}

// exits runs "exits CODE PROGRAM ARGS...", which must fail with that code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit code %s", err, args[0])
	}
}

func TestJoinedErrorsShareALine(t *testing.T) {
	joined := errors.Join(errors.Join(errors.New("a"), errors.New("b\nforged")), errors.New("c"))
	if got := printable(oneLine(fmt.Errorf("failed: %w; %w", joined, joined))); got != `failed: a; b\nforged; c; a; b\nforged; c` {
		t.Errorf("got %s", got)
	}
}

// forEachDamage runs "for-each-damage FILE PROGRAM ARGS..." with damaged copies of a backup as
// its input. It must refuse each.
func forEachDamage(ts *testscript.TestScript, _ bool, args []string) {
	whole := ts.ReadFile(args[0])
	flipped := []byte(whole)
	flipped[len(flipped)-40] ^= 1
	for _, damaged := range []string{whole[:20], whole[:len(whole)-40], whole[:len(whole)-1], whole + "x", string(flipped)} {
		cmd := exec.Command(args[1], args[2:]...)
		cmd.Dir, cmd.Stdin = ts.MkAbs("."), strings.NewReader(damaged)
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "cut off or damaged") {
			ts.Fatalf("with %d of %d bytes: %v, %s", len(damaged), len(whole), err, out)
		}
	}
}
