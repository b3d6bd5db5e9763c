package objects

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

const (
	keyVolume = "serverfarm-key"
	keyFolder = "/var/run/serverfarm/key"
	keyEntry  = "key"
)

const (
	// RestartedAnnotation is set by `kubectl rollout restart`.
	RestartedAnnotation = "kubectl.kubernetes.io/restartedAt"
	// templateAnnotation digests a template as we built it.
	templateAnnotation = "serverfarm.io/template"
)

// AdminPortName names the port from which the operator reads a dispatcher's measurements.
const AdminPortName = "farm-admin"

// frontendPortName is the Service's target, which a dispatcher and a sidecar give different numbers.
const frontendPortName = "farm-door"

// The ports of our containers.
var (
	adminPort = corev1.ContainerPort{Name: AdminPortName, ContainerPort: contract.AdminPort}
	doorPort  = corev1.ContainerPort{Name: frontendPortName, ContainerPort: contract.TrafficPort}
	hopPorts  = []corev1.ContainerPort{{Name: "farm-traffic", ContainerPort: contract.TrafficPort}, {Name: "farm-control", ContainerPort: contract.ControlPort}}
)

// frontendArguments tell a dispatcher, or a sidecar with a frontend, where to find servers and settings.
func (b Builder) frontendArguments() []string {
	return []string{"--namespace", b.Farm.Namespace, "--server-service", b.Name(Server), "--settings-configmap", b.Name(Dispatcher)}
}

// ourPod is a pod that runs nothing of the user's, placed as the spec places dispatchers. Its own
// labels are those that we select it by, so no option overrides them.
func (b Builder) ourPod(container corev1.Container, own labels.Set, stated v1alpha1.PodOptions) corev1.PodTemplateSpec {
	options := stated.DeepCopy()
	container.SecurityContext = restricted(options.SecurityContext)
	for i := range options.TopologySpreadConstraints {
		spread := &options.TopologySpreadConstraints[i]
		spread.LabelSelector = cmp.Or(spread.LabelSelector, &metav1.LabelSelector{MatchLabels: own})
	}
	return corev1.PodTemplateSpec{
		ObjectMeta: metav1.ObjectMeta{Labels: b.ourLabels(own, options.Labels), Annotations: options.Annotations},
		Spec: corev1.PodSpec{
			Containers:                []corev1.Container{container},
			ImagePullSecrets:          slices.Clone(b.Farm.Spec.Template.Spec.ImagePullSecrets),
			NodeSelector:              maps.Clone(b.Farm.Spec.Dispatchers.NodeSelector),
			Tolerations:               slices.Clone(b.Farm.Spec.Dispatchers.Tolerations),
			Affinity:                  options.Affinity,
			TopologySpreadConstraints: options.TopologySpreadConstraints,
			SecurityContext:           options.PodSecurityContext,
			EnableServiceLinks:        new(false),
		},
	}
}

func (b Builder) ourLabels(own, stated labels.Set) labels.Set {
	fixed := labels.Merge(stated, own)
	return labels.Merge(b.sharedLabels(fixed), fixed)
}

// dataPlaneContainer is what a dispatcher and a sidecar have in common.
func (b Builder) dataPlaneContainer(name string, args ...string) corev1.Container {
	return corev1.Container{
		Name:           name,
		Image:          b.Image,
		Command:        []string{"/dispatcher"},
		Args:           append(args, "--key-file", path.Join(keyFolder, keyEntry)),
		Env:            []corev1.EnvVar{podField("POD_NAME", "metadata.name")},
		Ports:          []corev1.ContainerPort{adminPort},
		VolumeMounts:   []corev1.VolumeMount{{Name: keyVolume, MountPath: keyFolder, ReadOnly: true}},
		ReadinessProbe: probe(contract.ReadyPath, 1, 5),
		LivenessProbe:  probe(contract.LivePath, 10, 6),
	}
}

func podField(variable, fieldPath string) corev1.EnvVar {
	return corev1.EnvVar{Name: variable, ValueFrom: &corev1.EnvVarSource{FieldRef: &corev1.ObjectFieldSelector{FieldPath: fieldPath}}}
}

