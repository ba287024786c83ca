package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/wire"
)

// joinFlags are the flags of the commands that bring in a new key.
type joinFlags struct {
	*changeFlags
	out, key, address string
}

func addJoinFlags(cmd *cobra.Command, address string) *joinFlags {
	f := &joinFlags{changeFlags: addChangeFlags(cmd)}
	f.addAllowPause(cmd)
	cmd.Flags().StringVar(&f.out, "out", "", "the new member's `FOLDER`; with --key it gets only the public files")
	cmd.Flags().StringVar(&f.key, "key", "", "the `PUBLIC` key that member keygen printed on the new member's host")
	cmd.Flags().StringVar(&f.address, "address", "", address)
	_ = cmd.MarkFlagDirname("out") // fails only for an unknown flag
	return f
}

func newMemberReplace() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replace N --out FOLDER",
		Short: "Replace a replica by one with a new key and no data",
		Long: `Replace retires replica N's key, whether the replica is dead, hijacked or well,
and writes the folder of its successor. Start that with serve: it fetches the
data from the others, and counts as a failure until it has.`,
		Example: `  seemore member replace 3 --out new-3
  seemore member replace 3 --out new-3 --address p9:7400
  seemore member replace 3 --out public-files --key 7be1...   # from member keygen on its host`,
		Args: takes("a replica's id"),
	}
	flags := addJoinFlags(cmd, "the new replica's `ADDR`, if not the old one's")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		id, err := parseReplicaID(args[0])
		if err != nil {
			return err
		}
		return flags.join(cmd, cluster.RoleReplica, func(cfg *cluster.Config, key cluster.PublicKey) error {
			r, err := findReplica(cfg, id)
			if err == nil {
				r.Key, r.Address = key, cmp.Or(flags.address, r.Address)
			}
			return err
		})
	})
	return cmd
}

func newMemberAdd() *cobra.Command {
	kinds := []string{"private", "public", "client", "operator"}
	cmd := &cobra.Command{
		Use:   "add private|public|client|operator --out FOLDER",
		Short: "Add a replica, or issue a client's or an operator's key",
		Long: `Add brings in one new member, and writes its folder. A replica needs --address,
and gets the next id. Start each before you add the next. More replicas tolerate
more failures only after member set.`,
		Example: `  seemore member add public --address p5:7400 --out replica-6
  seemore member add client --out billing --user alice`,
		Args:              takes("private, public, client or operator"),
		ValidArgsFunction: cobra.FixedCompletions(kinds, cobra.ShellCompDirectiveNoFileComp),
	}
	flags := addJoinFlags(cmd, "where the others reach the new replica, as `ADDR`")
	var label labelFlags
	label.register(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		var trust cluster.Trust
		kind, isReplica := strings.ToLower(args[0]), trust.UnmarshalText([]byte(args[0])) == nil
		switch err := label.check(kind); {
		case !slices.Contains(kinds, kind):
			return usagef("cannot add a %.80q: give private, public, client or operator", args[0])
		case err != nil:
			return err
		case isReplica != (flags.address != ""):
			return usagef("a replica needs --address, and no other member has one")
		case isReplica:
			return flags.join(cmd, cluster.RoleReplica, func(cfg *cluster.Config, key cluster.PublicKey) error {
				addReplica(cfg, cluster.Replica{Trust: trust, Address: flags.address, Key: key})
				return nil
			})
		}
		role := map[string]cluster.Role{"client": cluster.RoleClient, "operator": cluster.RoleOperator}[kind]
		return flags.join(cmd, role, func(cfg *cluster.Config, key cluster.PublicKey) error {
			keys := &cfg.Clients
			if role == cluster.RoleOperator {
				keys = &cfg.Operators
			}
			if !slices.Contains(*keys, key) {
				*keys = append(*keys, key)
			}
			label.apply(cfg, key, flags.out)
			return nil
		})
	})
	return cmd
}

func addReplica(cfg *cluster.Config, fresh cluster.Replica) {
	for _, r := range cfg.Replicas {
		if r.Key == fresh.Key && r.Trust == fresh.Trust && r.Address == fresh.Address {
			return
		}
		fresh.ID = max(fresh.ID, r.ID+1)
	}
	cfg.Replicas = append(cfg.Replicas, fresh)
}

