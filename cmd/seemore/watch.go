package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/kvscan"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/supervise"
)

func newWatch() *cobra.Command {
	var prefix bool
	var from int64
	var printer changePrinter
	cmd := &cobra.Command{
		Use:   "watch KEY",
		Short: "Print each change to a key, until Ctrl-C",
		Long: `Watch prints PUT, the key and the value, or DELETE and the key, on a line each and with control
characters escaped. It misses no change and repeats none, also across a failover.`,
		Example: "  seemore watch greeting\n  seemore watch jobs/ --prefix --json",
		Args:    takes("KEY"),
	}
	flags := addClientFlags(cmd, "client")
	cmd.Flags().BoolVar(&prefix, "prefix", false, "watch every key that begins with KEY")
	cmd.Flags().Int64Var(&from, "rev", 0, "begin at this `REVISION`, not now")
	cmd.Flags().BoolVar(&printer.json, "json", false, "print a line of JSON for each change")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if from < 0 {
			return usagef("--rev must be a revision, from 1 up")
		}
		ctx, stop := supervise.UntilSignal(cmd.Context())
		defer stop()
		printer.cmd = cmd
		return flags.scan(cmd, func(query kvscan.Cluster) error {
			if err := kvscan.Watch(ctx, query, kvscan.Select([]byte(args[0]), prefix), from, printer); ctx.Err() == nil {
				return err
			}
			return nil
		})
	})
	return cmd
}

// changePrinter keeps standard output for the changes alone.
type changePrinter struct {
	cmd  *cobra.Command
	json bool
}

func (p changePrinter) Began(revision int64) {
	fmt.Fprintf(p.cmd.ErrOrStderr(), "Watching from revision %d.\n", revision)
}

func (p changePrinter) Stalled(err error) {
	fmt.Fprintf(p.cmd.ErrOrStderr(), "Still waiting for the cluster: %s\n", printable(oneLine(err)))
}

func (p changePrinter) Changed(kv mvcc.KeyValue) error {
	event, texts := "put", [][]byte{kv.Key, kv.Value}
	if kv.Version == 0 {
		event, texts = "delete", texts[:1]
	}
	if p.json {
		return printKeyJSON(p.cmd.OutOrStdout(), event, kv, kv.Version > 0)
	}
	return printLines(p.cmd.OutOrStdout(), append([][]byte{[]byte(strings.ToUpper(event))}, texts...)...)
}
