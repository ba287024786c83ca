package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/wire"
)

func newMemberRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove N|NAME|KEY",
		Short: "Retire a replica, or revoke a client's or an operator's key",
		Long: `Remove takes a replica out by its id, a client or an operator by its name, or any
member by its public key, as member list shows them. The key is shut out at once,
with the etcd certificate that was issued with it, and can never return.`,
		Example: "  seemore member remove 8\n  seemore member remove billing",
		Args:    takes("a replica's id, a name or a public key"),
	}
	flags := addChangeFlags(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		leaver, err := parseLeaver(args[0])
		if err != nil {
			return err
		}
		return flags.call(cmd, func(ctx context.Context, c *seemore.Client) error {
			past, err := flags.pastMemberships(cmd, c)
			if err != nil {
				return err
			}
			// One that has left is a repeated command, but one that never was is a typing mistake.
			known := slices.ContainsFunc(past, func(m wire.Membership) bool { return leaver.isIn(m.Config) })
			var warning string
			_, err = flags.apply(ctx, cmd.OutOrStdout(), c, func(cfg *cluster.Config) error {
				leaver.resolve(*cfg)
				if known = known || leaver.hasLeft(*cfg, past) || leaver.isIn(*cfg); !known {
					return fmt.Errorf("the cluster has no member %s: member list shows the ids, names and keys", args[0])
				}
				warning = cmp.Or(warning, leaver.certificateWarning(*cfg, past))
				leaver.removeFrom(cfg)
				return nil
			})
			if err == nil && warning != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), warning)
			}
			return err
		})
	})
	return cmd
}

// pastMemberships returns those that the admin folder knows of, and the client's.
func (f *changeFlags) pastMemberships(cmd *cobra.Command, c *seemore.Client) ([]wire.Membership, error) {
	dir, err := f.folder(cmd)
	if err != nil {
		return nil, err
	}
	folder, err := cluster.Open(dir)
	if err != nil {
		return nil, err
	}
	links, err := chain.Load(folder)
	if err != nil {
		return nil, err
	}
	return append(links.Epochs(), wire.Membership{Config: c.Membership()}), nil
}

// leaver names a member by its key or its name, or else a replica by its id.
type leaver struct {
	id   int
	key  cluster.PublicKey
	name string // until resolve has found its key
}

func parseLeaver(text string) (l leaver, err error) {
	if l.key.UnmarshalText([]byte(text)) == nil {
		l.id = -1
	} else if cluster.CheckName(text) == nil {
		l.id, l.name = -1, text
	} else if l.id, err = parseReplicaID(text); err != nil {
		return l, usagef("%.80q is neither a replica's id, a name nor a public key of 64 hexadecimal digits", text)
	}
	return l, nil
}

// resolve settles once which key has the name, so that a retry cannot remove the name's next holder.
func (l *leaver) resolve(cfg cluster.Config) {
	if key, found := cfg.KeyNamed(l.name); found {
		l.key, l.name = key, ""
	}
}

// hasLeft reports whether the name was that of a key which is gone.
func (l leaver) hasLeft(cfg cluster.Config, past []wire.Membership) bool {
	return slices.ContainsFunc(past, func(m wire.Membership) bool {
		key, found := m.KeyNamed(l.name)
		return found && chain.RoleOf(cfg, key) == 0
	})
}

// certificateWarning is for a key whose certificate may be from a release that did not tie the two.
// Those of init's two keys are known.
func (l leaver) certificateWarning(cfg cluster.Config, past []wire.Membership) string {
	role := chain.RoleOf(cfg, l.key)
	joined := slices.IndexFunc(past, func(m wire.Membership) bool { return chain.RoleOf(m.Config, l.key) != 0 })
	if (role != cluster.RoleClient && role != cluster.RoleOperator) || joined < 0 || past[joined].Epoch == 1 || past[joined].Format > cluster.Format1 {
		return ""
	}
	condition := "If the first release issued this key's folder"
	if name := cfg.Label(l.key).Name; name != "" {
		condition += " under another name than " + name
	}
	return "Warning. " + condition + ", the etcd certificate in it is still valid: put that on a revocation list for --client-crl-file."
}

func (l leaver) is(r cluster.Replica) bool { return r.ID == l.id || r.Key == l.key }

func (l leaver) isIn(cfg cluster.Config) bool {
	return slices.ContainsFunc(cfg.Replicas, l.is) || chain.RoleOf(cfg, l.key) != 0
}

func (l leaver) removeFrom(cfg *cluster.Config) {
	same := func(key cluster.PublicKey) bool { return key == l.key }
	cfg.Replicas = slices.DeleteFunc(cfg.Replicas, l.is)
	cfg.Clients, cfg.Operators = slices.DeleteFunc(cfg.Clients, same), slices.DeleteFunc(cfg.Operators, same)
}
