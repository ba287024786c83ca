//go:build long

package kubernetes

import (
	"context"
	"fmt"
	"maps"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	appsapply "k8s.io/client-go/applyconfigurations/apps/v1"
	coreapply "k8s.io/client-go/applyconfigurations/core/v1"
	metaapply "k8s.io/client-go/applyconfigurations/meta/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/cache"
)

const (
	namespace   = "default"
	deployments = 10
	// waitLimit only turns a hang into a failure.
	waitLimit = 4 * time.Minute
)

var asTest = metav1.ApplyOptions{FieldManager: "test", Force: true}

// retry returns the last error if do has not succeeded within the limit.
func retry(do func() error) (err error) {
	for deadline := time.Now().Add(waitLimit); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		if err = do(); err == nil {
			break
		}
	}
	return err
}

func await(t *testing.T, what string, done func() error) {
	t.Helper()
	began := time.Now()
	if err := retry(done); err != nil {
		t.Fatalf("gave up waiting for %s: %v", what, err)
	}
	t.Logf("%s: %.1f s", what, time.Since(began).Seconds())
}

// expected is what the cluster should hold.
type expected struct {
	configMaps map[string]string
	replicas   int32
}

func (e expected) clone() expected { return expected{maps.Clone(e.configMaps), e.replicas} }

// objects writes to the API server, and follows it with informers that are never restarted.
type objects struct {
	t      *testing.T
	client *kubernetes.Clientset
	expected
	seenConfigMaps, seenPods cache.Store
}

func newObjects(t *testing.T, client *kubernetes.Clientset) *objects {
	o := &objects{t: t, client: client, expected: expected{configMaps: map[string]string{}}}
	inform := func(resource string, options cache.InformerOptions) cache.Store {
		options.ListerWatcher = cache.NewListWatchFromClient(client.CoreV1().RESTClient(), resource, namespace,
			fields.OneTermNotEqualSelector("metadata.name", "kube-root-ca.crt"))
		options.Handler = cache.ResourceEventHandlerFuncs{}
		store, informer := cache.NewInformerWithOptions(options)
		go informer.RunWithContext(t.Context())
		return store
	}
	o.seenConfigMaps = inform("configmaps", cache.InformerOptions{ObjectType: &corev1.ConfigMap{}})
	o.seenPods = inform("pods", cache.InformerOptions{ObjectType: &corev1.Pod{}})
	return o
}

// write sets the config maps from first up to end, or deletes them if value is empty. It goes on
// in the background, until the function that it returns is called.
func (o *objects) write(first, end int, value string) (wait func()) {
	var writers errgroup.Group
	const callers = 8
	for caller := range callers {
		writers.Go(func() (err error) {
			for i := first + caller; i < end && err == nil; i += callers {
				err = retry(func() error { return o.writeOne(fmt.Sprint("map-", i), value) })
			}
			return err
		})
	}
	for i := first; i < end; i++ {
		if o.configMaps[fmt.Sprint("map-", i)] = value; value == "" {
			delete(o.configMaps, fmt.Sprint("map-", i))
		}
	}
	return func() { check(o.t, writers.Wait()) }
}

func (o *objects) writeOne(name, value string) error {
	ctx, configMaps := o.t.Context(), o.client.CoreV1().ConfigMaps(namespace)
	if value != "" {
		_, err := configMaps.Apply(ctx, coreapply.ConfigMap(name, namespace).WithData(map[string]string{"value": value}), asTest)
		return err
	}
	if err := configMaps.Delete(ctx, name, metav1.DeleteOptions{}); !apierrors.IsNotFound(err) {
		return err
	}
	return nil
}

// scale leaves it to the controllers to make and delete the pods. No node runs them.
func (o *objects) scale(replicas int32) {
	o.replicas = replicas
	for i := range deployments {
		name := fmt.Sprint("app-", i)
		labels := map[string]string{"app": name}
		pod := coreapply.PodTemplateSpec().WithLabels(labels).WithSpec(coreapply.PodSpec().WithContainers(coreapply.Container().WithName("app").WithImage("app")))
		spec := appsapply.DeploymentSpec().WithReplicas(replicas).WithSelector(metaapply.LabelSelector().WithMatchLabels(labels)).WithTemplate(pod)
		check(o.t, retry(func() error {
			_, err := o.client.AppsV1().Deployments(namespace).Apply(o.t.Context(), appsapply.Deployment(name, namespace).WithSpec(spec), asTest)
			return err
		}))
	}
}

func (o *objects) awaitInformers(after string) {
	o.t.Helper()
	await(o.t, "the informers to be right after "+after, func() error { return o.compare(o.t.Context()) })
}

func (o *objects) compare(ctx context.Context) error {
	seen := map[string]string{}
	for _, item := range o.seenConfigMaps.List() {
		seen[item.(*corev1.ConfigMap).Name] = item.(*corev1.ConfigMap).Data["value"]
	}
	if !maps.Equal(seen, o.configMaps) {
		return fmt.Errorf("the informer's %d config maps are not the %d expected", len(seen), len(o.configMaps))
	}
	if got, want := len(o.seenPods.List()), deployments*int(o.replicas); got != want {
		return fmt.Errorf("the informer has %d pods, want %d", got, want)
	}
	pods, err := o.client.CoreV1().Pods(namespace).List(ctx, metav1.ListOptions{})
	if err != nil {
		return err
	}
	for _, pod := range pods.Items {
		if item, found, _ := o.seenPods.Get(&pod); !found || item.(*corev1.Pod).ResourceVersion != pod.ResourceVersion {
			return fmt.Errorf("the informer lacks the latest of pod %s", pod.Name)
		}
	}
	if len(pods.Items) != len(o.seenPods.List()) {
		return fmt.Errorf("the API server lists %d pods", len(pods.Items))
	}
	return nil
}
