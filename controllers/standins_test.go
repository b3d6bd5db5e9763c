package controllers_test

import (
	"encoding/json"
	"fmt"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/version"
	"k8s.io/client-go/discovery"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// These stand in for the users and controllers that a bare API server lacks.

// create stores an object that is written as YAML.
func (b *bench) create(manifest string) *unstructured.Unstructured {
	b.Helper()
	var object unstructured.Unstructured
	b.must(yaml.Unmarshal([]byte(manifest), &object))
	b.must(b.client.Create(b.Context(), &object))
	return &object
}

// replaceSpec doesn't mind that the operator has written the status meanwhile.
func (b *bench) replaceSpec(farm *v1alpha1.ServerFarm) {
	b.Helper()
	spec, err := json.Marshal(farm.Spec)
	b.must(err)
	b.must(b.client.Patch(b.Context(), farm, client.RawPatch(types.JSONPatchType, fmt.Appendf(nil, `[{"op": "replace", "path": "/spec", "value": %s}]`, spec))))
}

func parse[T any](b *bench, text string) (value T) {
	b.Helper()
	b.must(yaml.UnmarshalStrict([]byte(text), &value))
	return value
}

func restartedAt(time string) string {
	return fmt.Sprintf(`{spec: {template: {metadata: {annotations: {kubectl.kubernetes.io/restartedAt: %q}}}}}`, time)
}

func (b *bench) template(deployment string) corev1.PodTemplateSpec {
	b.Helper()
	return get[appsv1.Deployment](b, deployment).Spec.Template
}

// tryPod offers the API server's admission a pod of a template.
func (b *bench) tryPod(template corev1.PodTemplateSpec, options ...client.CreateOption) (*corev1.Pod, error) {
	pod := &corev1.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
	pod.GenerateName = "pod-"
	return pod, b.client.Create(b.Context(), pod, options...)
}

// addServer makes a pod of the servers' Deployment, with a status that is written as YAML.
func (b *bench) addServer(name, status string) *corev1.Pod {
	b.Helper()
	template := b.template("shop-servers")
	template.Name, template.Spec.NodeName = name, "node"
	pod, err := b.tryPod(template)
	b.must(err)
	b.setPodStatus(pod, status)
	return pod
}

const readyPod = `{phase: Running, conditions: [{type: Ready, status: "True"}]}`

func (b *bench) setPodStatus(pod *corev1.Pod, status string) {
	b.Helper()
	patch := client.MergeFrom(pod.DeepCopy())
	pod.Status = parse[corev1.PodStatus](b, status)
	b.must(b.client.Status().Patch(b.Context(), pod, patch))
}

// setServersStatus describes the Deployment's present generation.
func (b *bench) setServersStatus(status string) {
	b.Helper()
	deployment := get[appsv1.Deployment](b, "shop-servers")
	patch := client.MergeFrom(deployment.DeepCopy())
	deployment.Status = parse[appsv1.DeploymentStatus](b, status)
	deployment.Status.ObservedGeneration = deployment.Generation
	b.must(b.client.Status().Patch(b.Context(), deployment, patch))
}

func (b *bench) createQuota(hard string) *corev1.ResourceQuota {
	b.Helper()
	quota := &corev1.ResourceQuota{ObjectMeta: metav1.ObjectMeta{Name: "usual"}}
	b.must(b.client.Create(b.Context(), quota))
	b.setQuota(quota, hard)
	return quota
}

// setQuota counts nothing as used. Admission goes by the status.
func (b *bench) setQuota(quota *corev1.ResourceQuota, hard string) {
	b.Helper()
	b.patch(quota, `{spec: {hard: `+hard+`}}`)
	quota.Status = corev1.ResourceQuotaStatus{Hard: quota.Spec.Hard, Used: corev1.ResourceList{}}
	for name := range quota.Spec.Hard {
		quota.Status.Used[name] = resource.Quantity{}
	}
	b.must(b.client.Status().Update(b.Context(), quota))
}

func (b *bench) serverIsAtLeast(minimum string) bool {
	b.Helper()
	info, err := discovery.NewDiscoveryClientForConfigOrDie(operatorConfig).ServerVersion()
	b.must(err)
	return version.MustParseGeneric(info.GitVersion).AtLeast(version.MustParseGeneric(minimum))
}
