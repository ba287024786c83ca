//go:build long

package kubernetes

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/proctest"
)

const release = "v1.37.2"

var (
	binDir   = flag.String("bin", "", "a folder with kubeadm, kube-apiserver and kube-controller-manager; by default they are built")
	isolated = flag.Bool("isolated", false, "the tests already have a network of their own")
)

func TestMain(m *testing.M) {
	if flag.Parse(); *isolated {
		proctest.Main(m)
	} else if err := runIsolated(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runIsolated fetches and builds what the tests need, and runs them in a network that has only a
// loopback interface. kubeadm insists on finding a routable address, so that gets one more.
func runIsolated() error {
	if *binDir == "" {
		*binDir = filepath.Join(ok(os.UserCacheDir()), "seemore", "kubernetes-"+release)
		fmt.Println("building the control plane into", *binDir, "which takes over ten minutes the first time")
		err := run("go", "build", "-C", "testdata/controlplane", "-trimpath", "-buildvcs=false", "-gcflags=k8s.io/...=-N -l -dwarf=false",
			"-ldflags=-s -w -X k8s.io/component-base/version.gitVersion="+release, "-o", *binDir+"/", "tool")
		if err != nil {
			return err
		}
	}
	if err := run("go", "build", "-C", "../..", "-o", os.DevNull, "./cmd/seemore"); err != nil {
		return err
	}
	const script = `ip link set lo up && ip address add 10.0.0.1/32 dev lo && exec "$@"`
	return run("unshare", slices.Concat([]string{"--map-root-user", "--net", "sh", "-c", script, "sh"}, os.Args, []string{"-isolated", "-bin", *binDir})...)
}

func run(program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	child.KillWithParent(cmd)
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", program, err)
	}
	return nil
}
