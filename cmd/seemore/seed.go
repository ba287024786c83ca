package main

import (
	"crypto/ed25519"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
)

// seedFlags are the flags of the commands that fill a new cluster with an old one's data.
type seedFlags struct {
	recovery string
	unseal   bool
}

func (f *seedFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.recovery, "recovery", "", "the recovery `FILE` of the sealed cluster that the data is from")
	cmd.Flags().BoolVar(&f.unseal, "unseal", false, "let sealed data go into an open cluster, whose public replicas can read it")
}

func (f *seedFlags) readRecovery() (cluster.Config, ed25519.PrivateKey, error) {
	if f.recovery == "" {
		return cluster.Config{}, nil, nil
	}
	return cluster.ReadRecovery(f.recovery)
}

func (f *seedFlags) openTarget(dir string, sealedData bool) (*backup.Target, error) {
	target, err := backup.OpenTarget(dir)
	if err == nil && sealedData && !target.Config().Sealed && !f.unseal {
		err = fmt.Errorf("the data is sealed and %s is an open cluster: init one with --sealed, or give --unseal", dir)
	}
	return target, err
}

func printSeeded(w io.Writer, dir string, cfg cluster.Config) {
	fmt.Fprintf(w, "Seeded %s in %s. Move each folder to its host, with its data, and start it there:\n  %s serve %s\n",
		describeSize(cfg.Shape()), printable(dir), self(), shellWord(filepath.Join(dir, "replica-0")))
}

// progress returns a bar for the bytes written to it. Only a terminal gets to see it.
func progress(cmd *cobra.Command, total int64, doing string) io.Writer {
	out, isFile := cmd.ErrOrStderr().(*os.File)
	if !isFile || !term.IsTerminal(int(out.Fd())) {
		return io.Discard
	}
	return progressbar.NewOptions64(total, progressbar.OptionSetWriter(out), progressbar.OptionSetDescription(doing),
		progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(),
		progressbar.OptionThrottle(100*time.Millisecond))
}
