package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/wire"
)

func newMemberMove() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "move N ADDR",
		Short: "Give a replica another address, under the same key",
		Long: `Move tells the cluster where to reach replica N from now on. Afterwards stop the
replica, move its folder with its data, and start it there. A private replica also
gets a certificate for its new host, in a file to put into that folder.`,
		Example: "  seemore member move 3 p9:7400",
		Args:    takes("a replica's id", "its new address"),
	}
	flags := addChangeFlags(cmd)
	flags.addAllowPause(cmd)
	cmd.Flags().StringVar(&out, "out", "", "the `FOLDER` for a private replica's new certificate")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		id, err := parseReplicaID(args[0])
		if err != nil {
			return err
		}
		adminDir, err := flags.folder(cmd)
		if err = cmp.Or(needFolders(out), err); err != nil {
			return err
		}
		var before cluster.Replica
		err = flags.change(cmd, func(cfg *cluster.Config) error {
			r, err := findReplica(cfg, id)
			if err == nil {
				before, r.Address = *r, args[1]
			}
			return err
		})
		if err != nil {
			return err
		}
		return certifyMove(cmd.OutOrStdout(), adminDir, out, before, args[1])
	})
	return cmd
}

// certifyMove issues a certificate for both hosts. Without out it goes into the replica's folder if
// that still lies beside the admin folder, and otherwise into the admin folder.
func certifyMove(w io.Writer, adminDir, out string, r cluster.Replica, address string) error {
	holdsKey := func(dir string) bool {
		folder, err := cluster.Open(dir)
		return err == nil && wire.Ed25519(folder.Key).Public() == r.Key
	}
	if beside := enroll.ReplicaDir(filepath.Join(adminDir, ".."), r.ID); out == "" && holdsKey(beside) {
		out = beside
	}
	out = cmp.Or(out, filepath.Join(adminDir, fmt.Sprint("for-replica-", r.ID)))
	written, err := enroll.SealCertificate(adminDir, out, r, r.Address, address)
	if err != nil {
		return fmt.Errorf("the replica is moved, but has no new certificate for the etcd API: %w; repeat the same command", err)
	}
	if written {
		fmt.Fprintf(w, "%s is its certificate for the etcd API on the new host. Have it in the replica's folder when you start that.\n",
			printable(filepath.Join(out, enroll.SealedCertificateFile)))
	}
	return nil
}
