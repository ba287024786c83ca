package command

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/dev"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/shell"
	"github.com/seemore-smr/seemore/internal/supervise"
)

// devDir is where the seemore command looks for a cluster when it is told of none.
const devDir = "seemore-dev"

func newDev(name string) *cobra.Command {
	var basePort uint16
	cmd := &cobra.Command{
		Use:   "dev [DIR]",
		Short: "Run a whole cluster on this machine",
		Long: `Dev runs each replica of a cluster as a child process, until Ctrl-C. A replica
that is killed stays dead, so that you can watch the others take over.

The cluster lives in DIR (default ./` + devDir + `). The first run makes it, with 2 private
and 4 public replicas. For any other kind, make DIR with seemore init first.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := append(args, devDir)[0]
			ctx, stop := supervise.UntilSignal(cmd.Context())
			defer stop()
			cfg, err := openOrInit(dir, int(basePort))
			if err != nil {
				return err
			}
			return runDev(ctx, cmd.OutOrStdout(), name, dir, cfg)
		},
	}
	cmd.Flags().Uint16Var(&basePort, "base-port", 7400, "first `PORT` on 127.0.0.1 of a new cluster")
	return cmd
}

func openOrInit(dir string, basePort int) (cluster.Config, error) {
	if _, err := os.Stat(filepath.Join(dir, "admin")); err == nil {
		admin, err := cluster.Open(filepath.Join(dir, "admin"))
		if err != nil {
			return cluster.Config{}, err
		}
		return admin.Config, nil
	}
	addresses := make([]string, 6)
	for i := range addresses {
		addresses[i] = fmt.Sprint("127.0.0.1:", basePort+i)
	}
	// Checked first, or the new folders would be tied to ports that are taken.
	if err := dev.CheckFree(addresses); err != nil {
		return cluster.Config{}, fmt.Errorf("%w; choose other ports with --base-port", err)
	}
	return enroll.Init(dir, cluster.Spec{Crash: 1, Byzantine: 1, Private: addresses[:2], Public: addresses[2:]})
}

func runDev(ctx context.Context, w io.Writer, name, dir string, cfg cluster.Config) error {
	children, err := dev.Children(dir, cfg, "--http-listen=127.0.0.1:0")
	if err != nil {
		return err
	}
	return dev.Run(ctx, children, func() {
		fmt.Fprintf(w, "Running %s from %s, with logs in %s.\n\n", name, shell.Word(dir), shell.Word(filepath.Join(dir, "logs")))
		for i, r := range cfg.Replicas {
			_, page, _ := strings.Cut(children[i].Greeting(), pageGreeting)
			fmt.Fprintf(w, "Replica %d (%v) is process %d, with its status page on %s\n", r.ID, r.Trust, children[i].PID(), page)
		}
		fmt.Fprintf(w, "\nClients dial %s.\nReady. Ctrl-C stops the cluster.\n", shell.Word(filepath.Join(dir, "client")))
	}, func(dead *dev.Child) {
		fmt.Fprintf(w, "Replica %d is down (%q). To bring it back:\n  %s serve %s\n",
			dead.ID, dead.Cause(), shell.Word(os.Args[0]), shell.Word(enroll.ReplicaDir(dir, dead.ID)))
	})
}
