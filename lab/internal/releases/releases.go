// Package releases lists the released commits, and builds their binaries from git history.
package releases

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/seemore-smr/seemore/cluster"
)

// A Release is a commit that people run.
type Release struct {
	Commit string
	// Format is that of the clusters which it makes.
	Format cluster.Format
}

// All is oldest first. Add a line for each new release.
var All = []Release{
	{"54241227cdf02de050ce2740a39bb7da0ba9116b", cluster.Format1},
	{"6a84d64ad6c92c557fba1ee46c6771053a7fe380", cluster.Format2},
}

func (r Release) String() string { return r.Commit[:7] }

// Build compiles the release's seemore below dir, and returns its path. The working directory must
// be in a clone that has the commit.
func (r Release) Build(ctx context.Context, dir string) (string, error) {
	source, err := filepath.Abs(filepath.Join(dir, r.String()))
	if err != nil {
		return "", err
	}
	if err := r.extract(ctx, source); err != nil {
		return "", fmt.Errorf("release %v needs a clone with its whole history: %w", r, err)
	}
	program := filepath.Join(source, "seemore")
	// Without paths in the objects, Go's cache serves the next build, which is in another folder.
	_, err = output(ctx, "go", "build", "-C", source, "-trimpath", "-buildvcs=false", "-o", program, "./cmd/seemore")
	return program, err
}

func (r Release) extract(ctx context.Context, dir string) error {
	root, err := output(ctx, "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return err
	}
	archive, err := output(ctx, "git", "-C", strings.TrimSpace(string(root)), "archive", "--format=zip", "-0", r.Commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

func output(ctx context.Context, program string, args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cmd.Args, err, &complaints)
	}
	return out, nil
}
