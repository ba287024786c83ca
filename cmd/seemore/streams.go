package main

import (
	"crypto/ed25519"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/seemore-smr/seemore/internal/backup/detect"
)

// standardStream stands for standard input or output, in the place of a file.
const standardStream = "-"

// needFolders refuses "-" where only a folder will do, rather than make one of that name.
func needFolders(paths ...string) error {
	if slices.Contains(paths, standardStream) {
		return usagef("- stands for standard input or output, and a folder is needed here; write ./- for a folder of that name")
	}
	return nil
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// openBackup opens a backup by its path, or on standard input.
func openBackup(cmd *cobra.Command, path string, recovery ed25519.PrivateKey) (*detect.Backup, error) {
	if path != standardStream {
		return detect.Open(path, recovery)
	}
	if isTerminal(os.Stdin) {
		return nil, usagef("standard input is a terminal: pipe a backup in, or name a file")
	}
	return detect.OpenStream("standard input", cmd.InOrStdin(), recovery)
}
