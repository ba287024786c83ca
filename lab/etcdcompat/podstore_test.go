package etcdcompat

import (
	"context"
	"errors"
	"math/bits"
	"path"
	"reflect"
	goruntime "runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"go.uber.org/zap"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/cacher"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/component-base/featuregate"
	gatetesting "k8s.io/component-base/featuregate/testing"
	"k8s.io/utils/clock"

	"github.com/seemore-smr/seemore/cluster"
)

// storedPrefix is what the suite expects in front of every stored object.
const storedPrefix = "test!"

var podResource = schema.GroupResource{Resource: "pods"}

func newPod() runtime.Object     { return &example.Pod{} }
func newPodList() runtime.Object { return &example.PodList{} }

// A podStore is Kubernetes' etcd3 store on a fresh cluster of six, with the hooks that the suite asks for.
type podStore struct {
	storage.Interface
	client      *kubernetes.Client
	reads       *suite.KVRecorder
	lists       *suite.KubernetesRecorder
	codec       *failingCodec
	prefix      *suite.PrefixTransformer
	transformer swappableTransformer
}

func newPodStore(t *testing.T) *podStore {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	check(t, errors.Join(example.AddToScheme(scheme), examplev1.AddToScheme(scheme)))
	s := &podStore{
		// Replica 1 is not the primary, so every call takes the longer way.
		client: ok(kubernetes.New(clientv3.Config{Endpoints: startCluster(t, cluster.Lion).addresses[1:], Logger: zap.NewNop()})),
		codec:  &failingCodec{Codec: apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion)},
		prefix: suite.NewPrefixTransformer([]byte(storedPrefix), false),
	}
	t.Cleanup(func() { _ = s.client.Close() })
	s.lists = suite.NewKubernetesRecorder(s.client.Kubernetes)
	s.reads = suite.NewKVRecorder(s.client.KV, s.lists)
	s.client.Kubernetes, s.client.KV = s.lists, s.reads
	s.transformer.swap(s.prefix)

	compactor := etcd3.NewCompactor(s.client.Client, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases, versioner := etcd3.NewDefaultLeaseManagerConfig(), storage.APIObjectVersioner{}
	leases.ReuseDurationSeconds = 1
	store := ok(etcd3.New(s.client, compactor, s.codec, newPod, newPodList, "", "/pods/", podResource,
		&s.transformer, leases, etcd3.NewDefaultDecoder(s.codec, versioner), versioner))
	t.Cleanup(store.Close)
	s.Interface = store
	return s
}

type swappableTransformer struct {
	current atomic.Pointer[value.Transformer]
}

func (s *swappableTransformer) swap(next value.Transformer) (undo func()) {
	previous := s.current.Swap(&next)
	return func() { s.current.Store(previous) }
}

func (s *swappableTransformer) TransformFromStorage(ctx context.Context, data []byte, at value.Context) ([]byte, bool, error) {
	return (*s.current.Load()).TransformFromStorage(ctx, data, at)
}

func (s *swappableTransformer) TransformToStorage(ctx context.Context, data []byte, at value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, at)
}

type failingCodec struct {
	runtime.Codec
	failing atomic.Bool
}

func (c *failingCodec) Decode(data []byte, kind *schema.GroupVersionKind, into runtime.Object) (runtime.Object, *schema.GroupVersionKind, error) {
	if c.failing.Load() {
		return nil, nil, errors.New("decoding is switched off")
	}
	return c.Codec.Decode(data, kind, into)
}

func (s *podStore) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) func() {
	return s.transformer.swap(modify(suite.NewPrefixTransformer([]byte(storedPrefix), false)))
}

func (s *podStore) UpdateTransformer(modify suite.TransformerModifier) func() {
	return s.transformer.swap(modify(*s.transformer.current.Load()))
}

func (s *podStore) checkStored(ctx context.Context, t *testing.T, key string) {
	stored := ok(s.client.KV.Get(ctx, key)).Kvs[0].Value
	if pod := ok(runtime.Decode(s.codec, stored[len(storedPrefix):])).(*example.Pod); pod.ResourceVersion != "" {
		t.Errorf("%s is stored with its resource version", key)
	}
}

