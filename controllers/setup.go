// Package controllers reconciles the resources of serverfarm.io.
package controllers

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	batchv1 "k8s.io/api/batch/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/discovery"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/cluster"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	watch "sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/inject"
)

// +kubebuilder:rbac:groups=serverfarm.io,resources=serverfarms,verbs=get;list;watch;patch
// +kubebuilder:rbac:groups=serverfarm.io,resources=serverfarms/status,verbs=patch
// +kubebuilder:rbac:groups=serverfarm.io,resources=farmsimulations,verbs=list;watch;create;delete
// +kubebuilder:rbac:groups=serverfarm.io,resources=farmsimulations/status,verbs=patch
// +kubebuilder:rbac:groups=batch,resources=jobs,verbs=list;watch;create;delete
// +kubebuilder:rbac:groups=apps,resources=deployments,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups=apps,resources=statefulsets,verbs=get
// +kubebuilder:rbac:groups=apps,resources=deployments/scale;statefulsets/scale,verbs=get;patch
// +kubebuilder:rbac:groups=autoscaling,resources=horizontalpodautoscalers,verbs=list;watch
// +kubebuilder:rbac:groups=keda.sh,resources=scaledobjects,verbs=list
// +kubebuilder:rbac:groups="",resources=services;configmaps;serviceaccounts,verbs=get;list;watch;create;patch
// +kubebuilder:rbac:groups=rbac.authorization.k8s.io,resources=roles;rolebindings,verbs=get;list;watch;create;patch
// +kubebuilder:rbac:groups=policy,resources=poddisruptionbudgets,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups=networking.k8s.io,resources=networkpolicies,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups="",resources=pods,verbs=list;watch;patch
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get
// +kubebuilder:rbac:groups="",resources=secrets,verbs=create
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch
// Kubernetes lets the operator grant dispatchers only what it holds itself:
// +kubebuilder:rbac:groups=discovery.k8s.io,resources=endpointslices,verbs=list;watch

// Options configures the controllers.
type Options struct {
	// Image holds the dispatcher and the sidecar. It is required.
	Image string
	// Period is the time between readings of a farm's dispatchers. The default is 2 s.
	Period time.Duration
	// MaxSimulations is the most simulation Jobs that run at once. The default is 4.
	MaxSimulations int
	// MaxUpgrades is the most farms whose servers are replaced at once for a new Image. The default is 1.
	MaxUpgrades int
	// Namespace is the operator's own, which farms' network policies admit.
	Namespace string
	// Webhook names the MutatingWebhookConfiguration that leads to WebhookListener. With none, no pod gets a sidecar injected.
	Webhook         string
	WebhookListener net.Listener
	// Metrics, if set, gets each farm's live figures.
	Metrics prometheus.Registerer
}

