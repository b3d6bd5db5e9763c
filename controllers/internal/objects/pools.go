package objects

import (
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// Pools returns the farm's pools. A farm with none has one, with no name and no overrides.
func (b Builder) Pools() []v1alpha1.Pool {
	if len(b.Farm.Spec.Pools) == 0 {
		return []v1alpha1.Pool{{}}
	}
	return b.Farm.Spec.Pools
}

// PoolName is the name of a pool's Deployment.
func (b Builder) PoolName(pool v1alpha1.Pool) string {
	if pool.Name == "" {
		return b.Name(Server)
	}
	return b.Name(Server) + "-" + pool.Name
}

func (b Builder) poolSelector(pool v1alpha1.Pool) map[string]string {
	return labels.Merge(b.Selector(Server), labels.Set{PoolLabel: pool.Name})
}

// poolTemplate is a copy of the user's template, with the pool's overrides.
func (b Builder) poolTemplate(pool v1alpha1.Pool) *corev1.PodTemplateSpec {
	template, overrides := b.Farm.Spec.Template.DeepCopy(), pool.DeepCopy()
	template.Labels = labels.Merge(template.Labels, b.poolSelector(pool))
	pod := &template.Spec
	pod.NodeSelector = labels.Merge(pod.NodeSelector, overrides.NodeSelector)
	pod.Tolerations = append(pod.Tolerations, overrides.Tolerations...)
	if overrides.Resources != nil && len(pod.Containers) > 0 {
		pod.Containers[0].Resources = *overrides.Resources
	}
	return template
}

// Revision identifies what a pool's pods run, so that measurements of different pools and releases stay apart.
func (b Builder) Revision(pool v1alpha1.Pool) string {
	return Digest(struct {
		Template *corev1.PodTemplateSpec
		Port     int32
	}{b.poolTemplate(pool), b.Farm.Spec.Port})
}
