package controllers

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// addTarget counts the team's workload as the farm's only pool.
func (s *snapshot) addTarget(farm *v1alpha1.ServerFarm, scale *scale, lastRevision string) {
	// The others are a canary's of another workload, or the farm's own from before. They serve, but no count of ours governs them.
	pods := slices.DeleteFunc(s.serverPods[""], func(pod *corev1.Pod) bool {
		_, ours := pod.Labels[objects.PoolLabel]
		shunned := pod.Labels[objects.RoleLabel] == "" && farm.Spec.Routing.Encryption == v1alpha1.EncryptionMutual
		return ours || shunned || scale != nil && scale.selector != nil && !scale.selector.Matches(labels.Set(pod.Labels))
	})
	s.serverPods = map[string][]*corev1.Pod{"": pods}

	target, revisions := fleet{existing: len(pods), rolledOut: true}, map[string]int{}
	for _, pod := range pods {
		if isReady(pod) {
			target.ready++
			revisions[pod.Labels[objects.RevisionLabel]]++
		}
	}
	// The farm is sized for the revision that does most of the work, so a canary or a failed release changes nothing.
	s.revision = cmp.Or(lastRevision, farm.Status.Workload.Revision)
	for _, revision := range slices.Sorted(maps.Keys(revisions)) {
		if revision != "" && (s.revision == "" || revisions[revision] > revisions[s.revision]) {
			s.revision = revision
		}
	}
	if scale != nil {
		target.desired = scale.replicas
	}
	// The farm's own servers from before are about to be replaced, and not added to.
	before := s.servers.desired
	s.pools = []fleet{target}
	s.servers.add(target)
	s.servers.desired = max(before, target.desired)
}

// isSameWorkload gives a reference that leaves them out the version and the kind that KEDA does.
func isSameWorkload(a, b v1alpha1.ScaleTargetRef) bool {
	kindOf := func(ref v1alpha1.ScaleTargetRef) schema.GroupKind {
		return schema.FromAPIVersionAndKind(cmp.Or(ref.APIVersion, "apps/v1"), cmp.Or(ref.Kind, "Deployment")).GroupKind()
	}
	return a.Name == b.Name && kindOf(a) == kindOf(b)
}

// rivalOf names another autoscaler of a workload, if there is one.
func (r *farmReconciler) rivalOf(ctx context.Context, namespace string, workload v1alpha1.ScaleTargetRef, scale *scale) (string, error) {
	// It comes first, since it makes an HPA of its own.
	if scale != nil && scale.scaledObject != "" {
		return "ScaledObject " + scale.scaledObject, nil
	}
	var autoscalers autoscalingv2.HorizontalPodAutoscalerList
	if err := r.client.List(ctx, &autoscalers, client.InNamespace(namespace), client.UnsafeDisableDeepCopy); err != nil {
		return "", err
	}
	var names []string
	for i := range autoscalers.Items {
		ref := autoscalers.Items[i].Spec.ScaleTargetRef
		if isSameWorkload(workload, v1alpha1.ScaleTargetRef{APIVersion: ref.APIVersion, Kind: ref.Kind, Name: ref.Name}) {
			names = append(names, "HorizontalPodAutoscaler "+autoscalers.Items[i].Name)
		}
	}
	if len(names) == 0 {
		return "", nil
	}
	return slices.Min(names), nil
}

// yieldToRival leaves the count to another autoscaler of the workload, and gives that as the cause.
func (r *farmReconciler) yieldToRival(ctx context.Context, namespace string, workload v1alpha1.ScaleTargetRef, remembered *memory) (handsOff bool, cause error) {
	rival, err := r.rivalOf(ctx, namespace, workload, remembered.source.scale)
	if err != nil {
		return true, err
	}
	if rival == "" {
		remembered.rivalSince = time.Time{}
		return false, nil
	}
	if remembered.rivalSince.IsZero() {
		remembered.rivalSince = r.clock.Now()
	}
	// A release that hands the count over changes the farm a moment before it removes the HPA, and must not fail for that.
	if r.clock.Since(remembered.rivalSince) < 2*r.options.Period {
		return true, nil
	}
	return true, stalledError{"OtherAutoscaler", fmt.Errorf(
		"%s also scales %s %s, so the farm writes no count: remove it, or under a scaleTargetRef set spec.scaling.mode to Recommend", rival, workload.Kind, workload.Name)}
}

// restraint says whether the farm must leave its servers' count alone, and gives the cause if that isn't what the spec asks.
func (r *farmReconciler) restraint(ctx context.Context, farm *v1alpha1.ServerFarm, result outcome, remembered *memory) (handsOff bool, cause error) {
	source := remembered.source
	switch own := result.pools[0].deployment; {
	case farm.Spec.ScaleTargetRef != nil:
	case own != nil && len(result.pools) == 1:
		return r.yieldToRival(ctx, farm.Namespace, v1alpha1.ScaleTargetRef{Kind: "Deployment", Name: own.Name}, remembered)
	default:
		return false, nil
	}
	if result.source == nil || farm.Spec.Scaling.Mode == v1alpha1.ModeRecommend {
		remembered.rivalSince = time.Time{}
		return true, nil
	}
	if handsOff, cause = r.yieldToRival(ctx, farm.Namespace, *farm.Spec.ScaleTargetRef, remembered); handsOff {
		return true, cause
	}
	// To size for the traffic that the farm sees would take away the pods that carry the real one.
	latest := remembered.latest.Load()
	seesTraffic := latest != nil && latest.decision != nil && latest.decision.Observed > 0
	stated := farm.Spec.Replicas != nil || farm.Spec.Workload != nil && farm.Spec.Workload.Source == v1alpha1.SourceDeclared
	if routes := result.routes; routes.Past != "" && routes.Through == "" && !seesTraffic && !stated && source.scale.replicas > 0 {
		return true, stalledError{reasonServiceBypass, fmt.Errorf(
			"the farm sees no traffic while Service %s reaches the app directly, so it writes no count: give that Service the selector %s: %s and the targetPort farm-door",
			routes.Past, objects.FarmLabel, farm.Name)}
	}
	return false, nil
}

// scaleTarget writes the decided count, if the farm may.
func (r *farmReconciler) scaleTarget(ctx context.Context, farm *v1alpha1.ServerFarm, result outcome, source *sourceMemory) error {
	count := result.decision.Servers
	if result.handsOff || count == source.scale.replicas {
		return nil
	}
	if err := r.workloads.setCount(ctx, farm, source.UID, count); err != nil {
		return err
	}
	source.scale.replicas = count
	return nil
}

// withoutSidecar says which of the workload's pods came up while no operator could give them one.
func withoutSidecar(farm *v1alpha1.ServerFarm, bare []string) string {
	if len(bare) == 0 {
		return ""
	}
	effect := "They take requests, but aren't measured or drained"
	if farm.Spec.Routing.Encryption == v1alpha1.EncryptionMutual {
		effect = "They get no requests, since those must be encrypted"
	}
	return fmt.Sprintf("Pods with no sidecar: %d, such as %s. %s. Restart them. If that doesn't help, check that the API server can reach the operator's webhook.",
		len(bare), slices.Min(bare), effect)
}