// NewManager returns a manager that runs the controllers until its own context, or ctx, ends.
// It sets the scheme and the cache's selectors, and takes the rest from base.
func NewManager(ctx context.Context, config *rest.Config, base manager.Options, options Options) (manager.Manager, error) {
	if options.Image == "" {
		return nil, errors.New("no image for dispatchers and sidecars: name the operator's own image")
	}
	options.Period = cmp.Or(options.Period, 2*time.Second)
	options.MaxSimulations = cmp.Or(options.MaxSimulations, 4)
	base.Scheme = runtime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(base.Scheme), v1alpha1.AddToScheme(base.Scheme)); err != nil {
		return nil, err
	}
	if err := narrowCache(&base.Cache); err != nil {
		return nil, err
	}
	closed, err := leaveOutClosedNamespaces(ctx, config, &base, 15*options.Period)
	if err != nil {
		return nil, err
	}
	watched := maps.Clone(base.Cache.DefaultNamespaces)
	mgr, err := manager.New(config, base)
	if err != nil {
		return nil, err
	}
	theirs, err := theirCluster(mgr, watched)
	if err != nil {
		return nil, err
	}
	api, err := discovery.NewDiscoveryClientForConfigAndClient(config, mgr.GetHTTPClient())
	if err != nil {
		return nil, err
	}
	farms := &farmReconciler{
		client: mgr.GetClient(), uncached: mgr.GetAPIReader(), theirs: theirs.GetCache(), events: mgr.GetEventRecorder("serverfarm"),
		workloads: workloads{uncached: mgr.GetAPIReader(), mapper: mgr.GetRESTMapper(), api: api.RESTClient()},
		clock:     clock.RealClock{}, options: options, sizer: newSizer(), lifetime: ctx, memories: map[types.NamespacedName]*memory{},
		wakes: make(chan event.GenericEvent), watched: watched,
		upgrades: &upgradeQueue{places: cmp.Or(options.MaxUpgrades, 1), rolling: map[types.NamespacedName]time.Time{}},
	}
	if options.Metrics != nil {
		if err := options.Metrics.Register(farmMetrics{farms}); err != nil {
			return nil, err
		}
	}
	simulations := &simulationReconciler{
		client: mgr.GetClient(), workloads: farms.workloads, clock: farms.clock, options: options,
		situationOf: farms.situationOf, launched: map[types.NamespacedName]time.Time{},
	}
	return mgr, errors.Join(
		mgr.Add(closed), mgr.Add(theirs), addWebhook(mgr, options),
		addFarmController(ctx, mgr, theirs.GetCache(), farms),
		builder.ControllerManagedBy(mgr).For(&v1alpha1.FarmSimulation{}).Owns(&batchv1.Job{}).
			WithOptions(controller.Options{MaxConcurrentReconciles: 1}).Complete(simulations),
	)
}

func theirCluster(mgr manager.Manager, watched map[string]cache.Config) (cluster.Cluster, error) {
	narrow := cache.Options{DefaultNamespaces: maps.Clone(watched), Mapper: mgr.GetRESTMapper()}
	if err := narrowToTheirs(&narrow); err != nil {
		return nil, err
	}
	return cluster.New(mgr.GetConfig(), func(options *cluster.Options) {
		options.Scheme, options.HTTPClient, options.Cache = mgr.GetScheme(), mgr.GetHTTPClient(), narrow
	})
}

func addWebhook(mgr manager.Manager, options Options) error {
	if options.Webhook == "" {
		return nil
	}
	server := &inject.Server{
		Listener: options.WebhookListener, Configuration: options.Webhook, Image: options.Image, Period: options.Period,
		Client: mgr.GetClient(), Uncached: mgr.GetAPIReader(),
	}
	return errors.Join(mgr.Add(server), mgr.AddReadyzCheck("webhook", server.Ready))
}

func addFarmController(ctx context.Context, mgr manager.Manager, theirs cache.Cache, reconciler *farmReconciler) error {
	if err := addIndexes(ctx, mgr.GetFieldIndexer(), theirs); err != nil {
		return err
	}
	onDeployment := handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, deployment client.Object) []reconcile.Request {
		return reconciler.farmsOn(ctx, deployment.GetNamespace(), deployment.GetName())
	})
	onAutoscaler := handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, other client.Object) []reconcile.Request {
		return reconciler.farmsOn(ctx, other.GetNamespace(), other.(*autoscalingv2.HorizontalPodAutoscaler).Spec.ScaleTargetRef.Name)
	})
	farms := builder.ControllerManagedBy(mgr).
		For(&v1alpha1.ServerFarm{}, builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		WatchesRawSource(watch.Channel(reconciler.wakes, &handler.EnqueueRequestForObject{})).
		WatchesRawSource(watch.Kind[client.Object](theirs, deploymentMetadata(), onDeployment, predicate.GenerationChangedPredicate{})).
		Watches(&autoscalingv2.HorizontalPodAutoscaler{}, onAutoscaler).
		Watches(&networkingv1.NetworkPolicy{}, handler.EnqueueRequestsFromMapFunc(reconciler.notePolicy)).
		WithOptions(controller.Options{
			MaxConcurrentReconciles: 8,
			// The usual limit of many minutes would leave a farm unscaled long after a passing fault.
			RateLimiter: workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](50*time.Millisecond, 5*reconciler.options.Period),
		})
	for _, kind := range append(privateKinds(), selectingKinds()...) {
		farms = farms.Owns(kind)
	}
	return farms.Complete(reconciler)
}
