package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
)

// labelFlags are the flags with which member add labels a new key.
type labelFlags struct{ name, user string }

func (f *labelFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.name, "name", "", "the `NAME` of a client's or an operator's key (default: that of its folder)")
	cmd.Flags().StringVar(&f.user, "user", "", "the `USER` whose rights a client's key has while auth is on")
}

func (f *labelFlags) check(kind string) error {
	switch {
	case f.user != "" && kind != "client":
		return usagef("--user is for a client's key only")
	case f.name == "":
		return nil
	case kind != "client" && kind != "operator":
		return usagef("--name is for a client's or an operator's key: a replica has an id")
	}
	if err := cluster.CheckName(f.name); err != nil {
		return usagef("--name: %v", err)
	}
	return nil
}

// apply labels a key that the membership has. Without --name the key is named for its folder, if it can be.
func (f *labelFlags) apply(cfg *cluster.Config, key cluster.PublicKey, folder string) {
	label := cfg.Label(key)
	label.Name, label.User = cmp.Or(f.name, label.Name), cmp.Or(f.user, label.User)
	name := filepath.Base(folder)
	if _, taken := cfg.KeyNamed(name); label.Name == "" && !taken && cluster.CheckName(name) == nil && cfg.Format >= cluster.Format2 {
		label.Name = name
	}
	cfg.SetLabel(label)
}

func printLabel(w io.Writer, label cluster.Label) {
	if label.Name != "" {
		fmt.Fprintf(w, "Its name is %s.\n", label.Name)
	}
	if label.User != "" {
		fmt.Fprintf(w, "While auth is on, it has the rights of user %s.\n", label.User)
	}
}

// findKey looks up a client's or an operator's key, by its name or in hexadecimal.
func findKey(cfg cluster.Config, text string) (cluster.PublicKey, error) {
	key, found := cfg.KeyNamed(text)
	if !found && key.UnmarshalText([]byte(text)) == nil {
		role := chain.RoleOf(cfg, key)
		found = role == cluster.RoleClient || role == cluster.RoleOperator
	}
	if !found {
		return key, fmt.Errorf("the cluster has no client or operator %.80q: member list shows the names and keys", text)
	}
	return key, nil
}

func relabel(cmd *cobra.Command, edit func(label *cluster.Label, args []string)) *cobra.Command {
	flags := addChangeFlags(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		// The edit runs again on the result, in which a renamed key has lost the name that it was given by.
		target := args[0]
		return flags.change(cmd, func(cfg *cluster.Config) error {
			key, err := findKey(*cfg, target)
			if err == nil {
				label := cfg.Label(key)
				edit(&label, args)
				cfg.SetLabel(label)
				target = key.String()
			}
			return err
		})
	})
	return cmd
}

func newMemberName() *cobra.Command {
	return relabel(&cobra.Command{
		Use:     "name KEY NAME",
		Short:   "Name or rename a client's or an operator's key",
		Example: "  seemore member name 7be1... billing",
		Args:    takes("a key or its name", "its new name"),
	}, func(label *cluster.Label, args []string) { label.Name = args[1] })
}

func newMemberBind() *cobra.Command {
	return relabel(&cobra.Command{
		Use:   "bind NAME|KEY USER",
		Short: "Give a client's key the rights of a user",
		Long: `Bind makes a client's key, and the etcd certificate that was issued with it, run as USER while
auth is on. A key that is not bound, or whose user does not exist, may then do nothing. Until its
key is first bound, a certificate runs as the user in its common name, as in etcd.`,
		Example: "  seemore member bind billing alice",
		Args:    takes("a key or its name", "a user"),
	}, func(label *cluster.Label, args []string) { label.User = args[1] })
}

func newMemberUnbind() *cobra.Command {
	return relabel(&cobra.Command{
		Use:   "unbind NAME|KEY",
		Short: "Take a user's rights from a client's key",
		Args:  takes("a key or its name"),
	}, func(label *cluster.Label, _ []string) { label.User = "" })
}
