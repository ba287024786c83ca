package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/etcdimport"
	"github.com/seemore-smr/seemore/internal/wire"
)

func newImport() *cobra.Command {
	var o etcdimport.Options
	cmd := &cobra.Command{
		Use:   "import DIR",
		Short: "Seed a new cluster with the keys, leases and users of a running etcd",
		Long: `Import copies every key and lease of etcd, at one revision, into DIR, which must be fresh from
init. Keys keep their revisions, and leases their ids and times to live. History is not copied.
Users and roles come along, but of the passwords only that of --user: etcd gives out none.

Stop etcd's writers first: what they write later stays behind. Etcd is only read. If it is
compacted meanwhile, or anything else fails, DIR stays as init made it.`,
		Example: `  seemore init new
  seemore import new --endpoints https://etcd1:2379 --cacert ca.crt --cert client.crt --key client.key`,
		Args:              takes("DIR"),
		ValidArgsFunction: completeFolders,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if o.Timeout <= 0 {
				return usagef("--timeout must be above zero")
			}
			o.User, o.Password, _ = strings.Cut(o.User, ":")
			o.Password = cmp.Or(o.Password, os.Getenv("ETCDCTL_PASSWORD"))
			if err := undoable(cmd, func(ctx context.Context) error { return importEtcd(ctx, cmd, o, args[0]) }); err != nil {
				return fmt.Errorf("nothing was imported: %w", err)
			}
			return nil
		}),
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&o.Endpoints, "endpoints", nil, "etcd's `URLS` or addresses, separated by commas; the first that answers is read")
	flags.StringVar(&o.CACert, "cacert", "", "the `FILE` of the authority that signed etcd's certificate")
	flags.StringVar(&o.Cert, "cert", "", "the client's certificate `FILE`")
	flags.StringVar(&o.Key, "key", "", "the client's key `FILE`")
	flags.StringVar(&o.User, "user", "", "`NAME[:PASSWORD]` of a user who may read everything, and with the root role list the users; the password may be in $ETCDCTL_PASSWORD")
	flags.DurationVar(&o.Timeout, "timeout", 30*time.Second, "how long to wait for each answer")
	cmd.MarkFlagsOneRequired("endpoints")
	cmd.MarkFlagsRequiredTogether("cert", "key")
	return cmd
}

func importEtcd(ctx context.Context, cmd *cobra.Command, o etcdimport.Options, dir string) error {
	target, err := backup.OpenTarget(dir)
	if err != nil {
		return err
	}
	source, err := etcdimport.Dial(ctx, o)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer func() { _ = source.Close() }() // it was only read
	survey, err := source.Survey(ctx)
	if err == nil {
		err = fitUsers(&survey.Users, dir, o)
	}
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	if survey.Large && target.Config().Format < cluster.Format2 {
		return fmt.Errorf("etcd has values over 2 MiB, which %s cannot hold: make it with this release's init", dir)
	}
	state, pipe := io.Pipe()
	defer func() { _ = state.Close() }() // ends the copy, if the seeding failed first
	var bar progress
	bar.start(cmd, survey.Bytes, "importing")
	go func() { pipe.CloseWithError(source.Copy(ctx, survey, pipe, &bar)) }()
	err = target.Restore(ctx, wire.Point{}, state)
	if bar.clear(); err != nil {
		return err
	}

	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Imported revision %d. Keys: %d, in %d bytes. Leases: %d.\n", survey.Revision, survey.Keys, survey.Bytes, len(survey.Leases))
	printImportedUsers(out, survey.Users)
	if now, err := source.Revision(ctx); err != nil {
		fmt.Fprintf(out, "Warning: cannot tell whether etcd has been written to since: %s\n", printable(err.Error()))
	} else if now != survey.Revision {
		fmt.Fprintf(out, "Warning: etcd has gone on to revision %d, and those changes were not copied.\n", now)
	}
	printSeeded(out, dir, target.Config())
	return nil
}
