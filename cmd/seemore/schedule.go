package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/backup/schedule"
	"github.com/seemore-smr/seemore/internal/node"
)

// backupFlags are serve's flags for backups by schedule.
type backupFlags struct {
	options  schedule.Options
	schedule *schedule.Schedule // nil without --backup-dir
}

func (f *backupFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.options.Dir, "backup-dir", "", "save backups by schedule into this `FOLDER`; for a private replica")
	flags.DurationVar(&f.options.Interval, "backup-interval", time.Hour, "the time from one of those backups to the next")
	flags.IntVar(&f.options.Keep, "backup-keep", 24, "how many of those backups to keep")
	_ = cmd.MarkFlagDirname("backup-dir") // fails only for an unknown flag
}

// prepare checks the flags, so that a mistake shows before the replica starts.
func (f *backupFlags) prepare(cmd *cobra.Command, folder *cluster.Folder, logger *slog.Logger) error {
	switch name := firstChanged(cmd, []string{"backup-dir", "backup-interval", "backup-keep"}); {
	case name == "":
		return nil
	case f.options.Dir == "":
		return usagef("backups by schedule need --backup-dir FOLDER")
	case f.options.Interval < schedule.MinInterval || f.options.Keep < 1:
		return usagef("--backup-interval must be at least %v, and --backup-keep at least 1", schedule.MinInterval)
	case !backup.IsPrivate(folder):
		return errors.New("--backup-dir: a public replica's word is no backup; use a private one, or run seemore snapshot save from a timer")
	}
	if err := needFolders(f.options.Dir); err != nil {
		return err
	}
	f.options.Logger = logger
	f.options.Prefix = fmt.Sprintf("seemore-%x-replica-%d-", folder.Config.ID[:4], folder.Config.Replicas[folder.Index].ID)
	f.schedule = schedule.New(f.options)
	return nil
}

func (f *backupFlags) start(replica *seemore.Replica) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	if f.schedule != nil {
		running.Go(func() { f.schedule.Run(ctx, node.Of(replica)) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}
