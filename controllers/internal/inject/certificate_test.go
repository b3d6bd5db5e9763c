package inject

import (
	"crypto/x509"
	"testing"
	"time"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	"k8s.io/client-go/util/cert"
)

func TestEachOperatorStaysTrustedThroughRenewalsAndRestarts(t *testing.T) {
	config := &admissionv1.WebhookClientConfig{Service: &admissionv1.ServiceReference{Name: "operator", Namespace: "system"}, CABundle: []byte("damaged")}
	var steady, restarting certificates
	start := time.Now()
	for day := range 400 {
		now := start.AddDate(0, 0, day)
		// It restarts so often at first that it crowds the other out of the bundle.
		if day < 3*mostTrusted {
			restarting = certificates{}
		}
		for _, operator := range []*certificates{&restarting, &steady} {
			known, _ := cert.NewPoolFromBytes(config.CABundle)
			served := operator.serving
			if err := operator.trust(config, now); err != nil {
				t.Fatal(err)
			}
			// A renewed certificate must be one that the API server already knew.
			if served == nil || served == operator.serving {
				known, _ = cert.NewPoolFromBytes(config.CABundle)
			}
			if _, err := operator.serving.Leaf.Verify(x509.VerifyOptions{Roots: known, DNSName: "operator.system.svc", CurrentTime: now}); err != nil {
				t.Fatalf("on day %d: %v", day, err)
			}
		}
		if trusted, _ := cert.ParseCertsPEM(config.CABundle); len(trusted) > mostTrusted || day > 200 && len(trusted) > 4 {
			t.Fatalf("on day %d the bundle has %d certificates", day, len(trusted))
		}
	}
}
