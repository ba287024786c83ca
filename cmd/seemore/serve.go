package main

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/gctune"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/supervise"
	"github.com/seemore-smr/seemore/kv"
)

type serveFlags struct {
	listen     string
	logLevel   slog.Level
	supervised bool
	etcd       etcdFlags
	http       httpFlags
	backups    backupFlags
}

func newServe() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve DIR/replica-N",
		Short: "Run one replica",
		Long: `Serve runs the replica whose folder it is given, and logs to standard error.
On SIGTERM or Ctrl-C a primary hands over before it exits. SIGHUP is ignored.
Exit code 75 means passing trouble, such as a port still in use; 1 that a restart will not help.`,
		Example: `  seemore serve prod/replica-0
  seemore serve prod/replica-1 --etcd-listen https://0.0.0.0:2379
  seemore serve prod/replica-3 --listen 0.0.0.0:7400   # behind NAT`,
		Args:              takes("a replica's folder"),
		ValidArgsFunction: completeFolders,
		RunE:              action(func(cmd *cobra.Command, args []string) error { return f.serve(cmd, args[0]) }),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "`ADDR` to bind, if not the one in the cluster file")
	flags.TextVar(&f.logLevel, "log-level", slog.LevelInfo, "least `LEVEL` to log: debug, info, warn or error")
	flags.BoolVar(&f.supervised, "supervised", false, "stop when standard input ends")
	flags.Lookup("supervised").Hidden = true
	f.etcd.register(cmd)
	f.http.register(cmd)
	f.backups.register(cmd)
	return cmd
}

func (f *serveFlags) serve(cmd *cobra.Command, dir string) error {
	folder, err := cluster.Open(dir)
	if err != nil {
		return err
	}
	if folder.Role != cluster.RoleReplica {
		return fmt.Errorf("%s holds the %v's key: serve needs a replica's folder", dir, folder.Role)
	}
	logger := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: &f.logLevel}))
	supervise.SurviveHangUps(cmd.Context(), logger)
	if err := f.etcd.prepare(cmd, folder); err != nil {
		return supervise.MarkPassing(err)
	}
	if err := f.backups.prepare(cmd, folder, logger); err != nil {
		return err
	}
	if err := f.http.prepare(); err != nil {
		return supervise.MarkPassing(err)
	}
	ctx, stop := supervise.UntilSignal(cmd.Context())
	defer stop()
	if f.supervised {
		supervise.StopAtEnd(cmd.InOrStdin(), stop)
	}
	go gctune.Run(ctx)
	store := kv.NewStore()
	replica, err := seemore.StartReplica(dir, tunedStore{store}, seemore.ReplicaOptions{Logger: logger, Listen: f.listen})
	if err != nil {
		return supervise.MarkPassing(err)
	}
	alsoOn, stopEtcd, err := f.etcd.start(replica, store, logger)
	if err != nil {
		return cmp.Or(err, replica.Close())
	}
	defer f.backups.start(replica)()
	pageOn, stopHTTP := f.http.start(replica, f.backups.schedule, f.etcd.metrics, logger)
	defer stopHTTP()
	me := folder.Config.Replicas[folder.Index]
	listen := cmp.Or(f.listen, node.Of(replica).ListenAddress())
	supervise.WarnOfLoopback(logger, listen, folder.Config.Replicas)
	fmt.Fprintf(cmd.OutOrStdout(), "Replica %d (%v) is serving on %s%s.\n", me.ID, me.Trust, listen, pageOn+alsoOn)
	// Not when there is a quorum, or starting the first replica would wait for the others.
	supervise.TellSystemd(logger, daemon.SdNotifyReady)

	select {
	case <-ctx.Done():
		supervise.TellSystemd(logger, daemon.SdNotifyStopping)
		stopEtcd()
		return replica.Close()
	case <-replica.Done():
		stopEtcd()
		return fmt.Errorf("replica %d stopped: %w", me.ID, cmp.Or(replica.Err(), replica.Close()))
	}
}

// tunedStore prepares the heap for a restore.
type tunedStore struct{ *kv.Store }

func (s tunedStore) Restore(r io.Reader) error {
	var size uint64
	if snapshot, ok := r.(execution.SnapshotReader); ok {
		size = snapshot.SizeBytes
	}
	return gctune.Loading(size, func() error { return s.Store.Restore(r) })
}
