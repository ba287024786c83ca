// Package supervise is how a replica's process deals with signals and with its supervisor.
package supervise

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/seemore-smr/seemore/internal/storage"
)

// passingTrouble is why a replica could not start this time. Its exit code tells a supervisor to
// try again, where any other failure tells it not to.
type passingTrouble struct{ error }

func (p passingTrouble) Unwrap() error { return p.error }

// passing are the causes that go away by themselves: the last process is still leaving, the
// network is not up yet, or the machine is short of something.
var passing = []error{
	storage.ErrLocked, syscall.EADDRINUSE, syscall.EADDRNOTAVAIL, syscall.ENETDOWN, syscall.ENODEV,
	syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOBUFS,
}

// MarkPassing marks an error of a replica's start as passing, if it is.
func MarkPassing(err error) error {
	_, unresolved := errors.AsType[*net.DNSError](err)
	if unresolved || slices.ContainsFunc(passing, func(cause error) bool { return errors.Is(err, cause) }) {
		return passingTrouble{err}
	}
	return err
}

// SurviveHangUps keeps a replica running through SIGHUP, which log rotation and closed terminals
// send, and through SIGPIPE, which comes when the reader of its log goes away. systemd takes
// death by either for a clean exit.
func SurviveHangUps(ctx context.Context, logger *slog.Logger) {
	signal.Ignore(syscall.SIGPIPE)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-hangUps:
				logger.Info("ignored SIGHUP; an edit of the cluster file takes effect at the next start")
			case <-ctx.Done():
				return
			}
		}
	}()
}

// TellSystemd reports a state, if the process runs as a unit of Type=notify.
func TellSystemd(logger *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		logger.Warn("cannot reach systemd", "error", err)
	}
}

// ExitTryAgain is the exit code for passing trouble. It is EX_TEMPFAIL of sysexits.h.
const ExitTryAgain = 75

// IsPassing reports whether MarkPassing has marked an error.
func IsPassing(err error) bool {
	_, passes := errors.AsType[passingTrouble](err)
	return passes
}

// UntilSignal ends with the first SIGINT or SIGTERM. A second ends the process.
func UntilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// StopAtEnd calls stop once the pipe from a parent process ends, which it does however that dies.
func StopAtEnd(lifeline io.Reader, stop func()) {
	go func() {
		_, _ = io.Copy(io.Discard, lifeline) // an error ends the input too
		stop()
	}()
}
