package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/dev"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/supervise"
)

// devDir is where a bare dev keeps its cluster, and where clients look last.
const devDir = "seemore-dev"

func newDev() *cobra.Command {
	var flags specFlags
	var etcd devEtcd
	var pages devHTTP
	cmd := &cobra.Command{
		Use:   "dev [DIR]",
		Short: "Run a whole cluster on this machine",
		Long: `Dev runs each replica of a cluster as a child process, until Ctrl-C. A replica
that is killed stays dead, so that you can watch the others take over.

The cluster lives in DIR (default ./` + devDir + `). The first run makes it, with
init's flags, and later runs reopen it with its data.`,
		Example: `  seemore dev
  seemore dev /tmp/bigger --byzantine 2 --mode dog --base-port 7500`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeFolders,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			dir := append(args, devDir)[0]
			if err := needFolders(dir); err != nil {
				return err
			}
			ctx, stop := supervise.UntilSignal(cmd.Context())
			defer stop()
			cfg, err := openOrInit(cmd, dir, &flags)
			if err != nil {
				return err
			}
			etcd.chosen = cmd.Flags().Changed("etcd-listen")
			return runDev(ctx, cmd.OutOrStdout(), dir, cfg, &etcd, &pages)
		}),
	}
	flags.register(cmd)
	etcd.register(cmd)
	pages.register(cmd)
	return cmd
}

func openOrInit(cmd *cobra.Command, dir string, flags *specFlags) (cluster.Config, error) {
	if _, err := os.Stat(filepath.Join(dir, "admin")); err == nil {
		return reopen(cmd, dir, flags)
	}
	spec, err := flags.resolve()
	if err != nil {
		return cluster.Config{}, err
	}
	// Checked first, or the new folders would be tied to ports that are taken.
	if err := dev.CheckFree(slices.Concat(spec.Private, spec.Public)); errors.Is(err, syscall.EADDRINUSE) {
		return cluster.Config{}, fmt.Errorf("%w; choose other ports with --base-port", err)
	} else if err != nil {
		return cluster.Config{}, err
	}
	return enroll.Init(dir, spec)
}

func reopen(cmd *cobra.Command, dir string, flags *specFlags) (cluster.Config, error) {
	admin, err := cluster.Open(filepath.Join(dir, "admin"))
	if err != nil {
		return cluster.Config{}, err
	}
	cfg := admin.Config
	if name := flags.contradiction(cmd, cfg); name != "" {
		return cfg, fmt.Errorf("%s holds a cluster made with another --%s: leave the flag out, or name a new folder", dir, name)
	}
	var addresses []string
	for _, r := range cfg.Replicas {
		folder, err := cluster.Open(enroll.ReplicaDir(dir, r.ID))
		if err != nil {
			return cfg, err
		}
		addresses = append(addresses, folder.Listen)
	}
	if err = dev.CheckFree(addresses); errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("%w; is the cluster in %s already running?", err, dir)
	}
	return cfg, err
}

func runDev(ctx context.Context, w io.Writer, dir string, cfg cluster.Config, etcd *devEtcd, pages *devHTTP) error {
	children, err := dev.Children(dir, cfg)
	if err != nil {
		return err
	}
	if err := etcd.assign(w, cfg, children); err != nil {
		return err
	}
	if err := pages.assign(cfg, children); err != nil {
		return err
	}
	err = dev.Run(ctx, children, func() { printDev(w, dir, cfg, children) }, func(dead *dev.Child) {
		fmt.Fprintf(w, "Replica %d is down (%s). To bring it back:\n  %s serve %s%s\n",
			dead.ID, printable(dead.Cause()), self(), shellWord(enroll.ReplicaDir(dir, dead.ID)), etcdFlagOf(dead)+httpFlagOf(dead))
	})
	if err == nil {
		fmt.Fprintf(w, "\nStopped. The data stays in %s.\n", printable(dir))
	}
	return err
}

func printDev(w io.Writer, dir string, cfg cluster.Config, children []*dev.Child) {
	shape := cfg.Shape()
	fmt.Fprintf(w, "Running %s from %s, with logs in %s.\nThe cluster tolerates %s.\n\n",
		describeSize(shape), printable(dir), printable(filepath.Join(dir, "logs")), describeFaults(shape))
	rows := []string{"REPLICA\tTRUST\tADDRESS\tPID"}
	for i, r := range cfg.Replicas {
		rows = append(rows, fmt.Sprintf("%d\t%v\t%s\t%d", r.ID, r.Trust, r.Address, children[i].PID()))
	}
	printTable(w, rows)
	switch {
	case cfg.Sealed:
		fmt.Fprintln(w, "\nThe cluster is sealed: public replicas store only ciphertext.")
	case shape.Public > 0:
		fmt.Fprintln(w, "\nPublic replicas can read all the data.")
	}
	if cfg.LocalCommit {
		fmt.Fprintf(w, "\nLocal commit is on.\n%s\n", localCommitTerms)
	}
	fmt.Fprintln(w, "\nIn another terminal, in this folder:")
	if filepath.Clean(dir) != devDir || os.Getenv(clusterVariable) != "" {
		fmt.Fprintf(w, "  export %s=%s\n", clusterVariable, shellWord(filepath.Join(dir, "admin")))
	}
	fmt.Fprintf(w, "  %[1]s put greeting hello\n  %[1]s get greeting\n  %[1]s status\n", self())
	printDevEtcd(w, children)
	printDevHTTP(w, children)
	if shape.Crash+shape.Byzantine+shape.PublicCrash > 0 {
		fmt.Fprintln(w, "To watch a failover, kill -9 the process of the primary that status names.")
	}
	fmt.Fprintln(w, "\nReady. Ctrl-C stops the cluster.")
}
