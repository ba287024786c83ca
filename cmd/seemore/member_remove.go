package main

import (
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
		Use:   "remove N|KEY",
		Short: "Retire a replica, or revoke a client's or an operator's key",
		Long: `Remove takes a replica out by its id, or any member by its public key, as member
list shows them. The key is shut out at once, and can never return.`,
		Example: "  seemore member remove 8",
		Args:    takes("a replica's id or a public key"),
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
			_, err = flags.apply(ctx, cmd.OutOrStdout(), c, func(cfg *cluster.Config) error {
				if known = known || leaver.isIn(*cfg); !known {
					return fmt.Errorf("the cluster has no member %s: member list shows the ids and keys", args[0])
				}
				leaver.removeFrom(cfg)
				return nil
			})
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

// leaver names a member by its key, or else a replica by its id.
type leaver struct {
	id  int
	key cluster.PublicKey
}

func parseLeaver(text string) (l leaver, err error) {
	if l.key.UnmarshalText([]byte(text)) == nil {
		l.id = -1
	} else if l.id, err = parseReplicaID(text); err != nil {
		return l, usagef("%.80q is neither a replica's id nor a public key of 64 hexadecimal digits", text)
	}
	return l, nil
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
