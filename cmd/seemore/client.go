package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
)

const clusterVariable = "SEEMORE_CLUSTER"

// clientFlags are the flags of every command that talks to a cluster.
type clientFlags struct {
	dir     string
	timeout time.Duration
	role    string // the folder to use when given a whole cluster: client or admin
}

func addClientFlags(cmd *cobra.Command, role string) *clientFlags {
	f := &clientFlags{role: role}
	cmd.Flags().StringVar(&f.dir, "cluster", "", "the cluster's "+role+" `FOLDER` (default $"+clusterVariable+", then ./"+devDir+"/"+role+")")
	cmd.Flags().DurationVar(&f.timeout, "timeout", 10*time.Second, "how long to wait for the cluster")
	_ = cmd.MarkFlagDirname("cluster") // fails only for an unknown flag
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	return f
}

func (f *clientFlags) folder(cmd *cobra.Command) (string, error) {
	// An unset shell variable must not send a write to some other cluster.
	if cmd.Flags().Changed("cluster") && f.dir == "" {
		return "", usagef("--cluster is empty")
	}
	named := cmp.Or(f.dir, os.Getenv(clusterVariable))
	inner := filepath.Join(cmp.Or(named, devDir), f.role)
	if _, err := os.Stat(filepath.Join(inner, "cluster.toml")); err == nil {
		return inner, nil
	}
	if named == "" {
		return "", errors.New("no cluster: give --cluster DIR/" + f.role + ", set " + clusterVariable + ", or run seemore dev in this folder")
	}
	return named, nil
}

// call runs one exchange with the cluster, within the timeout.
func (f *clientFlags) call(cmd *cobra.Command, run func(context.Context, *seemore.Client) error) error {
	if f.timeout <= 0 {
		return usagef("--timeout must be above zero")
	}
	dir, err := f.folder(cmd)
	if err != nil {
		return err
	}
	client, err := seemore.Dial(dir)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	return run(ctx, client)
}
