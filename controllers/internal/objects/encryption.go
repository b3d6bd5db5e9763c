package objects

import (
	"path"

	corev1 "k8s.io/api/core/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

const (
	certificateVolume = "serverfarm-tls"
	certificateFolder = "/var/run/serverfarm/tls"
)

// encryptionArguments make a sidecar refuse strangers from its start. As a setting from
// dispatchers, that would leave each new pod open until the first of them connected.
func (b Builder) encryptionArguments() []string {
	if b.Farm.Spec.Routing.Encryption != v1alpha1.EncryptionMutual {
		return nil
	}
	return []string{"--require-encryption"}
}

// endTLS gives the certificate to a container that takes clients' requests. The kubelet
// reads the Secret and keeps the files up to date, so the operator needs no right to it.
func (b Builder) endTLS(pod *corev1.PodSpec, container *corev1.Container) {
	spec := b.Farm.Spec.Service.TLS
	if spec == nil {
		return
	}
	container.Args = append(container.Args,
		"--tls-cert-file", path.Join(certificateFolder, corev1.TLSCertKey), "--tls-key-file", path.Join(certificateFolder, corev1.TLSPrivateKeyKey))
	if spec.AllowPlain {
		container.Args = append(container.Args, "--tls-allow-plain")
	}
	container.VolumeMounts = append(container.VolumeMounts, corev1.VolumeMount{Name: certificateVolume, MountPath: certificateFolder, ReadOnly: true})
	pod.Volumes = append(pod.Volumes, corev1.Volume{
		Name: certificateVolume, VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: spec.SecretName}},
	})
}

// encryptionInputs are what encryption adds to a server's pod. There are none without it, so other farms keep their digest.
func (b Builder) encryptionInputs(withFrontend bool) []string {
	inputs := b.encryptionArguments()
	if spec := b.Farm.Spec.Service.TLS; spec != nil && withFrontend {
		inputs = append(inputs, Digest(spec))
	}
	return inputs
}

// frontProtocol corrects the port's usual name, http, for gateways and meshes that choose their protocol by it.
func (b Builder) frontProtocol() *string {
	if spec := b.Farm.Spec.Service.TLS; spec != nil && !spec.AllowPlain {
		return new("https")
	}
	return nil
}
