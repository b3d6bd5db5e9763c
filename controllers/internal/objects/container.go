package objects

import (
	"maps"
	"path"
	"slices"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/internal/dataplane"
)

const (
	keyVolume = "serverfarm-key"
	keyFolder = "/var/run/serverfarm/key"
	keyEntry  = "key"
)

// AdminPortName names the port from which the operator reads a dispatcher's measurements.
const AdminPortName = "farm-admin"

// doorPortName is the Service's target, which a dispatcher and a sidecar give different numbers.
const doorPortName = "farm-door"

// doorArguments tell a dispatcher, or a sidecar with a door, where to find servers and settings.
func (b Builder) doorArguments() []string {
	return []string{"--namespace", b.Farm.Namespace, "--server-service", b.Name(Server), "--settings-configmap", b.Name(Dispatcher)}
}

// ourPod is a pod that runs nothing of the user's, placed as the spec places dispatchers.
func (b Builder) ourPod(container corev1.Container) corev1.PodSpec {
	return corev1.PodSpec{
		Containers:         []corev1.Container{container},
		ImagePullSecrets:   slices.Clone(b.Farm.Spec.Template.Spec.ImagePullSecrets),
		NodeSelector:       maps.Clone(b.Farm.Spec.Dispatchers.NodeSelector),
		Tolerations:        slices.Clone(b.Farm.Spec.Dispatchers.Tolerations),
		EnableServiceLinks: new(false),
	}
}

// dataPlaneContainer is what a dispatcher and a sidecar have in common.
func (b Builder) dataPlaneContainer(name string, args ...string) corev1.Container {
	return corev1.Container{
		Name:    name,
		Image:   b.Image,
		Command: []string{"/dispatcher"},
		Args:    append(args, "--key-file", path.Join(keyFolder, keyEntry)),
		Env: []corev1.EnvVar{{
			Name: "POD_NAME", ValueFrom: &corev1.EnvVarSource{FieldRef: &corev1.ObjectFieldSelector{FieldPath: "metadata.name"}},
		}},
		Ports: []corev1.ContainerPort{
			{Name: AdminPortName, ContainerPort: dataplane.AdminPort},
		},
		VolumeMounts:    []corev1.VolumeMount{{Name: keyVolume, MountPath: keyFolder, ReadOnly: true}},
		StartupProbe:    probe(dataplane.LivePath, 1, 120),
		ReadinessProbe:  probe(dataplane.ReadyPath, 1, 5),
		LivenessProbe:   probe(dataplane.LivePath, 10, 6),
		SecurityContext: restricted(),
	}
}

// probe is patient, because overload is the worst time to lose a pod.
func probe(route string, periodSeconds, failures int32) *corev1.Probe {
	return &corev1.Probe{
		ProbeHandler:   corev1.ProbeHandler{HTTPGet: &corev1.HTTPGetAction{Path: route, Port: intstr.FromInt32(dataplane.AdminPort)}},
		PeriodSeconds:  periodSeconds,
		TimeoutSeconds: 3, FailureThreshold: failures,
	}
}

// restricted passes the Pod Security level of that name.
func restricted() *corev1.SecurityContext {
	return &corev1.SecurityContext{
		RunAsNonRoot:             new(true),
		AllowPrivilegeEscalation: new(false),
		ReadOnlyRootFilesystem:   new(true),
		Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		SeccompProfile:           &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
	}
}

func resourcesOr(stated *corev1.ResourceRequirements, cpu, memory string) corev1.ResourceRequirements {
	if stated != nil {
		return *stated.DeepCopy()
	}
	return corev1.ResourceRequirements{Requests: corev1.ResourceList{
		corev1.ResourceCPU: resource.MustParse(cpu), corev1.ResourceMemory: resource.MustParse(memory),
	}}
}

func (b Builder) keyVolume() corev1.Volume {
	return corev1.Volume{Name: keyVolume, VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: b.keyName()}}}
}

// deployment rolls by surge alone, since the plan has no pod to spare.
func (b Builder) deployment(role Role, replicas int, template corev1.PodTemplateSpec) *appsv1.Deployment {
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
