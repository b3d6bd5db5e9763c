package objects

import (
	"fmt"
	"slices"
	"strconv"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

const (
	sidecarName = "serverfarm"
	// inputsAnnotation digests all that the user has put into a server's pod.
	inputsAnnotation = "serverfarm.io/inputs"
	// drainSeconds is added to the app's own grace period. It is fixed, so that a change of the
	// request timeout rolls no pod; the schema refuses a timeout that the sum wouldn't cover.
	drainSeconds = 60
	imageUser    = 65532
)

// Servers is the user's template with our sidecar. Nothing in its pods depends on a count or on the policy.
func (b Builder) Servers(pool v1alpha1.Pool, replicas int, withFrontend bool) *appsv1.Deployment {
	template, revision := b.poolTemplate(pool), b.Revision(pool)
	b.addSidecar(template, revision, withFrontend)
	template.ObjectMeta = metav1.ObjectMeta{Labels: template.Labels, Annotations: template.Annotations}
	inputs := append([]string{revision, Digest(b.Farm.Spec.Sidecar), strconv.FormatBool(withFrontend)}, b.encryptionInputs(withFrontend)...)
	if delay := b.Farm.Spec.Dispatchers.StopDelay; withFrontend && delay != "" {
		inputs = append(inputs, string(delay))
	}
	metav1.SetMetaDataAnnotation(&template.ObjectMeta, inputsAnnotation, Digest(inputs))
	deployment := b.deployment(Server, replicas, *template)
	deployment.Name, deployment.Spec.Selector.MatchLabels = b.PoolName(pool), b.poolSelector(pool)
	if b.Source != nil {
		rollAsSource(&deployment.Spec, b.Source)
	}
	return deployment
}

// addSidecar makes a pod of the app's into a server.
func (b Builder) addSidecar(template *corev1.PodTemplateSpec, revision string, withFrontend bool) {
	pod := &template.Spec
	sidecar := b.sidecar(revision, pod)
	drainFirst(template, &sidecar)
	pod.InitContainers, pod.Volumes = append(pod.InitContainers, sidecar), append(pod.Volumes, b.keyVolume())
	pod.TerminationGracePeriodSeconds = new(serversGraceSeconds(pod))
	if withFrontend {
		b.addFrontend(template)
	}
	keepHopFromMeshes(&template.ObjectMeta, withFrontend, true)
	tellLimits(&pod.InitContainers[len(pod.InitContainers)-1], pod)
}

func serversGraceSeconds(app *corev1.PodSpec) int64 {
	return ptr.Deref(app.TerminationGracePeriodSeconds, corev1.DefaultTerminationGracePeriodSeconds) + drainSeconds
}

// OnlySidecarIsNew says that two server Deployments differ by a release of ours, and by nothing of the user's.
func OnlySidecarIsNew(live, wanted *appsv1.Deployment) bool {
	return sidecarOf(live) != nil && !SamePods(live, wanted) &&
		live.Spec.Template.Annotations[inputsAnnotation] == wanted.Spec.Template.Annotations[inputsAnnotation]
}

// RevisionOf returns the revision that a server Deployment's sidecars report, if it has any.
func RevisionOf(servers *appsv1.Deployment) string {
	if sidecar := sidecarOf(servers); sidecar != nil {
		if at := slices.Index(sidecar.Args, "--revision") + 1; at > 0 && at < len(sidecar.Args) {
			return sidecar.Args[at]
		}
	}
	return ""
}

func sidecarOf(servers *appsv1.Deployment) *corev1.Container {
	containers := servers.Spec.Template.Spec.InitContainers
	if at := slices.IndexFunc(containers, func(c corev1.Container) bool { return c.Name == sidecarName }); at >= 0 {
		return &containers[at]
	}
	return nil
}

// sidecar has no startup probe. The app's containers would wait for it, and Istio sends probes
// through its own proxy, which may be one of those containers.
func (b Builder) sidecar(revision string, pod *corev1.PodSpec) corev1.Container {
	sidecar := b.dataPlaneContainer(sidecarName, "sidecar",
		"--app", fmt.Sprintf("127.0.0.1:%d", b.Farm.Spec.Port), "--revision", revision, "--pod-ip", "$(POD_IPS)")
	sidecar.Env = append(sidecar.Env, podField("POD_IPS", "status.podIPs"))
	sidecar.Args = append(sidecar.Args, b.encryptionArguments()...)
	sidecar.RestartPolicy = new(corev1.ContainerRestartPolicyAlways)
	sidecar.Resources, sidecar.SecurityContext = b.sidecarResources(pod), restricted(b.Farm.Spec.Sidecar.SecurityContext)
	sidecar.Ports = append(sidecar.Ports, hopPorts...)
	// The user is otherwise left to the image, since some platforms assign their own.
	if sidecar.SecurityContext.RunAsUser == nil && pod.SecurityContext != nil && ptr.Equal(pod.SecurityContext.RunAsUser, new(int64(0))) {
		sidecar.SecurityContext.RunAsUser = new(int64(imageUser))
	}
	return sidecar
}

// addFrontend makes the sidecar a dispatcher too. Its credentials are mounted in the sidecar alone,
// so they are there even if the app's own token is turned off.
func (b Builder) addFrontend(template *corev1.PodTemplateSpec) {
	const volume, folder = "serverfarm-credentials", "/var/run/serverfarm/credentials"
	template.Labels = labels.Merge(template.Labels, b.frontendSelector())
	pod := &template.Spec
	sidecar := &pod.InitContainers[len(pod.InitContainers)-1]
	sidecar.Args = slices.Concat(sidecar.Args, b.frontendArguments(), []string{"--credentials-dir", folder})
	// Before Kubernetes 1.33, a Service finds no named port on a native sidecar. The containers share one network, so any may name it.
	app := &pod.Containers[0]
	app.Ports = append(app.Ports, corev1.ContainerPort{Name: frontendPortName, ContainerPort: contract.FrontendPort})
	sidecar.VolumeMounts = append(sidecar.VolumeMounts, corev1.VolumeMount{Name: volume, MountPath: folder, ReadOnly: true})
	pod.Volumes = append(pod.Volumes, corev1.Volume{Name: volume, VolumeSource: corev1.VolumeSource{
		Projected: &corev1.ProjectedVolumeSource{Sources: []corev1.VolumeProjection{
			{ServiceAccountToken: &corev1.ServiceAccountTokenProjection{Path: "token"}},
			{ConfigMap: &corev1.ConfigMapProjection{LocalObjectReference: corev1.LocalObjectReference{Name: "kube-root-ca.crt"}}},
		}},
	}})
	b.endTLS(pod, sidecar)
	// Once the app has stopped, the frontend still finishes the requests that it sent to other pods.
	*pod.TerminationGracePeriodSeconds = 2**pod.TerminationGracePeriodSeconds + b.lingerSeconds()
}
