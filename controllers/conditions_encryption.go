package controllers

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

const (
	encrypted                = conditionType(v1alpha1.ConditionEncrypted)
	reasonCertificateExpired = "CertificateExpired"
)

// encryptedCondition goes by what the dispatchers say that they do, and not by what they were told.
func encryptedCondition(farm *v1alpha1.ServerFarm, reports map[string]telemetry.Encryption, now time.Time) (_ metav1.Condition, asked bool) {
	mutual, tls := farm.Spec.Routing.Encryption == v1alpha1.EncryptionMutual, farm.Spec.Service.TLS
	if !mutual && tls == nil {
		return metav1.Condition{}, false
	}
	if len(reports) == 0 {
		// A restarted operator has read nothing yet, which is no news.
		if last := meta.FindStatusCondition(farm.Status.Conditions, string(encrypted)); last != nil && last.ObservedGeneration == farm.Generation {
			return *last, true
		}
		return encrypted.is(metav1.ConditionUnknown, "AwaitingDispatchers", "No dispatcher has reported yet."), true
	}
	for _, name := range slices.Sorted(maps.Keys(reports)) {
		if reason, message := encryptionGap(mutual, tls, reports[name], now); reason != "" {
			return encrypted.is(metav1.ConditionFalse, reason, "Dispatcher "+name+" "+message), true
		}
	}
	return encrypted.is(metav1.ConditionTrue, "InForce", "Every dispatcher encrypts as the spec asks."), true
}

// encryptionGap says what one dispatcher lacks, if anything.
func encryptionGap(mutual bool, tls *v1alpha1.ServiceTLS, report telemetry.Encryption, now time.Time) (reason, message string) {
	switch {
	case tls != nil && !report.CertificateExpires.IsZero() && now.After(report.CertificateExpires):
		return reasonCertificateExpired, fmt.Sprintf("shows a certificate that ended at %s. Renew Secret %s.",
			report.CertificateExpires.UTC().Format(time.RFC3339), tls.SecretName)
	case tls != nil && (report.CertificateExpires.IsZero() || report.PlainClients && !tls.AllowPlain):
		return "PlainClients", fmt.Sprintf(
			"still serves plain HTTP. If the pod that replaces it doesn't start, check that Secret %s has tls.crt and tls.key.", tls.SecretName)
	case mutual && !report.Mutual:
		return "PlainDispatchers", "still sends requests in clear: it has not read its settings yet."
	case mutual && report.OpenServers > 0:
		return "OpenServers", "knows servers whose sidecars serve anybody, until their pods have been replaced."
	}
	return "", ""
}
