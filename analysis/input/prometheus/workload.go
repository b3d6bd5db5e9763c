package prometheus

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// The series of kube-state-metrics, each as the start of a selector.
var (
	podCounts = slices.Concat(
		each([]string{"kube_deployment_status_replicas_available{exported_", "kube_deployment_status_replicas_available{"}, `namespace=$namespace,deployment=$name`),
		each([]string{"kube_statefulset_status_replicas_ready{exported_", "kube_statefulset_status_replicas_ready{"}, `namespace=$namespace,statefulset=$name`),
	)
	cpuRequests = each([]string{`kube_pod_container_resource_requests{resource="cpu",`},
		`exported_namespace=$namespace,exported_pod=~"`+podOfWorkload+`"`, `namespace=$namespace,pod=~"`+podOfWorkload+`"`)
)

// podOfWorkload is the name of a Deployment's pod, or of a StatefulSet's.
const podOfWorkload = `<name>-([a-z0-9]+-[a-z0-9]{5}|[0-9]+)`

// kubeState returns the first of the selectors that has the service's workload, in the clusters that had its traffic. It is empty if none has.
func (r *reader) kubeState(ctx context.Context, starts []string, histogram found, s *survey) (string, error) {
	workload := r.Service
	if histogram.name == "serverfarm" {
		workload += "-servers"
	}
	selectors := slices.Clone(starts)
	for i, start := range starts {
		selectors[i] = join(fill(start, r.Namespace, cmp.Or(r.Deployment, workload)), s.clusters.String()) + "}"
	}
	at, err := r.first(ctx, selectors)
	if at < 0 || err != nil {
		return "", err
	}
	return selectors[at], nil
}

// podsQuery is empty if kube-state-metrics has no such workload.
func (r *reader) podsQuery(ctx context.Context, histogram found, s *survey) (string, series.Workload, error) {
	selector, err := r.kubeState(ctx, podCounts, histogram, s)
	workload := series.Workload{Kind: "Deployment", Name: cmp.Or(r.Deployment, r.Service)}
	if selector == "" {
		return "", series.Workload{}, err
	} else if strings.HasPrefix(selector, "kube_statefulset") {
		workload.Kind = "StatefulSet"
	}
	var clusters []string
	for _, m := range s.clusters {
		clusters = append(clusters, m.Label)
	}
	// Each replica of kube-state-metrics reports the same count.
	return fmt.Sprintf("sum(max by (%s) (%s))", join(clusters...), selector), workload, nil
}

// podCores is what the newest pods request, or 0.
func (r *reader) podCores(ctx context.Context, histogram found, s *survey) (float64, error) {
	selector, err := r.kubeState(ctx, cpuRequests, histogram, s)
	if selector == "" {
		return 0, err
	}
	const pod = "pod,exported_pod"
	query := fmt.Sprintf("avg(sum by (%s) (max by (%[1]s,container,exported_container) (%s)))", pod, selector)
	cores, err := r.single(ctx, "the pods' CPU", query, r.glance())
	if len(cores) == 0 {
		return 0, err
	}
	return cores[slices.Max(slices.Collect(maps.Keys(cores)))], err
}

// bytes is the mean that passes in a second, both ways, or 0 if the family doesn't count them.
func (r *reader) bytes(ctx context.Context, histogram found, s *survey) (total float64, err error) {
	for _, metric := range histogram.sizes {
		rates, err := r.single(ctx, "the bytes", "sum"+s.rate(metric+"{"+histogram.selector+"}", r.glance()), r.glance())
		if err != nil {
			return 0, err
		}
		for _, at := range slices.Sorted(maps.Keys(rates)) {
			total += rates[at] / float64(len(rates))
		}
	}
	return total, nil
}
