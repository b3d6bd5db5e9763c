package launch

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"time"
)

// Certificate is a self-signed one for 127.0.0.1.
type Certificate struct {
	// File holds it and then its key, in PEM.
	File string
	Leaf *x509.Certificate
}

// WriteCertificate makes a new one, and puts it in place of the file in one step.
func WriteCertificate(file string, life time.Duration) (Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Certificate{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(life),
	}
	signed, signErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	leaf, parseErr := x509.ParseCertificate(signed)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	return Certificate{File: file, Leaf: leaf}, errors.Join(signErr, keyErr, parseErr, os.WriteFile(file+".new", text, 0o600), os.Rename(file+".new", file))
}

// Flags make a dispatcher show it.
func (c Certificate) Flags() []string {
	return []string{"--tls-cert-file", c.File, "--tls-key-file", c.File}
}

// Trust is for a client that accepts no other.
func (c Certificate) Trust() *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(c.Leaf)
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", MinVersion: tls.VersionTLS12}
}
