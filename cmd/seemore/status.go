package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/console"
)

// maxEvidenceLines keeps one replica from flooding the terminal.
const maxEvidenceLines = 5

func newStatus() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each replica, and how many more failures the cluster can take",
		Long: `Status asks every replica how it is, and answers even without a quorum.
A public replica's line is its own word.`,
		Example: "  seemore status\n  seemore status --json --cluster prod/admin",
		Args:    takes(),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			report := statusReport{status, headroomOf(c.Membership().Shape(), status.Replicas)}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), report)
			}
			report.print(cmd.OutOrStdout())
			return nil
		})
	})
	return cmd
}

type statusReport struct {
	seemore.ClusterStatus
	Headroom console.Headroom `json:"headroom"`
}

// headroomOf counts a liar as failed, but only on a private replica's word.
func headroomOf(shape cluster.Shape, replicas []seemore.ReplicaStatus) console.Headroom {
	liars := make(map[int]bool)
	for _, r := range replicas {
		for _, e := range r.Evidence {
			liars[e.Culprit] = liars[e.Culprit] || r.Trust == cluster.Private
		}
	}
	working := make(map[cluster.Trust]int)
	for _, r := range replicas {
		if r.Up && !liars[r.ID] {
			working[r.Trust]++
		}
	}
	return console.HeadroomOf(shape, working)
}

// quoted bounds and escapes text from a replica, which may be hostile.
func quoted(s string) string { return printable(fmt.Sprintf("%.300s", s)) }

func (s statusReport) print(w io.Writer) {
	switch {
	case s.Primary < 0:
		fmt.Fprintln(w, "No primary is known.")
	case s.Auto:
		fmt.Fprintf(w, "Mode %v (auto), view %d, primary %d.\n", s.Mode, s.View, s.Primary)
	default:
		fmt.Fprintf(w, "Mode %v, view %d, primary %d.\n", s.Mode, s.View, s.Primary)
	}
	if s.Reason != "" {
		fmt.Fprintf(w, "Last switch: %s\n", quoted(s.Reason))
	}
	if line := formatLine(s.ClusterStatus); line != "" {
		fmt.Fprintln(w, line)
	}
	fmt.Fprintf(w, "%v\n\n", s.Headroom)

	rows := []string{"REPLICA\tTRUST\tADDRESS\tSTATE\tMODE\tVIEW\tEXECUTED\tHASH\tRELEASE"}
	for _, r := range s.Replicas {
		state := "down\t-\t-\t-\t-"
		if r.Up {
			state = "up"
			if r.ID == s.Primary {
				state = "primary"
			} else if r.CatchingUp {
				state = "catching up"
			}
			state += fmt.Sprintf("\t%v\t%d\t%d\t%s", r.Mode, r.View, r.Executed, cmp.Or(quoted(fmt.Sprintf("%.12s", r.Hash)), "-"))
		}
		rows = append(rows, fmt.Sprintf("%d\t%v\t%s\t%s\t%s", r.ID, r.Trust, quoted(r.Address), state, releaseOf(r)))
	}
	printTable(w, rows)
	if warnings := s.warnings(); len(warnings) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(warnings, "\n"))
	}
}

func (s statusReport) warnings() []string {
	var lines []string
	for _, r := range s.Replicas {
		if r.Problem != "" {
			lines = append(lines, fmt.Sprintf("Replica %d: %s", r.ID, quoted(r.Problem)))
		}
		if r.Alarm != "" {
			lines = append(lines, fmt.Sprintf("Alarm from %v replica %d: %s", r.Trust, r.ID, quoted(r.Alarm)))
		}
		for _, e := range r.Evidence[:min(len(r.Evidence), maxEvidenceLines)] {
			lines = append(lines, fmt.Sprintf("Evidence from %v replica %d against replica %d, in view %d at slot %d: %s",
				r.Trust, r.ID, e.Culprit, e.View, e.Slot, quoted(e.Kind)))
		}
		if more := len(r.Evidence) - maxEvidenceLines; more > 0 {
			lines = append(lines, fmt.Sprintf("Replica %d has %d more; --json lists them.", r.ID, more))
		}
	}
	return lines
}
