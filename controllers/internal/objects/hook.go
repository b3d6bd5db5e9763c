package objects

import (
	"cmp"
	"fmt"
	"net"
	"path"
	"regexp"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

const (
	hookVolume = "serverfarm-hook"
	hookFolder = "/.serverfarm"
	// evictableVolumes names the emptyDir volumes that needn't keep the cluster autoscaler from removing a node.
	evictableVolumes = "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"
)

// sleepCommand is the usual exec hook, run as it is or by a shell.
var sleepCommand = regexp.MustCompile(`^(?:(?:/usr)?(?:/bin/)?(?:ba)?sh -c )?(?:/usr)?(?:/bin/)?sleep ([0-9]{1,4})s?$`)

// drainFirst holds back each container's stop signal until its pod is drained. A native sidecar is
// signalled only after the app has exited, but its hook runs at once: that orders the drain, and the
// others' hooks wait for it.
//
// A container has only one hook, so one of the user's that does more than sleep is run by a program
// of ours, after the drain. Only that needs a shared volume, and any emptyDir stops a plain `kubectl drain`.
func drainFirst(template *corev1.PodTemplateSpec, sidecar *corev1.Container) {
	sidecar.Lifecycle = &corev1.Lifecycle{PreStop: &corev1.LifecycleHandler{Exec: &corev1.ExecAction{Command: []string{"/drain"}}}}
	shared := false
	for i := range template.Spec.Containers {
		container := &template.Spec.Containers[i]
		container.Lifecycle = cmp.Or(container.Lifecycle, &corev1.Lifecycle{})
		if seconds, onlySleeps := sleepOf(container.Lifecycle.PreStop); onlySleeps {
			container.Lifecycle.PreStop = awaitDrain(seconds)
			continue
		}
		command := append([]string{path.Join(hookFolder, "drain")}, userHookArguments(container)...)
		container.Lifecycle.PreStop = &corev1.LifecycleHandler{Exec: &corev1.ExecAction{Command: command}}
		container.VolumeMounts = append(container.VolumeMounts, corev1.VolumeMount{Name: hookVolume, MountPath: hookFolder, ReadOnly: true})
		shared = true
	}
	if !shared {
		return
	}
	sidecar.Args = append(sidecar.Args, "--hook-dir", hookFolder)
	sidecar.VolumeMounts = append(sidecar.VolumeMounts, corev1.VolumeMount{Name: hookVolume, MountPath: hookFolder})
	template.Spec.Volumes = append(template.Spec.Volumes,
		corev1.Volume{Name: hookVolume, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}})
	metav1.SetMetaDataAnnotation(&template.ObjectMeta, evictableVolumes, strings.TrimPrefix(template.Annotations[evictableVolumes]+","+hookVolume, ","))
}

func awaitDrain(thenSleepSeconds int64) *corev1.LifecycleHandler {
	route := contract.DrainedPath
	if thenSleepSeconds > 0 {
		route += fmt.Sprintf("/%ds", thenSleepSeconds)
	}
	return &corev1.LifecycleHandler{HTTPGet: &corev1.HTTPGetAction{Path: route, Port: intstr.FromInt32(contract.AdminPort)}}
}

func sleepOf(hook *corev1.LifecycleHandler) (seconds int64, onlySleeps bool) {
	switch {
	case hook == nil:
		return 0, true
	case hook.Sleep != nil:
		return hook.Sleep.Seconds, true
	case hook.Exec != nil:
		match := sleepCommand.FindStringSubmatch(strings.Join(hook.Exec.Command, " "))
		if match == nil {
			return 0, false
		}
		seconds, err := strconv.ParseInt(match[1], 10, 64)
		return seconds, err == nil
	default:
		// The kubelet doesn't run a TCP hook.
		return 0, hook.HTTPGet == nil
	}
}

func userHookArguments(container *corev1.Container) []string {
	hook := container.Lifecycle.PreStop
	if hook.Exec != nil {
		return append([]string{"--"}, hook.Exec.Command...)
	}
	arguments := []string{"--then-get", hookURL(hook.HTTPGet, container.Ports)}
	for _, header := range hook.HTTPGet.HTTPHeaders {
		arguments = append(arguments, "--header", header.Name+": "+header.Value)
	}
	return arguments
}

func hookURL(get *corev1.HTTPGetAction, ports []corev1.ContainerPort) string {
	port := get.Port.IntValue()
	for _, named := range ports {
		if named.Name != "" && named.Name == get.Port.StrVal {
			port = int(named.ContainerPort)
		}
	}
	scheme := strings.ToLower(string(cmp.Or(get.Scheme, corev1.URISchemeHTTP)))
	address := net.JoinHostPort(cmp.Or(get.Host, "127.0.0.1"), strconv.Itoa(port))
	return scheme + "://" + address + "/" + strings.TrimPrefix(get.Path, "/")
}
