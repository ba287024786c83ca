package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/etcdimport"
)

// fitUsers makes etcd's users fit for the cluster in dir. The one password that is known is the importer's own.
func fitUsers(users *etcdimport.Users, dir string, o etcdimport.Options) error {
	first, err := cluster.Open(enroll.ReplicaDir(dir, 0))
	switch {
	case err != nil || users.State == nil || users.State.Unused():
		return err
	case first.Config.Format < cluster.Format2:
		// Leaving them out would open to all clients what etcd kept from some.
		return fmt.Errorf("etcd has users or roles, and %s is in format 1: make it with this release's init", dir)
	case users.State.User(o.User) == nil || first.Config.Shape().Private == 0:
		return nil
	}
	return users.SetPassword(first.Config, keyring.Holder{Key: first.Key}, o.User, o.Password)
}

func printImportedUsers(w io.Writer, users etcdimport.Users) {
	state := users.State
	if state == nil {
		fmt.Fprintf(w, "Warning: etcd's users and roles were not copied, since %v. Auth is off in the new cluster.\n", users.Missing)
		return
	}
	if state.Unused() {
		return
	}
	names := state.UserNames()
	fmt.Fprintf(w, "Users: %d. Roles: %d. Auth is %s, as in etcd.\n", len(names), len(state.RoleNames()), onOrOff(state.Enabled))
	for _, role := range users.Trimmed {
		fmt.Fprintf(w, "Warning: role %s had permissions that etcd 3.7 would not take or use, and they were left out.\n", printable(role))
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return len(state.User(name).Password) > 0 }); len(names) > 0 {
		fmt.Fprintf(w, "Etcd does not give out passwords. These users cannot log in with one until etcdctl user passwd, or %s auth passwd, sets it:\n", self())
		for _, name := range names {
			fmt.Fprintf(w, "  %s\n", printable(name))
		}
	}
}
