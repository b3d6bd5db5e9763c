package secure

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/textfile"
)

// certificateCheckInterval keeps a burst of handshakes from reading the files each time.
const certificateCheckInterval = time.Second

// Certificate is the one shown to clients. It follows its two files, so that a renewal needs no restart.
type Certificate struct {
	// Failures are those of clients' handshakes. A connection that says nothing, as a health check's, is none.
	Failures Failures

	chainFile, keyFile string

	mu         sync.Mutex
	chain, key []byte
	offered    *tls.Certificate // what the files last held
	pair       *tls.Certificate // what clients are shown
	checked    time.Time
	complaint  string
}

// LoadCertificate takes PEM files, as a Secret of type kubernetes.io/tls has them.
func LoadCertificate(chainFile, keyFile string) (*Certificate, error) {
	c := &Certificate{chainFile: chainFile, keyFile: keyFile, checked: time.Now()}
	if err := c.read(); err != nil {
		return nil, err
	}
	// With no other to show, clients' errors and the farm's status say more than a pod that does not start.
	c.pair = c.offered
	if _, err := standing(c.pair, c.checked); err != nil {
		slog.Error("clients will refuse the certificate", "error", err)
	}
	return c, nil
}

// Listen ends TLS, and offers HTTP/2 by ALPN. Unless plain HTTP is allowed too, that gets a 400.
func (c *Certificate) Listen(inner net.Listener, allowPlain bool) net.Listener {
	config := &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"h2", "http/1.1", "http/1.0"},
		// Of TLS 1.2's suites, those that HTTP/2 allows: RFC 9113, section 9.2.2.
		CipherSuites: []uint16{
			tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
			tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
		},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.latest(), nil },
	}
	return &listener{Listener: inner, config: func() *tls.Config { return config }, allowPlain: allowPlain, failures: &c.Failures}
}

// Expiry is the end of the certificate that a new client would be shown.
func (c *Certificate) Expiry() time.Time { return c.latest().Leaf.NotAfter }

// latest keeps the last good pair while the files are bad, as they are between the writing of one and of the other.
func (c *Certificate) latest() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < certificateCheckInterval {
		return c.pair
	}
	c.checked = time.Now()
	before := c.pair
	err := c.read()
	switch err = errors.Join(err, c.takeUp()); {
	case err != nil && err.Error() != c.complaint:
		c.complaint = err.Error()
		slog.Error("kept the certificate from before", "error", err)
	case c.pair != before:
		c.complaint = ""
		slog.Info("took up a new certificate", "expires", c.pair.Leaf.NotAfter)
	}
	return c.pair
}

// takeUp shows the files' certificate, unless the one from before is in better standing. It says why it did not.
func (c *Certificate) takeUp() error {
	if c.offered == c.pair {
		return nil
	}
	shown, _ := standing(c.pair, c.checked)
	offered, err := standing(c.offered, c.checked)
	if offered == outOfDate || offered < shown {
		return err
	}
	c.pair = c.offered
	return nil
}

// The standings of a certificate, from the worst. A client may have a later certificate of the issuer's.
const (
	outOfDate = iota
	issuerOutOfDate
	inDate
)

func standing(pair *tls.Certificate, now time.Time) (int, error) {
	if err := checkDates(pair.Leaf, now); err != nil {
		return outOfDate, err
	}
	if len(pair.Certificate) > 1 {
		if issuer, err := x509.ParseCertificate(pair.Certificate[1]); err == nil {
			if err := checkDates(issuer, now); err != nil {
				return issuerOutOfDate, err
			}
		}
	}
	return inDate, nil
}

func checkDates(certificate *x509.Certificate, now time.Time) error {
	switch {
	case now.Before(certificate.NotBefore):
		return fmt.Errorf("the certificate of %q is not valid until %s", certificate.Subject, certificate.NotBefore.Format(time.RFC3339))
	case now.After(certificate.NotAfter):
		return fmt.Errorf("the certificate of %q ended at %s: renew it", certificate.Subject, certificate.NotAfter.Format(time.RFC3339))
	}
	return nil
}

func (c *Certificate) read() error {
	chain, chainErr := textfile.Read(c.chainFile)
	key, keyErr := textfile.Read(c.keyFile)
	if err := errors.Join(chainErr, keyErr); err != nil {
		return err
	}
	if c.offered != nil && bytes.Equal(chain, c.chain) && bytes.Equal(key, c.key) {
		return nil
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("%s must hold a PEM certificate, before those of its issuers, and %s its PEM key, with no password: %w", c.chainFile, c.keyFile, err)
	}
	c.chain, c.key, c.offered = chain, key, &pair
	return nil
}
