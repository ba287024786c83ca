// Package command gives an application the serve and dev commands for its own state machine:
//
//	func main() {
//		command.Main("queue", func(string) (seemore.StateMachine, error) { return queue.New(), nil })
//	}
//
// All else, such as init, status, member and snapshot, is done with the seemore command, which
// works with any application.
package command

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/supervise"
)

// Open returns a replica's state machine. dir is a folder that belongs to it, inside the replica's
// data folder, for a [seemore.DiskStateMachine] to keep its database in. A state machine that is an
// [io.Closer] is closed once the replica has stopped.
type Open func(dir string) (seemore.StateMachine, error)

const (
	exitFailed = 1
	exitUsage  = 2
)

// Main runs the command that the program's arguments name, and exits. name is the application's,
// as in [seemore.ReplicaOptions]. The exit codes are those of the seemore command.
func Main(name string, open Open) {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{Use: name, Short: "Run replicas of " + name, SilenceErrors: true, SilenceUsage: true}
	root.AddCommand(newDev(name), newServe(name, open))
	begun := false
	root.PersistentPreRun = func(*cobra.Command, []string) { begun = true } // the arguments are right
	cmd, err := root.ExecuteC()
	if err == nil {
		os.Exit(0)
	}
	fmt.Fprintf(os.Stderr, "%s: %s\n", name, client.Printable(err.Error()))
	switch {
	case !begun:
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		os.Exit(exitUsage)
	case supervise.IsPassing(err):
		os.Exit(supervise.ExitTryAgain)
	}
	os.Exit(exitFailed)
}
