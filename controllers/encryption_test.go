package controllers_test

import (
	"encoding/json"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

func (b *bench) awaitEncryptionSetting(want contract.Encryption) {
	b.Helper()
	await(b, "shop-dispatchers", func(c *corev1.ConfigMap) bool {
		var settings contract.Settings
		return json.Unmarshal([]byte(c.Data[contract.SettingsKey]), &settings) == nil && settings.Encryption == want
	})
}

func sidecarHas(flag string, want bool) func(*appsv1.Deployment) bool {
	return func(d *appsv1.Deployment) bool {
		return slices.Contains(d.Spec.Template.Spec.InitContainers[0].Args, flag) == want
	}
}

func TestMutualEncryptionReachesSettingsAndSidecarsAndLeavesNoTrace(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	servers, dispatchers := get[appsv1.Deployment](b, "shop-servers"), get[appsv1.Deployment](b, "shop-dispatchers")

	b.patch(b.farm(), `spec: {routing: {encryption: Mutual}}`)
	b.awaitEncryptionSetting(contract.EncryptionMutual)
	closed := await(b, "shop-servers", sidecarHas("--require-encryption", true))
	const inputs = "serverfarm.io/inputs"
	if closed.Spec.Template.Annotations[inputs] == servers.Spec.Template.Annotations[inputs] {
		t.Error("after an upgrade, the change would wait for the farm's turn")
	}
	b.awaitCondition(v1alpha1.ConditionEncrypted, metav1.ConditionUnknown, "AwaitingDispatchers")

	b.patch(b.farm(), `spec: {routing: {encryption: None}}`)
	b.awaitEncryptionSetting("")
	await(b, "shop-servers", func(d *appsv1.Deployment) bool {
		return equality.Semantic.DeepEqual(d.Spec.Template, servers.Spec.Template)
	})
	if condition := meta.FindStatusCondition(b.farm().Status.Conditions, v1alpha1.ConditionEncrypted); condition != nil {
		t.Errorf("a farm that asks for none has %+v", condition)
	}
	if after := get[appsv1.Deployment](b, "shop-dispatchers"); !equality.Semantic.DeepEqual(after.Spec.Template, dispatchers.Spec.Template) {
		t.Error("the dispatchers were replaced")
	}
}

// secretBehind follows a flag's path through the container's mounts, as the kubelet would lay them out.
func secretBehind(pod corev1.PodSpec, container corev1.Container, flag string) string {
	at := slices.Index(container.Args, flag)
	if at < 0 {
		return ""
	}
	folder, entry := path.Split(container.Args[at+1])
	for _, mount := range container.VolumeMounts {
		for _, volume := range pod.Volumes {
			// A mount with a subPath would never see a renewal.
			if volume.Name == mount.Name && mount.MountPath == path.Clean(folder) && mount.SubPath == "" && volume.Secret != nil {
				return volume.Secret.SecretName + "/" + entry
			}
		}
	}
	return ""
}

func TestCertificateIsMountedOnlyWhereClientsArrive(t *testing.T) {
	for placement, want := range map[string]string{"Dedicated": "dispatcher", "Sidecar": "serverfarm"} {
		t.Run(placement, func(t *testing.T) {
			b := newBench(t)
			b.createFarm(`service: {tls: {secretName: shop.example}}`, "dispatchers: {placement: "+placement+"}")
			b.farm()
			var holders []string
			for _, name := range []string{"shop-servers", "shop-dispatchers"} {
				deployment := get[appsv1.Deployment](b, name)
				pod := deployment.Spec.Template.Spec
				for _, container := range slices.Concat(pod.InitContainers, pod.Containers) {
					mounted := slices.ContainsFunc(container.VolumeMounts, func(m corev1.VolumeMount) bool { return strings.Contains(m.Name, "tls") })
					if !mounted || *deployment.Spec.Replicas == 0 {
						continue
					}
					holders = append(holders, container.Name, secretBehind(pod, container, "--tls-cert-file"), secretBehind(pod, container, "--tls-key-file"))
				}
			}
			if !slices.Equal(holders, []string{want, "shop.example/tls.crt", "shop.example/tls.key"}) {
				t.Errorf("the certificate is in %v", holders)
			}
			await(b, "shop", func(s *corev1.Service) bool { return ptr.Deref(s.Spec.Ports[0].AppProtocol, "") == "https" })

			b.patch(b.farm(), `spec: {service: {tls: {allowPlain: true}}}`)
			await(b, "shop", func(s *corev1.Service) bool { return s.Spec.Ports[0].AppProtocol == nil })
			await(b, "shop-servers", sidecarHas("--tls-allow-plain", placement == "Sidecar"))
		})
	}
}

func TestOperatorCannotReadTheCertificate(t *testing.T) {
	b := newNamespace(t)
	operator, err := client.New(operatorConfig, client.Options{})
	b.must(err)
	getErr := operator.Get(t.Context(), client.ObjectKey{Namespace: b.namespace, Name: "shop-tls"}, &corev1.Secret{})
	listErr := operator.List(t.Context(), &corev1.SecretList{}, client.InNamespace(b.namespace))
	if !apierrors.IsForbidden(getErr) || !apierrors.IsForbidden(listErr) {
		t.Errorf("get gave %v, and list %v", getErr, listErr)
	}
}

func TestBadEncryptionFieldsAreRefused(t *testing.T) {
	b := newNamespace(t)
	for fields, want := range map[string]string{
		`routing: {encryption: mTLS}`:              `"None", "Mutual"`,
		`service: {tls: {allowPlain: true}}`:       "secretName: Required",
		`service: {tls: {secretName: ""}}`:         "service.tls.secretName",
		`service: {tls: {secretName: other/shop}}`: "service.tls.secretName",
	} {
		if err := b.tryFarm(fields); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", fields, err, want)
		}
	}
}

func (s *standIn) encrypt(state telemetry.Encryption) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.encryption = state
}

func TestEncryptedIsTrueOnlyWhenEveryDispatcherSaysSo(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{10, 10}, `routing: {encryption: Mutual}`, `service: {tls: {secretName: shop-tls}}`)
	valid := time.Now().Add(time.Hour)
	dispatchers[0].encrypt(telemetry.Encryption{Mutual: true, CertificateExpires: valid})
	for _, step := range []struct {
		other  telemetry.Encryption
		status metav1.ConditionStatus
		reason string
	}{
		{telemetry.Encryption{}, metav1.ConditionFalse, "PlainClients"},
		{telemetry.Encryption{CertificateExpires: valid}, metav1.ConditionFalse, "PlainDispatchers"},
		{telemetry.Encryption{CertificateExpires: valid, Mutual: true, PlainClients: true}, metav1.ConditionFalse, "PlainClients"},
		{telemetry.Encryption{CertificateExpires: valid, Mutual: true, OpenServers: 1}, metav1.ConditionFalse, "OpenServers"},
		{telemetry.Encryption{CertificateExpires: valid, Mutual: true}, metav1.ConditionTrue, "InForce"},
		{telemetry.Encryption{CertificateExpires: time.Now().Add(-time.Hour), Mutual: true}, metav1.ConditionFalse, "CertificateExpired"},
	} {
		dispatchers[1].encrypt(step.other)
		b.awaitCondition(v1alpha1.ConditionEncrypted, step.status, step.reason)
	}
}
