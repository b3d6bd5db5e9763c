package controllers

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/collect"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// snapshot is a farm's pods at the start of a reconcile.
type snapshot struct {
	// pools follows the spec's pools, and has one entry for a farm with none.
	pools []fleet
	// retiring holds the Deployments of pools that have left the spec.
	retiring []fleet
	// servers sums both.
	servers, dispatchers fleet
	// serverPods holds the active servers by the name of their pool. They are the cache's own.
	serverPods map[string][]*corev1.Pod
	// podLabels are those of every pod, whatever its state.
	podLabels map[objects.Role][]labels.Set
	// dispatcherPods are the running pods that take clients' requests.
	dispatcherPods []collect.Dispatcher
	// addresses are those of every pod.
	addresses []netip.Addr
	// obstacle is the worst of any pod's, and unmounted says that one can't mount its volumes.
	obstacle  obstacle
	unmounted bool
	// keyName names the Secret that the Deployments mount, if there are any.
	keyName string
	// revision is the one that most pods of a scaleTargetRef run, and bare names those that have no sidecar.
	revision string
	bare     []string
}

// fleet is the state of one Deployment, or the sum of several.
type fleet struct {
	// deployment is nil for a sum, or if the farm has none yet. It is the cache's own, so it must not be changed.
	deployment               *appsv1.Deployment
	desired, existing, ready int
	// outdated counts the pods of earlier templates.
	outdated int
	// hasFrontend says that the template's pods take clients' requests, and rolledOut that only pods of that template are left, all ready.
	hasFrontend, rolledOut bool
	// trouble is Kubernetes' own word on why pods aren't coming, if it has one.
	trouble string
}

// observe also tells the builder what it needs of the cluster.
func (r *farmReconciler) observe(ctx context.Context, build *objects.Builder, remembered *memory) (seen snapshot, err error) {
	farm, source := build.Farm, &remembered.source
	by := func(label string) []client.ListOption {
		return []client.ListOption{client.InNamespace(farm.Namespace), client.MatchingFields{label: farm.Name}, client.UnsafeDisableDeepCopy}
	}
	var deployments appsv1.DeploymentList
	var pods, bare corev1.PodList
	err = errors.Join(r.client.List(ctx, &deployments, by(objects.FarmLabel)...), r.client.List(ctx, &pods, by(objects.FarmLabel)...))
	if err == nil && farm.Spec.ScaleTargetRef != nil {
		err = r.theirs.List(ctx, &bare, by(objects.InjectLabel)...)
	}
	if err != nil {
		return seen, err
	}
	seen.addDeployments(*build, deployments.Items)
	seen.addPods(append(pods.Items, bare.Items...), r.clock.Now())
	if farm.Spec.ScaleTargetRef == nil {
		r.followSource(ctx, farm, 0, source)
	} else {
		r.followSource(ctx, farm, len(seen.serverPods[""]), source)
		seen.addTarget(farm, source.scale, remembered.revision)
		remembered.revision = seen.revision
		for _, left := range seen.retiring {
			build.Leaving = labels.Merge(left.deployment.Spec.Template.Labels, nil)
			delete(build.Leaving, objects.PoolLabel)
		}
	}
	source.inform(build)
	build.KeyName = seen.keyName
	build.Neighbours, err = neighboursIn(ctx, r.client, farm.Namespace)
	return seen, err
}

