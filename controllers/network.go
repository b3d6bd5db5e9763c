package controllers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// networkMemory is the last plan, which takes every policy of the cluster to work out.
type networkMemory struct {
	plan objects.NetworkPlan
	// inputs digests what the plan was made from, and network is that, as far as it was read from the API server at readAt.
	inputs  string
	network objects.Network
	readAt  time.Time
}

// secure writes the policies that keep the meaning of the team's own. No pod may be made unless it succeeds.
func (r *farmReconciler) secure(ctx context.Context, build objects.Builder, result *outcome, inServers bool, remembered *memory) (failures error) {
	plan, err := r.planNetwork(ctx, build, result.addresses, inServers, &remembered.network)
	if err != nil {
		return err
	}
	result.noClients = plan.NoClients
	for _, policy := range plan.Own {
		if len(policy.Spec.PolicyTypes) > 0 {
			failures = errors.Join(failures, remembered.applier.apply(ctx, build.Farm, policy.DeepCopy()))
		} else {
			failures = errors.Join(failures, remembered.applier.remove(ctx, build.Farm, policy))
		}
	}
	failures = errors.Join(failures, r.keepMirrors(ctx, client.ObjectKeyFromObject(build.Farm), plan.Mirrors))
	if plan.Conflict != nil {
		return errors.Join(stalledError{objects.ReasonPolicyConflict, plan.Conflict}, failures)
	}
	return failures
}

func (r *farmReconciler) planNetwork(
	ctx context.Context, build objects.Builder, addresses []netip.Addr, inServers bool, last *networkMemory,
) (objects.NetworkPlan, error) {
	// Read before the policies, so that a change between the two is seen again.
	changes, stale := r.policyChanges.Load(), r.clock.Since(last.readAt) >= 15*r.options.Period
	inputs := fmt.Sprint(changes, build.Farm.Generation, inServers, len(addresses) > 0, build.LabelsDigest())
	if inputs == last.inputs && !stale {
		return last.plan, nil
	}
	policies, err := r.policiesBesides(ctx, client.ObjectKeyFromObject(build.Farm))
	if err != nil {
		return objects.NetworkPlan{}, err
	}
	if stale || last.network.Namespace.Name == "" {
		// A cluster with no policy is asked for nothing.
		if last.network, last.readAt = (objects.Network{}), r.clock.Now(); len(policies) > 0 {
			if last.network, err = r.readNetwork(ctx, build.Farm.Namespace); err != nil {
				last.inputs = ""
				return objects.NetworkPlan{}, err
			}
		}
	}
	network := last.network
	network.Policies, network.PodAddresses, network.FrontendsInServers = policies, addresses, inServers
	last.plan, last.inputs = build.NetworkPlan(network), inputs
	return last.plan, nil
}

// policiesBesides returns the cache's own objects, but for those made for one farm.
func (r *farmReconciler) policiesBesides(ctx context.Context, farm types.NamespacedName) (policies []*networkingv1.NetworkPolicy, err error) {
	var all networkingv1.NetworkPolicyList
	if err := r.client.List(ctx, &all, client.UnsafeDisableDeepCopy); err != nil {
		return nil, err
	}
	for i := range all.Items {
		policy := &all.Items[i]
		own := objects.MadeForAFarm(policy) && policy.Namespace == farm.Namespace && policy.Labels[objects.FarmLabel] == farm.Name
		if !own && policy.Annotations[objects.MirrorAnnotation] == "" {
			policies = append(policies, policy)
		}
	}
	slices.SortFunc(policies, func(a, b *networkingv1.NetworkPolicy) int {
		return cmp.Or(cmp.Compare(a.Namespace, b.Namespace), cmp.Compare(a.Name, b.Name))
	})
	return policies, nil
}

func (r *farmReconciler) readNetwork(ctx context.Context, namespace string) (objects.Network, error) {
	var stored corev1.Namespace
	if err := r.uncached.Get(ctx, client.ObjectKey{Name: namespace}, &stored); err != nil {
		return objects.Network{}, fmt.Errorf("reading the labels of namespace %s, by which NetworkPolicies may pick it: %w", namespace, err)
	}
	network := objects.Network{Namespace: metav1.ObjectMeta{Name: namespace, Labels: stored.Labels}}
	var endpoints discoveryv1.EndpointSliceList
	// An operator for named namespaces may not read this one.
	err := r.uncached.List(ctx, &endpoints, client.InNamespace(metav1.NamespaceDefault), client.MatchingLabels{discoveryv1.LabelServiceName: "kubernetes"})
	if err != nil && !apierrors.IsForbidden(err) {
		return objects.Network{}, fmt.Errorf("finding the API server: %w", err)
	}
	network.APIServer = apiServerIn(endpoints.Items)
	return network, nil
}

