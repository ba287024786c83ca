//go:build long

package kubernetes

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/yaml"

	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// A controlPlane is what kubeadm would have a kubelet run, as plain processes on loopback.
type controlPlane struct {
	t        *testing.T
	bin, dir string
	port     int
	running  map[string]*child.Process
}

// newControlPlane has kubeadm make the certificates that its own etcd would have.
func newControlPlane(t *testing.T) *controlPlane {
	p := &controlPlane{t: t, bin: *binDir, dir: t.TempDir(), port: proctest.FreePorts(t), running: map[string]*child.Process{}}
	p.configure("{local: {serverCertSANs: [db1, db2]}}")
	for _, certificate := range []string{"etcd-ca", "etcd-server", "apiserver-etcd-client"} {
		p.kubeadm("certs", certificate)
	}
	return p
}

// makeCredentials is what kubeadm does between its checks and the manifests.
func (p *controlPlane) makeCredentials() {
	p.kubeadm("certs", "all")
	p.kubeadm("kubeconfig", "all", "--kubeconfig-dir", p.dir)
}

func (p *controlPlane) path(name string) string { return filepath.Join(p.dir, name) }

// configure writes kubeadm's settings, with which the API server binds and advertises only loopback.
func (p *controlPlane) configure(etcd string) {
	check(p.t, os.WriteFile(p.path("kubeadm.yaml"), fmt.Appendf(nil, `
apiVersion: kubeadm.k8s.io/v1beta4
kind: InitConfiguration
localAPIEndpoint: {advertiseAddress: 127.0.0.1, bindPort: %[1]d}
nodeRegistration: {name: node, criSocket: "unix://%[2]s/none.sock"}
---
apiVersion: kubeadm.k8s.io/v1beta4
kind: ClusterConfiguration
kubernetesVersion: %[3]s
controlPlaneEndpoint: 127.0.0.1:%[1]d
certificatesDir: %[2]s/pki
apiServer:
  extraArgs:
    - {name: bind-address, value: 127.0.0.1}
    - {name: advertise-address, value: 127.0.0.1}
    - {name: endpoint-reconciler-type, value: none}
etcd: %[4]s
`, p.port, p.dir, release, etcd), 0o600))
}

// kubeadm runs a phase of init, and returns what it printed. It finds none of this machine's tools.
func (p *controlPlane) kubeadm(phase ...string) string {
	p.t.Helper()
	cmd := exec.Command(filepath.Join(p.bin, "kubeadm"), slices.Concat([]string{"init", "phase"}, phase, []string{"--config", p.path("kubeadm.yaml")})...)
	cmd.Env = []string{"PATH=" + p.bin, "KUBEADM_INIT_DRYRUN_DIR=" + p.path("manifests")}
	out, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%v: %v\n%s", cmd.Args, err, out)
	}
	return string(out)
}

func (p *controlPlane) useEtcd(endpoints ...string) {
	p.configure(fmt.Sprintf(`{external: {endpoints: ["%s"], caFile: %s, certFile: %s, keyFile: %s}}`, strings.Join(endpoints, `", "`),
		p.path("pki/etcd/ca.crt"), p.path("pki/apiserver-etcd-client.crt"), p.path("pki/apiserver-etcd-client.key")))
}

// startAPIServer runs the command of the manifest that kubeadm writes for an external etcd.
func (p *controlPlane) startAPIServer(endpoints ...string) {
	p.useEtcd(endpoints...)
	p.kubeadm("control-plane", "all", "--dry-run") // which only sends the files elsewhere
	var manifest corev1.Pod
	check(p.t, yaml.Unmarshal(ok(os.ReadFile(p.path("manifests/kube-apiserver.yaml"))), &manifest))
	p.start(manifest.Spec.Containers[0].Command...)
	client := p.client()
	await(p.t, "the API server", func() error {
		return client.Discovery().RESTClient().Get().AbsPath("/readyz").Do(p.t.Context()).Error()
	})
}

// startControllers leaves out leader election, since no kubelet would restart a manager that lost it.
func (p *controlPlane) startControllers() {
	p.start("kube-controller-manager", "--kubeconfig", p.path("super-admin.conf"), "--secure-port=0", "--leader-elect=false",
		"--kube-api-qps=200", "--kube-api-burst=400", "--flex-volume-plugin-dir", p.path("volumes"),
		"--service-account-private-key-file", p.path("pki/sa.key"), "--root-ca-file", p.path("pki/ca.crt"))
}

func (p *controlPlane) start(command ...string) {
	cmd, log := exec.Command(filepath.Join(p.bin, command[0]), command[1:]...), ok(child.OpenLog(p.path(command[0]+".log")))
	cmd.Stdout, cmd.Stderr = log, log
	child.KillWithParent(cmd)
	process := ok(child.Start(cmd))
	p.running[command[0]] = process
	p.t.Cleanup(func() {
		process.Kill()
		check(p.t, log.Close())
		if text := ok(os.ReadFile(log.Name())); p.t.Failed() {
			p.t.Logf("%s:\n%s", command[0], text[max(0, len(text)-3000):])
		}
	})
}

func (p *controlPlane) checkStillRunning() {
	for name, process := range p.running {
		if state := process.State(); state != nil {
			p.t.Fatalf("%s has ended: %v", name, state)
		}
	}
}

func (p *controlPlane) client() *kubernetes.Clientset {
	config := ok(clientcmd.BuildConfigFromFlags("", p.path("super-admin.conf")))
	config.QPS = -1
	return ok(kubernetes.NewForConfig(config))
}

// etcdFlags are those with which kubeadm's etcd serves its clients.
func (p *controlPlane) etcdFlags() []string {
	return []string{
		"--cert-file", p.path("pki/etcd/server.crt"), "--key-file", p.path("pki/etcd/server.key"),
		"--trusted-ca-file", p.path("pki/etcd/ca.crt"), "--client-cert-auth=true", "--watch-progress-notify-interval=5s",
	}
}

// startEtcd runs a real etcd with those certificates.
func (p *controlPlane) startEtcd() (endpoint string, stop func()) {
	config := embed.NewConfig()
	config.Dir, config.UnsafeNoFsync, config.ZapLoggerBuilder = p.path("etcd"), true, embed.NewZapLoggerBuilder(zap.NewNop())
	clients, peers := []url.URL{{Scheme: "https", Host: proctest.Loopback(p.port + 1)}}, []url.URL{{Scheme: "http", Host: proctest.Loopback(p.port + 2)}}
	config.ListenClientUrls, config.AdvertiseClientUrls, config.ListenPeerUrls, config.AdvertisePeerUrls = clients, clients, peers, peers
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.ClientTLSInfo = transport.TLSInfo{
		CertFile: p.path("pki/etcd/server.crt"), KeyFile: p.path("pki/etcd/server.key"), TrustedCAFile: p.path("pki/etcd/ca.crt"), ClientCertAuth: true,
	}
	server := ok(embed.StartEtcd(config))
	<-server.Server.ReadyNotify()
	return clients[0].String(), server.Close
}
