package controllers_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"github.com/go-logr/logr/funcr"
	"github.com/prometheus/client_golang/prometheus"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/transport"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers"
)

// period makes the operator's seconds pass quickly.
const period = 100 * time.Millisecond

var (
	admin client.Client
	// operatorConfig has the rights of config/rbac/role.yaml and no more.
	operatorConfig *rest.Config
	addUser        func(envtest.User, *rest.Config) (*envtest.AuthenticatedUser, error)
)

func TestMain(m *testing.M) {
	if os.Getenv("KUBEBUILDER_ASSETS") == "" {
		log.Fatal("These tests need etcd and kube-apiserver: run `make test`, or set KUBEBUILDER_ASSETS.")
	}
	ctrl.SetLogger(logr.Discard())
	environment := &envtest.Environment{
		CRDDirectoryPaths: []string{"../config/crd"}, ErrorIfCRDPathMissing: true,
		// USE_EXISTING_CLUSTER must never point these tests at the current context.
		UseExistingCluster: new(false), ControlPlaneStartTimeout: 2 * time.Minute,
		CRDInstallOptions: envtest.CRDInstallOptions{MaxTime: time.Minute},
	}
	err := startAPIServer(environment)
	if err == nil {
		m.Run()
	}
	_ = environment.Stop()
	if err != nil {
		log.Fatal(err)
	}
}

func startAPIServer(environment *envtest.Environment) error {
	config, err := environment.Start()
	if err != nil {
		return err
	}
	if err := v1alpha1.AddToScheme(scheme.Scheme); err != nil {
		return err
	}
	if admin, err = client.New(config, client.Options{}); err != nil {
		return err
	}
	manifest, err := os.ReadFile("../config/rbac/role.yaml")
	if err != nil {
		return err
	}
	var role rbacv1.ClusterRole
	if err := yaml.Unmarshal(manifest, &role); err != nil {
		return err
	}
	for _, object := range []client.Object{&role, &rbacv1.ClusterRoleBinding{
		ObjectMeta: metav1.ObjectMeta{Name: role.Name},
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: role.Name},
		Subjects:   []rbacv1.Subject{{Kind: rbacv1.UserKind, Name: "operator"}},
	}} {
		if err := admin.Create(context.Background(), object); err != nil {
			return err
		}
	}
	user, err := environment.AddUser(envtest.User{Name: "operator"}, &rest.Config{QPS: -1})
	if err != nil {
		return err
	}
	operatorConfig, addUser = user.Config(), environment.AddUser
	return nil
}

// bench is a namespace for one test, and the operator that watches it.
type bench struct {
	*testing.T
	client    client.Client
	namespace string
	// alsoWatched is a second namespace for the next operator.
	alsoWatched string
	// webhook, if set, is where the next operator injects sidecars.
	webhook net.Listener
	// image is given to the next operator, and metrics is the latest one's.
	image   string
	metrics *prometheus.Registry

	mu     sync.Mutex
	writes []string
	// watches are locked to keep the operator's cache of a resource behind.
	watches map[string]*sync.RWMutex
	// reconciles counts those that have begun, of farms and of simulations.
	reconciles atomic.Int64
}

func newNamespace(t *testing.T) *bench {
	t.Helper()
	t.Parallel()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-"}}
	b := &bench{T: t, image: "serverfarm:test", watches: map[string]*sync.RWMutex{"deployments": {}, "serverfarms": {}}}
	b.must(admin.Create(t.Context(), namespace))
	b.namespace, b.client = namespace.Name, client.NewNamespacedClient(admin, namespace.Name)
	return b
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := newNamespace(t)
	b.startOperator()
	return b
}