// checkCalls expects each object to be read once, in pages that double in size.
func (s *podStore) checkCalls(t *testing.T, pageSize, objects uint64) {
	pages := uint64(1)
	if pageSize > 0 {
		// After the first page, k more hold 2·pageSize·(2^k − 1) objects.
		pages += uint64(bits.Len64((objects - 1 + 2*pageSize - 1) / (2 * pageSize)))
	}
	read, calls := s.prefix.GetReadsAndReset(), s.reads.GetReadsAndReset()+s.reads.GetStreamReadsAndReset()
	if read != objects || calls != pages {
		t.Errorf("read %d objects in %d calls, want %d in %d", read, calls, objects, pages)
	}
}

func (s *podStore) advance(ctx context.Context, _ *testing.T) int64 {
	return ok(s.client.KV.Put(ctx, "elsewhere", "")).Header.Revision
}

// compact goes through Kubernetes' own compaction, and waits until the store has heard of it.
func (s *podStore) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision := ok(strconv.ParseInt(resourceVersion, 10, 64))
	version, _, _, err := etcd3.Compact(ctx, s.client.Client, 0, revision)
	if err != nil {
		_, _, _, err = etcd3.Compact(ctx, s.client.Client, version, revision)
	}
	check(t, err)
	check(t, wait.PollUntilContextTimeout(ctx, 10*time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
		return s.CompactRevision() == revision, nil
	}))
}

func (s *podStore) keys(ctx context.Context) (keys []string, err error) {
	for _, kv := range ok(s.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())).Kvs {
		keys = append(keys, string(kv.Key))
	}
	return keys, nil
}

// corruption returns Kubernetes' unexported error for an object that cannot be read.
func corruption(ctx context.Context) error {
	_, _, err := etcd3.WithCorruptObjErrorHandlingTransformer(suite.NewPrefixTransformer([]byte("x"), false)).
		TransformFromStorage(ctx, []byte("bits flipped"), value.DefaultContext("key"))
	return err
}

// withCache puts the API server's watch cache on top of the store.
func (s *podStore) withCache(t *testing.T) storage.Interface {
	cache := ok(cacher.NewCacherFromConfig(cacher.Config{
		Storage: s, Versioner: storage.APIObjectVersioner{}, GroupResource: podResource, ResourcePrefix: "/pods/",
		EventsHistoryWindow: cacher.DefaultEventFreshDuration, GetAttrsFunc: storage.DefaultNamespaceScopedAttr,
		KeyFunc: func(o runtime.Object) (string, error) { return storage.NamespaceKeyFunc("/pods/", o) },
		NewFunc: newPod, NewListFunc: newPodList, Codec: s.codec, Clock: clock.RealClock{},
	}))
	delegator := cacher.NewCacheDelegator(cache, s)
	t.Cleanup(func() { delegator.Stop(); cache.Stop() })
	check(t, cache.Wait(t.Context()))
	return delegator
}

type storeTest func(context.Context, *testing.T, *podStore)

// run gives each test a cluster of its own. They run in turn, since some set feature gates themselves.
func run(t *testing.T, gates map[featuregate.Feature]bool, tests map[string]storeTest) {
	for gate, on := range gates {
		gatetesting.SetFeatureGateDuringTest(t, feature.DefaultFeatureGate, gate, on)
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) { test(context.Background(), t, newPodStore(t)) })
	}
}

// with adds tests that need nothing but the store, under their own names.
func with[Store any](tests map[string]storeTest, more ...func(context.Context, *testing.T, Store)) map[string]storeTest {
	for _, test := range more {
		name := path.Ext(goruntime.FuncForPC(reflect.ValueOf(test).Pointer()).Name())[1:]
		tests[name] = func(ctx context.Context, t *testing.T, s *podStore) { test(ctx, t, any(s).(Store)) }
	}
	return tests
}
