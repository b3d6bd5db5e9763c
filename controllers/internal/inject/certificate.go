package inject

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"net/url"
	"slices"
	"time"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	"k8s.io/client-go/util/cert"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

const (
	lifetime = 90 * 24 * time.Hour
	// mostTrusted bounds the bundle, to which every start of an operator adds. One that still runs adds its own again.
	mostTrusted = 16
)

// certificates are those of one process. It signs its own and adds it to those that the API server
// trusts for the webhook, so no key is ever stored or shared, and the operator needs no right to read a Secret.
type certificates struct {
	// serving is replaced by newest only a round after that was published, when the API servers know it.
	serving, newest *tls.Certificate
}

func (c *certificates) publish(ctx context.Context, writer client.Writer, reader client.Reader, name string, now time.Time) error {
	return retry.RetryOnConflict(retry.DefaultBackoff, func() error {
		var stored admissionv1.MutatingWebhookConfiguration
		if err := reader.Get(ctx, client.ObjectKey{Name: name}, &stored); err != nil {
			return err
		}
		if len(stored.Webhooks) != 1 {
			return fmt.Errorf("it has %d webhooks, and must have one", len(stored.Webhooks))
		}
		before, config := stored.DeepCopy(), &stored.Webhooks[0].ClientConfig
		if err := c.trust(config, now); err != nil || bytes.Equal(config.CABundle, before.Webhooks[0].ClientConfig.CABundle) {
			return err
		}
		// A strategic patch names only the bundle, and so leaves the other fields to whoever installed them.
		return writer.Patch(ctx, &stored, client.StrategicMergeFrom(before, client.MergeFromWithOptimisticLock{}))
	})
}

// trust renews the certificate if it is time, and sees that the bundle has it.
func (c *certificates) trust(config *admissionv1.WebhookClientConfig, now time.Time) (err error) {
	// A bundle that is empty or damaged trusts nobody.
	trusted, _ := cert.ParseCertsPEM(config.CABundle)
	host := hostOf(config)
	switch {
	case c.newest == nil || c.newest.Leaf.NotAfter.Sub(now) < lifetime/3 || c.newest.Leaf.VerifyHostname(host) != nil:
		if c.newest, err = selfSigned(host, now); err != nil {
			return err
		}
		c.serving = cmp.Or(c.serving, c.newest)
	case slices.ContainsFunc(trusted, c.newest.Leaf.Equal):
		c.serving = c.newest
		return nil
	}
	own := slices.Compact([]*x509.Certificate{c.serving.Leaf, c.newest.Leaf})
	trusted = slices.DeleteFunc(trusted, func(other *x509.Certificate) bool {
		return now.After(other.NotAfter) || slices.ContainsFunc(own, other.Equal)
	})
	trusted = append(trusted, own...)
	config.CABundle, err = cert.EncodeCertificates(trusted[max(len(trusted)-mostTrusted, 0):]...)
	return err
}

func hostOf(config *admissionv1.WebhookClientConfig) string {
	if service := config.Service; service != nil {
		return service.Name + "." + service.Namespace + ".svc"
	}
	// The API server stores no webhook with neither, nor one whose URL doesn't parse.
	address, _ := url.Parse(*config.URL)
	return address.Hostname()
}

func selfSigned(host string, now time.Time) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// Clocks differ.
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "serverfarm-operator"}, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(lifetime),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if address := net.ParseIP(host); address != nil {
		template.IPAddresses = []net.IP{address}
	} else {
		template.DNSNames = []string{host}
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(encoded)
	return &tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: key, Leaf: leaf}, err
}