// join makes a new member's folder, and orders the change that brings in its key.
func (f *joinFlags) join(cmd *cobra.Command, role cluster.Role, edit func(*cluster.Config, cluster.PublicKey) error) error {
	if f.out == "" {
		return usagef("%s needs --out FOLDER, for the new member's files", cmd.Name())
	}
	if err := needFolders(f.out); err != nil {
		return err
	}
	var given *cluster.PublicKey
	if cmd.Flags().Changed("key") {
		given = new(cluster.PublicKey)
		if err := given.UnmarshalText([]byte(f.key)); err != nil {
			return usagef("--key: %v", err)
		}
	}
	adminDir, err := f.folder(cmd)
	if err != nil {
		return err
	}
	return f.call(cmd, func(ctx context.Context, c *seemore.Client) error {
		newcomer, err := enroll.Prepare(f.out, role, given, c.Membership().ID)
		if err != nil {
			return err
		}
		_, err = f.apply(ctx, cmd.OutOrStdout(), c, func(cfg *cluster.Config) error { return edit(cfg, newcomer.Key) })
		cfg := c.Membership()
		// If the key is in but the epoch has no primary, this very replica may be what it lacks.
		switch unknown := errors.Is(err, seemore.ErrOutcomeUnknown); {
		case unknown && chain.RoleOf(cfg, newcomer.Key) == 0:
			return fmt.Errorf("%w; keep %s, and repeat the same command", err, f.out)
		case err != nil && !unknown:
			newcomer.Discard()
			return err
		}
		if err := newcomer.Complete(adminDir, c); err != nil {
			return fmt.Errorf("the change is made, but %s is not complete: %w; repeat the same command", f.out, err)
		}
		f.printNextStep(cmd.OutOrStdout(), cfg, newcomer.Key, runsOwnApplication(ctx, c))
		if role == cluster.RoleReplica {
			warnOfSharedHosts(cmd.ErrOrStderr(), cfg)
		}
		return err
	})
}

func replicaWith(cfg cluster.Config, key cluster.PublicKey) cluster.Replica {
	if i := slices.IndexFunc(cfg.Replicas, func(r cluster.Replica) bool { return r.Key == key }); i >= 0 {
		return cfg.Replicas[i]
	}
	return cluster.Replica{}
}

// runsOwnApplication reports whether the replicas say that they execute another application than
// the built-in store. It only picks a hint, so the word of most of those that answer will do.
func runsOwnApplication(ctx context.Context, c *seemore.Client) bool {
	status, _ := c.Status(ctx) // without an answer the hint is for the built-in store
	lead := 0
	for _, r := range status.Replicas {
		switch {
		case r.Application == wire.BuiltInStore:
			lead--
		case r.Release != "" && (r.Trust == cluster.Private || !c.Membership().Sealed):
			lead++
		}
	}
	return lead > 0
}

func (f *joinFlags) printNextStep(w io.Writer, cfg cluster.Config, key cluster.PublicKey, ownApplication bool) {
	r, out := replicaWith(cfg, key), printable(f.out)
	switch {
	case f.key != "":
		fmt.Fprintf(w, "Copy the files in %s, which hold no secret, into the folder that keygen made.\n", out)
	case r.Key == key && ownApplication && (r.Trust == cluster.Private || !cfg.Sealed):
		fmt.Fprintf(w, "%s is the folder of %v replica %d. Move it to the host of %s, and start your application's program on it there.\n",
			out, r.Trust, r.ID, r.Address)
	case r.Key == key:
		fmt.Fprintf(w, "%s is the folder of %v replica %d. Move it to the host of %s, and start it there:\n  %s serve %s\n",
			out, r.Trust, r.ID, r.Address, self(), shellWord(f.out))
	default:
		fmt.Fprintf(w, "%s is the folder of %v key %v.\n", out, chain.RoleOf(cfg, key), key)
		printLabel(w, cfg.Label(key))
	}
}

func newMemberKeygen() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen FOLDER",
		Short: "Make a key on a new member's own host, and print its public half",
		Long: `Keygen makes a folder with a fresh key, which then never leaves this host. An
operator gives the public half to member replace or member add, as --key, and
sends back the files that complete the folder. Run again, keygen prints the same key.`,
		Example:           "  seemore member keygen /var/lib/seemore",
		Args:              takes("FOLDER"),
		ValidArgsFunction: completeFolders,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			key, err := cluster.NewKey(args[0], cluster.RoleReplica)
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), key)
			}
			return err
		}),
	}
}
