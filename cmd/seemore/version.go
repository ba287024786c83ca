package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/seemore-smr/seemore/internal/release"
)

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:               "version",
		Short:             "Print the version",
		Args:              takes(),
		ValidArgsFunction: cobra.NoFileCompletions,
		Run:               func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "seemore", version()) },
	}
}

// version is the tag or commit that the go command stamped into the binary.
func version() string {
	return fmt.Sprintf("%s %s %s/%s", release.Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
