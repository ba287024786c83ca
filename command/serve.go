package command

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/release"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/supervise"
)

type server struct {
	name               string
	open               Open
	listen, httpListen string
	logLevel           slog.Level
	supervised         bool
}

func newServe(name string, open Open) *cobra.Command {
	s := server{name: name, open: open}
	cmd := &cobra.Command{
		Use:   "serve DIR/replica-N",
		Short: "Run one replica, from a folder that seemore init or seemore member has made",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return s.serve(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&s.listen, "listen", "", "`ADDR` to bind, if not the one in the cluster file")
	flags.StringVar(&s.httpListen, "http-listen", "", "serve the status page, metrics and health checks on `ADDR`")
	flags.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "least `LEVEL` to log: debug, info, warn or error")
	flags.BoolVar(&s.supervised, "supervised", false, "stop when standard input ends")
	flags.Lookup("supervised").Hidden = true
	return cmd
}

// pageGreeting stands before the address of the status page, at the end of the line that serve prints.
const pageGreeting = ", its status page on "

func (s *server) serve(cmd *cobra.Command, dir string) (err error) {
	folder, err := cluster.Open(dir)
	if err != nil {
		return err
	}
	if folder.Role != cluster.RoleReplica {
		return fmt.Errorf("%s holds the %v's key: serve needs a replica's folder", dir, folder.Role)
	}
	logger := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: s.logLevel}))
	supervise.SurviveHangUps(cmd.Context(), logger)
	ctx, stop := supervise.UntilSignal(cmd.Context())
	defer stop()
	if s.supervised {
		supervise.StopAtEnd(cmd.InOrStdin(), stop)
	}
	var page net.Listener
	if s.httpListen != "" {
		if page, err = net.Listen("tcp", s.httpListen); err != nil {
			return supervise.MarkPassing(fmt.Errorf("--http-listen: %w", err))
		}
	}
	app, err := s.openApplication(folder)
	if err != nil {
		return supervise.MarkPassing(err)
	}
	if closer, ok := app.(io.Closer); ok {
		defer func() { err = cmp.Or(err, closer.Close()) }()
	}
	replica, err := seemore.StartReplica(dir, app, seemore.ReplicaOptions{Application: s.name, Logger: logger, Listen: s.listen})
	if err != nil {
		return supervise.MarkPassing(err)
	}
	me := folder.Config.Replicas[folder.Index]
	listen := cmp.Or(s.listen, node.Of(replica).ListenAddress())
	supervise.WarnOfLoopback(logger, listen, folder.Config.Replicas)
	greeting := fmt.Sprintf("Replica %d (%v) is serving on %s", me.ID, me.Trust, listen)
	if page != nil {
		defer console.Start(page, node.Of(replica), console.Options{Version: release.Name(), Logger: logger}).Close()
		greeting += pageGreeting + "http://" + page.Addr().String()
	}
	fmt.Fprintln(cmd.OutOrStdout(), greeting)
	supervise.TellSystemd(logger, daemon.SdNotifyReady)

	select {
	case <-ctx.Done():
		supervise.TellSystemd(logger, daemon.SdNotifyStopping)
		return replica.Close()
	case <-replica.Done():
		return fmt.Errorf("replica %d stopped: %w", me.ID, cmp.Or(replica.Err(), replica.Close()))
	}
}

// openApplication returns nil on a sealed cluster's public replica, which executes nothing.
func (s *server) openApplication(folder *cluster.Folder) (seemore.StateMachine, error) {
	if folder.Config.Sealed && folder.Config.Replicas[folder.Index].Trust == cluster.Public {
		return nil, nil
	}
	// The replica's own checks come first, so that a missing disk or a process that is still
	// leaving is reported as such, and not in the words of the application's database.
	lock, err := storage.Lock(storage.OS(), folder.DataDir())
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(folder.DataDir(), "state")
	if err = os.Mkdir(dir, 0o700); errors.Is(err, fs.ErrExist) {
		err = nil
	}
	if err = errors.Join(err, storage.OS().SyncDir(folder.DataDir()), lock.Close()); err != nil {
		return nil, err
	}
	return s.open(dir)
}
