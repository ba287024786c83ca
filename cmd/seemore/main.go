// Command seemore makes, runs and talks to SeeMoRe clusters.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/supervise"
)

const (
	exitFailed   = 1
	exitUsage    = 2
	exitDegraded = 3
)

func main() {
	cmd, err := newRoot().ExecuteC()
	if err == nil {
		return
	}
	if failed, ok := errors.AsType[failure](err); ok {
		fmt.Fprintln(os.Stderr, "seemore:", printable(strings.TrimPrefix(oneLine(failed.error), "seemore: ")))
		os.Exit(failed.exitCode())
	}
	fmt.Fprintf(os.Stderr, "seemore: %s\nRun '%s --help' for usage.\n", strings.TrimSpace(err.Error()), cmd.CommandPath())
	os.Exit(exitUsage)
}

func newRoot() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "seemore",
		Short: "A replicated key-value store across a private and a public cloud",
		Long: `SeeMoRe replicates a key-value store across a few trusted servers, which may
crash, and rented ones, which may also lie.`,
		Example: `  seemore dev                  # a whole cluster on this machine
  seemore put greeting hello   # in another terminal
  seemore get greeting`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("seemore {{.Version}}\n")
	addGroup(root, "Run a cluster:", newDev(), newInit(), newServe(), newPlan())
	addGroup(root, "Read and write:", newPut(), newGet(), newDel(), newWatch())
	addGroup(root, "Operate:", newStatus(), newMode(), newMember(), newAuth(), newUpgrade())
	addGroup(root, "Back up and move:", newSnapshot(), newVerify(), newImport(), newRecover())
	root.AddCommand(newVersion())

	// Left alone, cobra answers an unknown shell with help and success.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = func(*cobra.Command, []string) error {
			return usagef("name a shell: bash, zsh, fish or powershell")
		}
	}
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// failure is the error of a command that was used rightly. All others,
// cobra's among them, are wrong usage.
type failure struct{ error }

func (f failure) exitCode() int {
	if supervise.IsPassing(f.error) {
		return supervise.ExitTryAgain
	}
	if errors.Is(f.error, errDegraded) {
		return exitDegraded
	}
	return exitFailed
}

// oneLine puts semicolons where errors.Join has put line ends. Any other line end comes from a
// user's or a replica's text, and is left for printable to escape.
func oneLine(err error) string {
	var causes []error
	switch wrapper := err.(type) { //nolint:errorlint // each level is visited in turn
	case interface{ Unwrap() []error }:
		causes = wrapper.Unwrap()
	case interface{ Unwrap() error }:
		causes = []error{wrapper.Unwrap()}
	}
	text := err.Error()
	var lines, parts []string
	for _, cause := range causes {
		if cause != nil {
			lines, parts = append(lines, cause.Error()), append(parts, oneLine(cause))
		}
	}
	if text == strings.Join(lines, "\n") {
		return strings.Join(parts, "; ")
	}
	for i := range lines {
		text = strings.Replace(text, lines[i], parts[i], 1)
	}
	return text
}

type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// action makes a command's errors failures, except those from usagef.
func action(run func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if _, isUsage := errors.AsType[usageError](err); err == nil || isUsage {
			return err
		}
		return failure{err}
	}
}

// takes requires exactly the named arguments. Those named DIR or FOLDER cannot be "-".
func takes(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return usagef("%s needs %s", cmd.Name(), strings.Join(names[len(args):], " and "))
		case len(args) > len(names):
			return usagef("unexpected argument %q", args[len(names)])
		}
		for i, name := range names {
			if err := needFolders(args[i]); err != nil && (name == "DIR" || name == "FOLDER") {
				return err
			}
		}
		return nil
	}
}

func completeFolders(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveFilterDirs
}