// tellLimits gives a dispatcher or a sidecar the time and the memory that it must keep within. The memory
// is read from the pod, since admission may change it. With no limit, that would read as the whole node's.
func tellLimits(container *corev1.Container, pod *corev1.PodSpec) {
	container.Args = append(container.Args, "--grace-period", fmt.Sprintf("%ds", *pod.TerminationGracePeriodSeconds))
	if !container.Resources.Limits.Memory().IsZero() {
		container.Args = append(container.Args, "--memory-limit", "$(MEMORY_LIMIT)")
		container.Env = append(container.Env, corev1.EnvVar{
			Name: "MEMORY_LIMIT", ValueFrom: &corev1.EnvVarSource{ResourceFieldRef: &corev1.ResourceFieldSelector{Resource: "limits.memory"}},
		})
	}
}

// probe is patient, because overload is the worst time to lose a pod.
func probe(route string, periodSeconds, failures int32) *corev1.Probe {
	return &corev1.Probe{
		ProbeHandler:   corev1.ProbeHandler{HTTPGet: &corev1.HTTPGetAction{Path: route, Port: intstr.FromInt32(contract.AdminPort)}},
		PeriodSeconds:  periodSeconds,
		TimeoutSeconds: 3, FailureThreshold: failures,
	}
}

// restricted passes the Pod Security level of that name, unless the fields that are stated say otherwise.
func restricted(stated *corev1.SecurityContext) *corev1.SecurityContext {
	security := &corev1.SecurityContext{
		RunAsNonRoot:             new(true),
		AllowPrivilegeEscalation: new(false),
		ReadOnlyRootFilesystem:   new(true),
		Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		SeccompProfile:           &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
	}
	if stated != nil {
		// API types always encode, and decode as themselves.
		fields, _ := json.Marshal(stated)
		_ = json.Unmarshal(fields, security)
	}
	return security
}

func (b Builder) keyVolume() corev1.Volume {
	return corev1.Volume{Name: keyVolume, VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: b.keyName()}}}
}

// SamePods says that a stored Deployment was last given the wanted one's template, whatever others have added since.
func SamePods(live, wanted *appsv1.Deployment) bool {
	return live.Spec.Template.Annotations[templateAnnotation] == wanted.Spec.Template.Annotations[templateAnnotation]
}

// deployment rolls by surge alone, since the plan has no pod to spare.
func (b Builder) deployment(role Role, replicas int, template corev1.PodTemplateSpec) *appsv1.Deployment {
	stateDerivedDefaults(&template.Spec)
	// To apply a restart's time would undo each later restart of our own Deployment.
	if restarted, ok := template.Annotations[RestartedAnnotation]; ok {
		template.Annotations["serverfarm.io/restartedAt"] = restarted
		delete(template.Annotations, RestartedAnnotation)
	}
	metav1.SetMetaDataAnnotation(&template.ObjectMeta, templateAnnotation, Digest(template))
	return &appsv1.Deployment{
		ObjectMeta: b.meta(b.Name(role), role),
		Spec: appsv1.DeploymentSpec{
			Replicas: new(int32(replicas)),
			Selector: &metav1.LabelSelector{MatchLabels: b.Selector(role)},
			Template: template,
			Strategy: appsv1.DeploymentStrategy{
				Type: appsv1.RollingUpdateDeploymentStrategyType,
				RollingUpdate: &appsv1.RollingUpdateDeployment{
					MaxUnavailable: new(intstr.FromInt32(0)), MaxSurge: new(intstr.FromString("25%")),
				},
			},
		},
	}
}

// stateDerivedDefaults sets the fields that the API server would fill in from others. Nobody would own
// those, so they would keep their first value when the others changed.
func stateDerivedDefaults(pod *corev1.PodSpec) {
	pod.ServiceAccountName = cmp.Or(pod.ServiceAccountName, pod.DeprecatedServiceAccount)
	pod.DeprecatedServiceAccount = pod.ServiceAccountName
	for _, containers := range [][]corev1.Container{pod.InitContainers, pod.Containers} {
		for i := range containers {
			containers[i].ImagePullPolicy = cmp.Or(containers[i].ImagePullPolicy, defaultPullPolicy(containers[i].Image))
		}
	}
}

func defaultPullPolicy(image string) corev1.PullPolicy {
	name, _, hasDigest := strings.Cut(image, "@")
	if _, tag, hasTag := strings.Cut(path.Base(name), ":"); tag == "latest" || !hasTag && !hasDigest {
		return corev1.PullAlways
	}
	return corev1.PullIfNotPresent
}
