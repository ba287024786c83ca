//go:build long

package kubernetes

import (
	"errors"
	"flag"
	"path/filepath"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/seemore-smr/seemore/lab/internal/etcdrig"
)

var bump = flag.Bool("bump", true, "restore with --bump-revision and --mark-compacted; without them the test fails")

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newSealedCluster(t *testing.T, plane *controlPlane) *etcdrig.Rig {
	rig := etcdrig.New(t, "--sealed")
	rig.Flags = plane.etcdFlags()
	for id, endpoint := range rig.Endpoints {
		rig.Endpoints[id] = strings.Replace(endpoint, "http:", "https:", 1)
	}
	return rig
}

// The phases that are left out need images or a kubelet.
func TestKubeadmSetsUpANewCluster(t *testing.T) {
	plane := newControlPlane(t)
	rig := newSealedCluster(t, plane)
	plane.useEtcd(rig.Endpoints...)
	// Most checks are of the machine, and fail here. A dry run makes them all, and pulls no image.
	preflight := func() string { return plane.kubeadm("preflight", "--dry-run", "--ignore-preflight-errors=all") }
	rig.Start(rig.All()[1:]...)
	if out := preflight(); strings.Count(out, "ExternalEtcd") != 1 {
		t.Fatalf("with one endpoint down, kubeadm says:\n%s", out)
	}
	rig.Start(0)
	if out := preflight(); strings.Contains(out, "ExternalEtcd") {
		t.Fatalf("kubeadm finds fault with the replicas:\n%s", out)
	}
	plane.makeCredentials()
	plane.kubeadm("etcd", "local", "--dry-run")
	plane.startAPIServer(rig.Endpoints...)
	plane.startControllers()
	for _, phase := range [][]string{{"upload-config", "all"}, {"upload-certs", "--upload-certs"}, {"bootstrap-token"}, {"addon", "all"}} {
		plane.kubeadm(append(phase, "--kubeconfig", plane.path("super-admin.conf"))...)
	}

	rig.Kill(rig.All()...)
	rig.Start(rig.All()...)
	system := plane.client().CoreV1()
	await(t, "what kubeadm has stored, and the pods that come of it", func() error {
		config, err := system.ConfigMaps(metav1.NamespaceSystem).Get(t.Context(), "kubeadm-config", metav1.GetOptions{})
		if err != nil || !strings.Contains(config.Data["ClusterConfiguration"], rig.Endpoints[1]) {
			return errors.Join(err, errors.New("kubeadm-config does not name the replicas"))
		}
		pods, err := system.Pods(metav1.NamespaceSystem).List(t.Context(), metav1.ListOptions{LabelSelector: "k8s-app=kube-dns"})
		if err != nil || len(pods.Items) == 0 {
			return errors.Join(err, errors.New("CoreDNS has no pod"))
		}
		return nil
	})
	plane.checkStillRunning()
}

func TestAControlPlaneMovesInAndOutlivesEveryDisaster(t *testing.T) {
	plane := newControlPlane(t)
	plane.makeCredentials()
	etcd, stopEtcd := plane.startEtcd()
	plane.startAPIServer(etcd)
	o := newObjects(t, plane.client())
	o.write(0, 1000, "from etcd")()
	o.awaitInformers("writing to etcd")

	plane.running["kube-apiserver"].Kill()
	rig := newSealedCluster(t, plane)
	rig.Run("import", ".", "--endpoints", etcd, "--cacert", plane.path("pki/etcd/ca.crt"),
		"--cert", plane.path("pki/apiserver-etcd-client.crt"), "--key", plane.path("pki/apiserver-etcd-client.key")).Expect(0, "Seeded")
	stopEtcd()
	rig.Start(rig.All()...)
	plane.startAPIServer(rig.Endpoints...)
	plane.kubeadm("upload-config", "kubeadm", "--kubeconfig", plane.path("super-admin.conf"))
	plane.startControllers()
	o.scale(50)
	o.write(1000, 2500, "moved in")()
	o.awaitInformers("moving in")

	writing := o.write(500, 1500, "killed the primary")
	o.scale(70)
	primary := rig.Status().Primary
	rig.Kill(primary)
	writing()
	o.awaitInformers("killing the primary")
	rig.Start(primary)

	writing = o.write(2000, 3000, "restarted everything")
	o.scale(60)
	rig.Kill(rig.All()...)
	rig.Start(rig.All()...)
	writing()
	o.awaitInformers("restarting everything")

	backup := filepath.Join(t.TempDir(), "backup")
	rig.Run("snapshot", "save", backup, "--cluster", "admin").Expect(0, "")
	saved := o.clone()
	o.write(2900, 3200, "to be lost")()
	o.write(0, 100, "")()
	o.scale(65)
	o.awaitInformers("writes that the backup lacks")

	rig.Kill(rig.All()...)
	restored := newSealedCluster(t, plane)
	restored.Endpoints = rig.Endpoints
	restore := []string{"snapshot", "restore", backup, ".", "--recovery", filepath.Join(rig.Dir, "recovery.key")}
	if *bump {
		restore = append(restore, "--bump-revision", "1000000000", "--mark-compacted")
	}
	restored.Run(restore...).Expect(0, "Seeded")
	restored.Start(restored.All()...)
	o.expected = saved
	o.write(4000, 4100, "restored")()
	o.awaitInformers("the restore")
	o.scale(55)
	o.awaitInformers("the controllers have worked on the restored cluster")
	plane.checkStillRunning()
}
