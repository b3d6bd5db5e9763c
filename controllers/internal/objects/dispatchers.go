package objects

import (
	"cmp"
	"encoding/json"
	"math"
	"strings"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

const dispatcherContainer = "dispatcher"

// StopDelayOf gives a cloud's load balancer, which may send straight to pods, the time to drop one.
func StopDelayOf(spec v1alpha1.ServerFarmSpec) v1alpha1.Duration {
	if spec.Dispatchers.StopDelay == "" && spec.Service.Type == corev1.ServiceTypeLoadBalancer {
		return "45s"
	}
	return spec.Dispatchers.StopDelay
}

// lingerSeconds covers the time for which a stopping dispatcher still takes new requests, with ten seconds to spare.
func (b Builder) lingerSeconds() int64 {
	// The schema has checked a stated delay, and an absent one parses as zero.
	stated, _ := time.ParseDuration(string(b.Farm.Spec.Dispatchers.StopDelay))
	return wholeSeconds(contract.Settings{StopDelay: stated}.WithDefaults().StopDelay) + 10
}

func wholeSeconds(duration time.Duration) int64 { return int64(math.Ceil(duration.Seconds())) }

// Dispatchers runs the pods behind the farm's Service. They request the cores, unless the spec states their resources.
func (b Builder) Dispatchers(replicas int, cores float64, settings contract.Settings) *appsv1.Deployment {
	spec := b.Farm.Spec.Dispatchers
	container := b.dataPlaneContainer(dispatcherContainer, b.frontendArguments()...)
	container.Resources, container.StartupProbe = b.dispatcherResources(cores), probe(contract.LivePath, 1, 120)
	container.Ports = append(container.Ports, doorPort)

	template := b.ourPod(container, b.ownDispatcherLabels(), spec.PodOptions)
	pod := &template.Spec
	pod.ServiceAccountName = b.Name(Dispatcher)
	pod.Volumes = []corev1.Volume{b.keyVolume()}
	b.endTLS(pod, &pod.Containers[0])
	pod.PriorityClassName = cmp.Or(spec.PriorityClassName, b.Farm.Spec.Template.Spec.PriorityClassName)
	// A stopping dispatcher may hold a request while the farm wakes, and must then carry it for as long as a stopping server would.
	longest := max(wholeSeconds(settings.RequestTimeout), serversGraceSeconds(&b.Farm.Spec.Template.Spec))
	pod.TerminationGracePeriodSeconds = new(b.lingerSeconds() + wholeSeconds(settings.ColdStartTimeout) + longest)
	tellLimits(&pod.Containers[0], pod)
	keepHopFromMeshes(&template.ObjectMeta, true, false)
	spreadOut(pod, &metav1.LabelSelector{MatchLabels: b.Selector(Dispatcher)})
	return b.deployment(Dispatcher, replicas, template)
}

func (b Builder) ownDispatcherLabels() labels.Set {
	return labels.Merge(b.Selector(Dispatcher), b.frontendSelector())
}

func (b Builder) dispatcherLabels() labels.Set {
	return b.ourLabels(b.ownDispatcherLabels(), b.Farm.Spec.Dispatchers.Labels)
}

// spreadOut gives a pod our defaults where the spec has none of its own. The scheduler ignores all of a
// pod's spread on a node that lacks one of its keys, so in a cluster with no zones it is the anti-affinity that works.
func spreadOut(pod *corev1.PodSpec, peers *metav1.LabelSelector) {
	if len(pod.TopologySpreadConstraints) == 0 {
		for _, key := range []string{corev1.LabelTopologyZone, corev1.LabelHostname} {
			pod.TopologySpreadConstraints = append(pod.TopologySpreadConstraints,
				corev1.TopologySpreadConstraint{MaxSkew: 1, TopologyKey: key, WhenUnsatisfiable: corev1.ScheduleAnyway, LabelSelector: peers})
		}
	}
	pod.Affinity = cmp.Or(pod.Affinity, &corev1.Affinity{})
	pod.Affinity.PodAntiAffinity = cmp.Or(pod.Affinity.PodAntiAffinity, &corev1.PodAntiAffinity{
		PreferredDuringSchedulingIgnoredDuringExecution: []corev1.WeightedPodAffinityTerm{{
			Weight: 100, PodAffinityTerm: corev1.PodAffinityTerm{TopologyKey: corev1.LabelHostname, LabelSelector: peers},
		}},
	})
}

// Settings holds what dispatchers take up with no restart.
func (b Builder) Settings(settings contract.Settings) *corev1.ConfigMap {
	// Settings hold only text and integers, which always encode.
	encoded, _ := json.MarshalIndent(settings, "", "  ")
	return &corev1.ConfigMap{
		ObjectMeta: b.meta(b.Name(Dispatcher), Dispatcher),
		Data:       map[string]string{contract.SettingsKey: string(encoded)},
	}
}

// Account is the dispatchers' identity.
func (b Builder) Account() *corev1.ServiceAccount {
	return &corev1.ServiceAccount{ObjectMeta: b.meta(b.Name(Dispatcher), Dispatcher)}
}

// AccountRole lets dispatchers find servers and read their own settings. EndpointSlices have
// generated names, so that rule can't be narrowed further than the namespace.
func (b Builder) AccountRole() *rbacv1.Role {
	read := []string{"list", "watch"}
	return &rbacv1.Role{
		ObjectMeta: b.meta(b.Name(Dispatcher), Dispatcher),
		Rules: []rbacv1.PolicyRule{
			{APIGroups: []string{"discovery.k8s.io"}, Resources: []string{"endpointslices"}, Verbs: read},
			{APIGroups: []string{""}, Resources: []string{"configmaps"}, ResourceNames: []string{b.Name(Dispatcher)}, Verbs: read},
		},
	}
}

// AccountBinding gives the account its role. Sidecars with a frontend need it too, and have only their pod's account.
func (b Builder) AccountBinding(serversRead bool) *rbacv1.RoleBinding {
	name := b.Name(Dispatcher)
	accounts := []string{name}
	if serversRead {
		accounts = append(accounts, cmp.Or(b.Farm.Spec.Template.Spec.ServiceAccountName, "default"))
	}
	binding := &rbacv1.RoleBinding{
		ObjectMeta: b.meta(name, Dispatcher), RoleRef: rbacv1.RoleRef{APIGroup: rbacv1.GroupName, Kind: "Role", Name: name},
	}
	for _, account := range accounts {
		binding.Subjects = append(binding.Subjects, rbacv1.Subject{Kind: rbacv1.ServiceAccountKind, Name: account, Namespace: b.Farm.Namespace})
	}
	return binding
}

// Key holds the secret by which dispatchers and sidecars know each other.
func (b Builder) Key(secret string) *corev1.Secret {
	return &corev1.Secret{ObjectMeta: b.meta(b.keyName(), Dispatcher), StringData: map[string]string{keyEntry: secret}}
}

// keyName holds part of the farm's UID, because the operator may not read Secrets and so
// couldn't tell another's Secret of that name from its own.
// An adopted farm keeps the key that its running pods hold.
// A team's own pods outlive a farm, and must find the key of the next by the name that they mount.
func (b Builder) keyName() string {
	if b.Farm.Spec.ScaleTargetRef != nil {
		return cmp.Or(b.KeyName, b.Farm.Name+"-key-"+Digest(InjectLabel))
	}
	return cmp.Or(b.KeyName, b.Farm.Name+"-key-"+Digest(b.Farm.UID))
}

// KeyNameOf returns the name of the Secret that one of the farm's Deployments mounts as the key, if it does.
func (b Builder) KeyNameOf(deployment *appsv1.Deployment) string {
	for _, volume := range deployment.Spec.Template.Spec.Volumes {
		if volume.Name == keyVolume && volume.Secret != nil && strings.HasPrefix(volume.Secret.SecretName, b.Farm.Name+"-key-") {
			return volume.Secret.SecretName
		}
	}
	return ""
}