func (b *bench) startOperator() (stop func()) {
	b.Helper()
	config := rest.CopyConfig(operatorConfig)
	config.Wrap(b.recordWrites())
	config.Wrap(b.gateWatches)
	base := manager.Options{Cache: cache.Options{DefaultNamespaces: map[string]cache.Config{b.namespace: {}}}}
	if b.alsoWatched != "" {
		base.Cache.DefaultNamespaces[b.alsoWatched] = cache.Config{}
	}
	base.Metrics.BindAddress, base.Controller.SkipNameValidation = "0", new(true)
	base.Logger = funcr.New(func(_, line string) {
		if strings.Contains(line, `"msg"="Reconciling"`) {
			b.reconciles.Add(1)
		}
	}, funcr.Options{Verbosity: 5})
	ctx, cancel := context.WithCancel(b.Context())
	b.metrics = prometheus.NewRegistry()
	options := controllers.Options{Image: b.image, Period: period, Namespace: "operator", Metrics: b.metrics}
	if b.webhook != nil {
		options.Webhook, options.WebhookListener = b.namespace, b.webhook
	}
	mgr, err := controllers.NewManager(ctx, config, base, options)
	b.must(err)
	var running sync.WaitGroup
	running.Go(func() {
		if err := mgr.Start(ctx); err != nil && ctx.Err() == nil {
			b.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	b.Cleanup(stop)
	return stop
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }

func (b *bench) recordWrites() transport.WrapperFunc {
	return func(next http.RoundTripper) http.RoundTripper {
		return roundTripper(func(request *http.Request) (*http.Response, error) {
			if request.Method != http.MethodGet {
				b.mu.Lock()
				b.writes = append(b.writes, request.Method+" "+request.URL.Path)
				b.mu.Unlock()
			}
			return next.RoundTrip(request)
		})
	}
}

// delayWatch keeps news of a resource from the operator until resume is called.
func (b *bench) delayWatch(resource string) (resume func()) {
	b.watches[resource].Lock()
	return b.watches[resource].Unlock
}

func (b *bench) gateWatches(next http.RoundTripper) http.RoundTripper {
	return roundTripper(func(request *http.Request) (*http.Response, error) {
		response, err := next.RoundTrip(request)
		if gate := b.watches[path.Base(request.URL.Path)]; err == nil && gate != nil && request.URL.Query().Has("watch") {
			response.Body = gatedBody{response.Body, gate}
		}
		return response, err
	})
}

type gatedBody struct {
	io.ReadCloser
	gate *sync.RWMutex
}

func (g gatedBody) Read(buffer []byte) (int, error) {
	read, err := g.ReadCloser.Read(buffer)
	g.gate.RLock()
	defer g.gate.RUnlock()
	return read, err
}

// awaitReconciles lets a test show that the operator looked and did nothing, however slow the machine.
func (b *bench) awaitReconciles(count int64) {
	b.Helper()
	until := b.reconciles.Load() + count
	b.eventually(func() error { return expect(b.reconciles.Load() > until, "the operator has stopped reconciling") })
}

// awaitSilence waits for the operator to come to rest: it must soon reconcile many times, over many
// periods, and write nothing. With no bound on the tries, one that never rests would pass by a lucky pause.
func (b *bench) awaitSilence() {
	b.Helper()
	const tries = 6
	var writes []string
	for range tries {
		b.takeWrites()
		periods := time.After(20 * period)
		b.awaitReconciles(20)
		<-periods
		if writes = b.takeWrites(); len(writes) == 0 {
			return
		}
	}
	b.Fatalf("the operator still writes: %v", writes)
}

func (b *bench) takeWrites() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	writes := b.writes
	b.writes = nil
	return writes
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func expect(holds bool, format string, args ...any) error {
	if holds {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func (b *bench) eventually(check func() error) {
	b.Helper()
	deadline := time.Now().Add(90 * time.Second)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			b.Fatal(err)
		}
		time.Sleep(period / 2)
	}
}

const smallestFarm = `
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: shop}
spec:
  target: {responseTime: 200ms}
  maxReplicas: 50
  port: 8080
  template: {spec: {containers: [{name: app, image: "shop:1"}]}}
`

// tryFarm creates the smallest farm with the given fields of its spec replaced. It sends them
// untyped, as kubectl does, so that values which Go can't hold reach the API server.
func (b *bench) tryFarm(fields string) error {
	var farm unstructured.Unstructured
	b.must(yaml.Unmarshal([]byte(smallestFarm), &farm))
	var replaced unstructured.Unstructured
	b.must(yaml.Unmarshal([]byte("kind: Spec\n"+fields), &replaced))
	delete(replaced.Object, "kind")
	for field, value := range replaced.Object {
		b.must(unstructured.SetNestedField(farm.Object, value, "spec", field))
	}
	return b.client.Create(b.Context(), &farm, client.FieldValidation(metav1.FieldValidationStrict))
}

func (b *bench) createFarm(fields ...string) {
	b.Helper()
	b.must(b.tryFarm(strings.Join(fields, "\n")))
}

// patch applies a merge patch, written as YAML.
func (b *bench) patch(object client.Object, patch string) {
	b.Helper()
	data, err := yaml.YAMLToJSON([]byte(patch))
	b.must(err)
	b.must(b.client.Patch(b.Context(), object, client.RawPatch("application/merge-patch+json", data)))
}

// await returns the named object once it exists and passes the check.
func await[T any, Object interface {
	*T
	client.Object
}](b *bench, name string, check func(Object) bool) Object {
	b.Helper()
	var object Object
	b.eventually(func() error {
		object = new(T)
		if err := b.client.Get(b.Context(), client.ObjectKey{Name: name}, object); err != nil {
			return err
		}
		if check(object) {
			return nil
		}
		object.SetManagedFields(nil)
		text, _ := yaml.Marshal(object)
		return fmt.Errorf("still waiting on:\n%s", text)
	})
	return object
}

func get[T any, Object interface {
	*T
	client.Object
}](b *bench, name string) Object {
	b.Helper()
	return await(b, name, func(Object) bool { return true })
}

// awaitFarm waits for a status that describes the present spec and passes the check.
func (b *bench) awaitFarm(check func(v1alpha1.ServerFarmStatus) bool) *v1alpha1.ServerFarm {
	b.Helper()
	return await(b, "shop", func(farm *v1alpha1.ServerFarm) bool {
		return farm.Status.ObservedGeneration == farm.Generation && check(farm.Status)
	})
}

func (b *bench) farm() *v1alpha1.ServerFarm {
	b.Helper()
	return b.awaitFarm(func(v1alpha1.ServerFarmStatus) bool { return true })
}

func (b *bench) awaitCondition(kind string, status metav1.ConditionStatus, reason string) metav1.Condition {
	b.Helper()
	var found *metav1.Condition
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		found = meta.FindStatusCondition(s.Conditions, kind)
		return found != nil && found.Status == status && found.Reason == reason
	})
	return *found
}

func (b *bench) awaitReplicas(deployment string, replicas int32) *appsv1.Deployment {
	b.Helper()
	return await(b, deployment, func(d *appsv1.Deployment) bool { return *d.Spec.Replicas == replicas })
}

// markReady stands in for the Deployment controller and the kubelet.
func (b *bench) markReady(name string) {
	b.Helper()
	deployment := get[appsv1.Deployment](b, name)
	patch := client.MergeFrom(deployment.DeepCopy())
	replicas := *deployment.Spec.Replicas
	deployment.Status = appsv1.DeploymentStatus{
		ObservedGeneration: deployment.Generation, Replicas: replicas, UpdatedReplicas: replicas, ReadyReplicas: replicas,
	}
	b.must(b.client.Status().Patch(b.Context(), deployment, patch))
}
