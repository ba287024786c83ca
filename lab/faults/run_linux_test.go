package main

import (
	"bytes"
	"context"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestRealProcesses(t *testing.T) {
	binary, err := proctest.Build(t.Context(), t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for name, tc := range map[string]struct {
		form    func(context.Context, options) error
		faults  string
		failure string // what the checks must find
		output  []string
	}{
		"within the bounds": {form: runFaults, faults: "kill,pause,one-way,equivocate",
			output: []string{"Rounds: 4", "in lion rounds", "in dog rounds", "in peacock rounds", "watched revisions", "equivocation"}},
		"thin links and slow disks": {form: runFaults, faults: "thin-link,slow-disk,hung-disk", output: []string{"Mbit/s", "take", "hang"}},
		"local commit":              {form: runFaults, faults: "local-commit,public-loss", output: []string{"changes of local commit", "the public cloud"}},
		"disks rolled back":         {form: runFaults, faults: "rollback", failure: "is lost|is not linearizable"},
		"one liar too many":         {form: runFaults, faults: "collusion", failure: "is not linearizable"},
		"demo":                      {form: runDemo, output: []string{"against replica 5", "Nothing was lost"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var out bytes.Buffer
			err := tc.form(t.Context(), options{
				binary: binary, dir: t.TempDir(), out: io.MultiWriter(&out, t.Output()), initFlags: []string{"--suspicion-timeout", "500ms"},
				seed: 1, duration: time.Hour, rounds: 4, faults: tc.faults, hold: 700 * time.Millisecond, pace: 50 * time.Millisecond,
				etcd: tc.failure == "",
			})
			if (err == nil) != (tc.failure == "") || err != nil && !regexp.MustCompile(tc.failure).MatchString(err.Error()) {
				t.Fatalf("got %v, want %q", err, tc.failure)
			}
			for _, text := range tc.output {
				if !strings.Contains(out.String(), text) {
					t.Errorf("the output lacks %q", text)
				}
			}
		})
	}
}
