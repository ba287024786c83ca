package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
)

// maxEvidenceLines keeps one replica from flooding the terminal.
const maxEvidenceLines = 5

func newStatus() *cobra.Command {
	var asJSON, check bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each replica, and how many more failures the cluster can take",
		Long: `Status asks every replica how it is, and answers even without a quorum.
A public replica's line is its own word.

With --check the exit code is 0 if all is well, 3 if the cluster serves but a replica needs
attention, and 1 if it has no quorum, no primary, or an alarm.`,
		Example: "  seemore status\n  seemore status --json --cluster prod/admin",
		Args:    takes(),
	}
	flags := addClientFlags(cmd, "admin")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&check, "check", false, "let the exit code tell the cluster's health")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			report := statusReport{status, judge(c.Membership().Shape(), status), c.Membership().Timeout}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), report)
			} else {
				report.print(cmd.OutOrStdout())
			}
			if err == nil && check {
				err = report.Health.check()
			}
			return err
		})
	})
	return cmd
}

type statusReport struct {
	seemore.ClusterStatus
	verdict
	// timeout is the one in the folder from which the cluster was asked.
	timeout time.Duration
}

// quoted bounds and escapes text from a replica, which may be hostile.
func quoted(s string) string { return printable(fmt.Sprintf("%.300s", s)) }

func (s statusReport) print(w io.Writer) {
	switch {
	case s.Primary < 0:
		fmt.Fprintln(w, "No primary is known.")
	case s.Auto:
		fmt.Fprintf(w, "Mode %v (auto), view %d, primary %d, timeout %v.\n", s.Mode, s.View, s.Primary, s.timeoutInForce())
	default:
		fmt.Fprintf(w, "Mode %v, view %d, primary %d, timeout %v.\n", s.Mode, s.View, s.Primary, s.timeoutInForce())
	}
	if s.Reason != "" {
		fmt.Fprintf(w, "Last switch: %s\n", quoted(s.Reason))
	}
	if line := formatLine(s.ClusterStatus); line != "" {
		fmt.Fprintln(w, line)
	}
	if s.store.QuotaBytes > 0 {
		fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf("Store: %v. %s", s.store, s.store.Advice())))
	}
	if s.LocalCommit {
		fmt.Fprintln(w, localCommitLine(s.ClusterStatus))
	}
	fmt.Fprintf(w, "%v\n\n", s.Summary)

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

// timeoutInForce is the primary's. The first release does not report one.
func (s statusReport) timeoutInForce() time.Duration {
	for _, r := range s.Replicas {
		if r.ID == s.Primary && r.Timeout != 0 {
			return r.Timeout
		}
	}
	return s.timeout
}

func (s statusReport) warnings() []string {
	var lines []string
	if s.offSiteWarning != "" && s.OffSiteLag >= 0 {
		lines = append(lines, s.offSiteWarning)
	}
	// A firewall between this machine and one cloud looks just like that cloud's failure.
	if !s.Headroom.Quorum && slices.ContainsFunc(s.Replicas, func(r seemore.ReplicaStatus) bool { return r.Up && r.ID == s.Primary }) {
		lines = append(lines, "A replica that this machine cannot reach counts as down. The primary's status page shows which ones the cluster reaches.")
	}
	for _, r := range s.Replicas {
		if r.Problem != "" {
			lines = append(lines, fmt.Sprintf("Replica %d: %s", r.ID, quoted(r.Problem)))
		}
		if slices.Contains(s.dissenters, r.ID) {
			lines = append(lines, fmt.Sprintf("Replica %d has another hash at slot %d than those that are believed. It lies or is corrupt: replace it.", r.ID, r.Executed))
		}
		if r.Timeout != 0 && r.Timeout != s.timeout {
			lines = append(lines, fmt.Sprintf("Replica %d runs with timeout %v, and this folder has %v. An edit lasts until the next change of membership; "+
				"member set --suspicion-timeout makes it the cluster's.", r.ID, r.Timeout, s.timeout))
		}
		if certificateIsDue(r) {
			lines = append(lines, fmt.Sprintf("Replica %d: %s. Renew it.", r.ID, quoted(r.CertificateWarning)))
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