func apiServerIn(endpoints []discoveryv1.EndpointSlice) (server objects.APIServer) {
	for _, slice := range endpoints {
		for _, port := range slice.Ports {
			if port.Port != nil {
				server.Ports = append(server.Ports, *port.Port)
			}
		}
		for _, endpoint := range slice.Endpoints {
			server.Addresses = appendAddresses(server.Addresses, endpoint.Addresses...)
		}
	}
	if len(server.Ports) == 0 {
		server.Ports = []int32{443, 6443, 8443}
	}
	slices.SortFunc(server.Addresses, netip.Addr.Compare)
	return server
}

func appendAddresses(addresses []netip.Addr, texts ...string) []netip.Addr {
	for _, text := range texts {
		if address, err := netip.ParseAddr(text); err == nil {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// keepMirrors makes a farm's mirrors the wanted ones. They may be in any namespace, so the farm can't own them.
func (r *farmReconciler) keepMirrors(ctx context.Context, farm types.NamespacedName, wanted []*networkingv1.NetworkPolicy) (failures error) {
	var stored networkingv1.NetworkPolicyList
	if err := r.client.List(ctx, &stored, client.MatchingFields{objects.MirrorAnnotation: farm.String()}); err != nil {
		return err
	}
	left := map[types.NamespacedName]*networkingv1.NetworkPolicy{}
	for i := range stored.Items {
		left[client.ObjectKeyFromObject(&stored.Items[i])] = &stored.Items[i]
	}
	for _, mirror := range wanted {
		name := client.ObjectKeyFromObject(mirror)
		live := left[name]
		if delete(left, name); live != nil && equality.Semantic.DeepEqual(live.Spec, mirror.Spec) && slices.Equal(live.OwnerReferences, mirror.OwnerReferences) {
			continue
		}
		sent := mirror.DeepCopy()
		sent.SetGroupVersionKind(networkingv1.SchemeGroupVersion.WithKind("NetworkPolicy"))
		err := r.client.Patch(ctx, sent, applyPatch(sent), fieldManager, client.ForceOwnership)
		if err != nil && !apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause) {
			failures = errors.Join(failures, fmt.Errorf("extending NetworkPolicy %s/%s to the farm: %w", mirror.Namespace, mirror.OwnerReferences[0].Name, err))
		}
	}
	for _, unwanted := range left {
		failures = errors.Join(failures, client.IgnoreNotFound(r.client.Delete(ctx, unwanted)))
	}
	return failures
}

// retireMirrors removes those of a farm that has gone, once its pods have: they may be draining, or have been orphaned.
func (r *farmReconciler) retireMirrors(ctx context.Context, farm types.NamespacedName) (reconcile.Result, error) {
	var mirrors networkingv1.NetworkPolicyList
	var pods corev1.PodList
	if err := errors.Join(
		r.client.List(ctx, &mirrors, client.MatchingFields{objects.MirrorAnnotation: farm.String()}, client.UnsafeDisableDeepCopy),
		r.client.List(ctx, &pods, client.InNamespace(farm.Namespace), client.MatchingFields{objects.FarmLabel: farm.Name}, client.UnsafeDisableDeepCopy),
	); err != nil || len(mirrors.Items) == 0 {
		return reconcile.Result{}, err
	}
	if len(pods.Items) > 0 {
		return reconcile.Result{RequeueAfter: 5 * r.options.Period}, nil
	}
	return reconcile.Result{}, r.keepMirrors(ctx, farm, nil)
}

// notePolicy has every farm plan again. It also finds the mirrors of a farm that went while no operator ran.
func (r *farmReconciler) notePolicy(_ context.Context, policy client.Object) []reconcile.Request {
	namespace, name, isMirror := strings.Cut(policy.GetAnnotations()[objects.MirrorAnnotation], "/")
	if !isMirror {
		r.policyChanges.Add(1)
		return nil
	}
	// Those of other namespaces are another operator's.
	if _, watched := r.watched[namespace]; !watched && len(r.watched) > 0 {
		return nil
	}
	return []reconcile.Request{{NamespacedName: types.NamespacedName{Namespace: namespace, Name: name}}}
}
