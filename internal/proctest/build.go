package proctest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const (
	module         = "github.com/seemore-smr/seemore"
	commandPackage = module + "/cmd/seemore"
)

// Build compiles seemore into a folder, and returns its path. It builds in the root module, also
// when it is called from lab/, so that the binary has the dependencies that ship.
func Build(ctx context.Context, dir string) (string, error) {
	root, err := moduleRoot(ctx)
	if err != nil {
		return "", err
	}
	path, err := filepath.Abs(filepath.Join(dir, "seemore"))
	if err != nil {
		return "", err
	}
	if out, err := exec.CommandContext(ctx, "go", "build", "-C", root, "-buildvcs=false", "-o", path, commandPackage).CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
}

func moduleRoot(ctx context.Context) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("finding seemore's source, which works only inside its tree: %w", err)
	}
	return strings.TrimSpace(string(root)), nil
}

var binDir string

// Main runs a package's tests, and then removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "seemore-bin-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	m.Run()
}

var buildForTests = sync.OnceValues(func() (string, error) {
	if binDir == "" {
		return "", errors.New("TestMain must call proctest.Main")
	}
	root, err := moduleRoot(context.Background())
	if err != nil {
		return "", err
	}
	dirs, err := exec.Command("go", "list", "-C", root, "-deps", "-f", "{{if .Module}}{{if .Module.Main}}{{.Dir}}{{end}}{{end}}", commandPackage).Output()
	if err != nil {
		return "", fmt.Errorf("go list: %w", err)
	}
	// The test cache knows only what this process reads, so look at the sources.
	for dir := range strings.Lines(string(dirs)) {
		if _, err := os.ReadDir(strings.TrimSpace(dir)); err != nil {
			return "", err
		}
	}
	return Build(context.Background(), binDir)
})

// Binary returns the path of seemore, which it builds on first use.
func Binary(tb testing.TB) string {
	tb.Helper()
	path, err := buildForTests()
	if err != nil {
		tb.Fatal(err)
	}
	return path
}