func (s *snapshot) addDeployments(build objects.Builder, deployments []appsv1.Deployment) {
	fleets := map[string]fleet{}
	for i := range deployments {
		deployment := &deployments[i]
		// By its name too, so that a user's copy of one of ours is never taken for a pool that has left the spec.
		pool := v1alpha1.Pool{Name: deployment.Spec.Template.Labels[objects.PoolLabel]}
		named := deployment.Name == build.PoolName(pool) || deployment.Name == build.Name(objects.Dispatcher)
		if metav1.IsControlledBy(deployment, build.Farm) || named && objects.BelongsTo(deployment, build.Farm) {
			fleets[deployment.Name] = fleetOf(deployment)
			// The cache lists in no order.
			s.keyName = max(s.keyName, build.KeyNameOf(deployment))
		}
	}
	take := func(name string) fleet {
		defer delete(fleets, name)
		return fleets[name]
	}
	s.dispatchers = take(build.Name(objects.Dispatcher))
	s.servers.rolledOut = true
	// With a scaleTargetRef, any servers of the farm's own are retiring.
	if build.Farm.Spec.ScaleTargetRef == nil {
		for _, pool := range build.Pools() {
			s.pools = append(s.pools, take(build.PoolName(pool)))
			s.servers.add(s.pools[len(s.pools)-1])
		}
	}
	for _, left := range fleets {
		s.retiring = append(s.retiring, left)
		s.servers.add(left)
	}
}

func (f *fleet) add(other fleet) {
	f.desired, f.existing, f.ready = f.desired+other.desired, f.existing+other.existing, f.ready+other.ready
	f.hasFrontend, f.rolledOut, f.trouble = f.hasFrontend || other.hasFrontend, f.rolledOut && other.rolledOut, cmp.Or(f.trouble, other.trouble)
}

func fleetOf(deployment *appsv1.Deployment) fleet {
	state := fleet{
		deployment: deployment, desired: int(ptr.Deref(deployment.Spec.Replicas, 1)),
		existing: int(deployment.Status.Replicas), ready: int(deployment.Status.ReadyReplicas),
		hasFrontend: deployment.Spec.Template.Labels[objects.FrontendLabel] != "",
	}
	// The rest of its status may still describe the template before this one.
	if deployment.Status.ObservedGeneration < deployment.Generation {
		return state
	}
	state.outdated = state.existing - int(deployment.Status.UpdatedReplicas)
	state.rolledOut = state.outdated == 0 && state.ready >= max(state.existing, state.desired)
	for _, condition := range deployment.Status.Conditions {
		if condition.Type == appsv1.DeploymentReplicaFailure && condition.Status == corev1.ConditionTrue ||
			condition.Type == appsv1.DeploymentProgressing && condition.Status == corev1.ConditionFalse && state.trouble == "" {
			state.trouble = "Deployment " + deployment.Name + ": " + condition.Message
		}
	}
	return state
}

func (s *snapshot) addPods(pods []corev1.Pod, now time.Time) {
	var obstacles []obstacle
	s.podLabels, s.serverPods = map[objects.Role][]labels.Set{}, map[string][]*corev1.Pod{}
	for i := range pods {
		pod := &pods[i]
		role := objects.Role(pod.Labels[objects.RoleLabel])
		if role == "" && isActive(pod) {
			role, s.bare = objects.Server, append(s.bare, pod.Name)
		}
		if role == objects.Server && isActive(pod) {
			pool := pod.Labels[objects.PoolLabel]
			s.serverPods[pool] = append(s.serverPods[pool], pod)
		}
		s.podLabels[role], s.unmounted = append(s.podLabels[role], pod.Labels), s.unmounted || isUnmounted(pod, now)
		s.addresses = appendAddresses(s.addresses, pod.Status.PodIP)
		if found := obstacleOf(pod, now); found.reason != "" {
			obstacles = append(obstacles, found)
		}
		if dispatcher, running := dispatcherOf(pod); running {
			s.dispatcherPods = append(s.dispatcherPods, dispatcher)
		}
	}
	s.obstacle = summarize(obstacles)
}

// running is the setup that a new scaler starts from.
func (s *snapshot) running() autoscale.Setup {
	setup := autoscale.Setup{Servers: s.servers.desired, Dispatchers: s.dispatchers.desired, DispatcherCores: objects.DispatcherCores(s.dispatchers.deployment)}
	for i, pool := range s.pools {
		setup.Pools[i] = pool.desired
	}
	if len(s.pools) == 1 && s.pools[0].deployment == nil {
		setup.Pools[0] = setup.Servers
	}
	return setup
}
