package main

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
)

// seedFlags are the flags of the commands that fill a new cluster with an old one's data.
type seedFlags struct {
	recovery string
	unseal   bool
	bump     bumpFlags
}

func (f *seedFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.recovery, "recovery", "", "the recovery `FILE` of the sealed cluster that the data is from")
	cmd.Flags().BoolVar(&f.unseal, "unseal", false, "let sealed data go into an open cluster, whose public replicas can read it")
	f.bump.register(cmd)
}

func (f *seedFlags) readRecovery() (cluster.Config, ed25519.PrivateKey, error) {
	if f.recovery == "" {
		return cluster.Config{}, nil, nil
	}
	if f.recovery == standardStream {
		return cluster.Config{}, nil, usagef("--recovery needs a path; for standard input, write /dev/stdin")
	}
	return cluster.ReadRecovery(f.recovery)
}

func (f *seedFlags) openTarget(dir string, sealedData bool) (*backup.Target, error) {
	target, err := backup.OpenTarget(dir)
	if err == nil && sealedData && !target.Config().Sealed && !f.unseal {
		err = fmt.Errorf("the data is sealed and %s is an open cluster: init one with --sealed, or give --unseal", dir)
	}
	if err == nil {
		err = f.bump.apply(target)
	}
	return target, err
}

func warnOfLostPasswords(w io.Writer, target *backup.Target) {
	if target.PasswordsLost() {
		fmt.Fprintln(w, "Warning: the users and roles are all there, but the key to their passwords was not at hand. "+lostPasswordsAdvice)
	}
}

func printSeeded(w io.Writer, dir string, cfg cluster.Config) {
	fmt.Fprintf(w, "Seeded %s in %s. Move each folder to its host, with its data, and start it there:\n  %s serve %s\n",
		describeSize(cfg.Shape()), printable(dir), self(), shellWord(filepath.Join(dir, "replica-0")))
}

// undoable runs work that takes back what it wrote when its context ends. Unlike with untilSignal,
// a second Ctrl-C does not cut that short.
func undoable(cmd *cobra.Command, work func(context.Context) error) error {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), signals...)
	defer stop()
	return work(ctx)
}

// progress is a bar for the bytes written to it. Only a terminal gets to see it.
type progress struct{ bar *progressbar.ProgressBar }

func (p *progress) start(cmd *cobra.Command, total int64, doing string) {
	p.clear()
	if out, isFile := cmd.ErrOrStderr().(*os.File); isFile && total > 0 && isTerminal(out) {
		p.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(out), progressbar.OptionSetDescription(doing),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(),
			progressbar.OptionSetWidth(20), progressbar.OptionThrottle(100*time.Millisecond))
	}
}

// Write never fails, since a broken terminal is no reason to stop.
func (p *progress) Write(data []byte) (int, error) {
	if p.bar != nil {
		_ = p.bar.Add(len(data))
	}
	return len(data), nil
}

// clear frees the line for what is printed next.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
