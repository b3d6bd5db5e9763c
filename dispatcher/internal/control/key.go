package control

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/textfile"
)

const minKeyBytes = 16

// protocols lists the versions spoken, best first. New kinds of frame and new fields need no new version.
var protocols = []string{"serverfarm/1"}

var errWrongKey = errors.New("the peer does not hold this farm's key")

// KeyFile is the path of a farm's shared key. It is read at each handshake, so the key can be replaced.
type KeyFile string

// Check reports why the file cannot serve as a key.
func (k KeyFile) Check() error {
	_, err := k.config()
	return err
}

// config is for either end. Both derive one Ed25519 key pair from the secret, and accept only its public half.
func (k KeyFile) config() (*tls.Config, error) {
	secret, err := textfile.Read(string(k))
	if err != nil {
		return nil, err
	}
	if len(secret) < minKeyBytes {
		return nil, fmt.Errorf("%s holds %d bytes: a key needs at least %d, as from `openssl rand -hex 32`", k, len(secret), minKeyBytes)
	}
	seed, err := hkdf.Key(sha256.New, secret, nil, "serverfarm control stream", ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := ed25519.PublicKey(private[ed25519.SeedSize:])
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             protocols,
		CurvePreferences:       []tls.CurveID{tls.X25519},
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // There is no authority to ask: VerifyConnection pins the key.
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return errWrongKey
			}
			return nil
		},
	}, nil
}
