package main

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/enroll"
)

func newInit() *cobra.Command {
	var flags specFlags
	cmd := &cobra.Command{
		Use:   "init DIR",
		Short: "Make the folders and keys of a new cluster",
		Long: `Init writes DIR/replica-0 and up (private ones first), DIR/client and DIR/admin.
Each folder holds the cluster file and its own key, ready to copy to its host.
Init never overwrites.

Public replicas can read all the data, unless the cluster is sealed.
They cannot change or forge it.

With --local-commit:
` + localCommitTerms,
		Example: `  seemore init demo                                      # 2 private and 4 public replicas on this machine
  seemore init prod --private db1:7400,db2:7400 --public p1:7400,p2:7400,p3:7400,p4:7400
  seemore init vault --sealed                            # public replicas get only ciphertext
  seemore init paxos --private 5 --crash 2 --byzantine 0 # no public cloud
  seemore init pbft --crash 0 --byzantine 2              # no private cloud`,
		Args:              takes("DIR"),
		ValidArgsFunction: completeFolders,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			spec, err := flags.resolve()
			if err != nil {
				return err
			}
			cfg, err := enroll.Init(args[0], spec)
			if err != nil {
				return err
			}
			printInit(cmd.OutOrStdout(), args[0], cfg)
			warnOfSharedHosts(cmd.ErrOrStderr(), cfg)
			return nil
		}),
	}
	flags.register(cmd)
	return cmd
}

func printInit(w io.Writer, dir string, cfg cluster.Config) {
	shape := cfg.Shape()
	fmt.Fprintf(w, "Made a cluster of %s in %s.\nIt tolerates %s.\n", describeSize(shape), printable(dir), describeFaults(shape))
	fmt.Fprintf(w, "It starts in %v mode. Modes: %s.\n\n", cfg.Mode, describeModes(shape, cfg.CheckMode(cluster.Dog)))
	rows := []string{"FOLDER\tFOR"}
	for _, r := range cfg.Replicas {
		rows = append(rows, fmt.Sprintf("replica-%d\tthe %v replica at %s", r.ID, r.Trust, r.Address))
	}
	printTable(w, append(rows, "client\treading and writing", "admin\tthat, and modes, membership and backups"))
	switch {
	case cfg.Sealed:
		fmt.Fprintf(w, "\nThe cluster is sealed: public replicas store only ciphertext, and learn its sizes and timing.\n"+
			"Clients need a private replica in reach. Keep %s away from the private site:\n"+
			"it decrypts everything, and without it the data is lost with that site.\n", printable(filepath.Join(dir, "recovery.key")))
	case shape.Public > 0:
		fmt.Fprintln(w, "\nThe cluster is open. Public replicas can read all the data; with --sealed they could not.")
	}
	if cfg.LocalCommit {
		fmt.Fprintf(w, "\nLocal commit is on.\n%s\n", localCommitTerms)
	}
	if shape.Public > 0 && shape.Byzantine == 0 {
		fmt.Fprintln(w, "With --byzantine 0, every public replica is trusted not to lie.")
	}
	fmt.Fprintf(w, "\nEach folder holds a secret key. Move each replica's to its host, start it there, and try a write:\n")
	fmt.Fprintf(w, "  %s serve %s\n", self(), shellWord(filepath.Join(dir, "replica-0")))
	fmt.Fprintf(w, "  %s put greeting hello --cluster %s\n", self(), shellWord(filepath.Join(dir, "client")))
	fmt.Fprintln(w, "That is for the built-in store. For an application of your own, start its program on the folders instead.")
}

func describeSize(s cluster.Shape) string {
	switch {
	case s.Public == 0:
		return count(s.Private, "private replica", "private replicas")
	case s.Private == 0:
		return count(s.Public, "public replica", "public replicas")
	}
	return fmt.Sprintf("%d private and %s", s.Private, count(s.Public, "public replica", "public replicas"))
}

func describeFaults(s cluster.Shape) string {
	var faults []string
	if s.Crash > 0 {
		faults = append(faults, count(s.Crash, "private crash", "private crashes"))
	}
	if s.Byzantine > 0 {
		faults = append(faults, count(s.Byzantine, "lying public replica", "lying public replicas"))
	}
	if s.PublicCrash > 0 {
		faults = append(faults, count(s.PublicCrash, "public crash", "public crashes"))
	}
	switch len(faults) {
	case 0:
		return "no failure"
	case 1:
		return faults[0]
	}
	return list(faults) + " at once"
}

// describeModes also gives the reason why Dog is not among them, if there is one.
func describeModes(s cluster.Shape, noDog error) string {
	if noDog != nil {
		return fmt.Sprintf("only %s; %v", list(s.Modes()), noDog)
	}
	return list(s.Modes())
}
