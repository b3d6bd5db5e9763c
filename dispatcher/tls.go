package dispatcher

import (
	"errors"
	"fmt"
	"net"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/secure"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// clientTLS is the TLS that a dispatcher ends for its clients. Its zero value is none.
type clientTLS struct {
	chainFile, keyFile string
	allowPlain         bool
	certificate        *secure.Certificate // set by load
}

var tlsFlags = []string{"tls-cert-file", "tls-key-file", "tls-allow-plain"}

func (t *clientTLS) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&t.chainFile, "tls-cert-file", "", "PEM `file` with the certificate for clients, then its issuers'; a renewal applies at once")
	flags.StringVar(&t.keyFile, "tls-key-file", "", "PEM `file` with that certificate's private key")
	flags.BoolVar(&t.allowPlain, "tls-allow-plain", false, "serve plain HTTP too on the port that takes TLS")
}

// load refuses a flag that is given empty, as by a variable that is not set, and so never falls back to plain HTTP.
func (t *clientTLS) load(given func(flag string) bool) (err error) {
	if !given("tls-cert-file") && !given("tls-key-file") && !t.allowPlain {
		return nil
	}
	if t.chainFile == "" || t.keyFile == "" {
		return errors.New("TLS needs both --tls-cert-file and --tls-key-file: name the same file twice if it holds both")
	}
	if t.certificate, err = secure.LoadCertificate(t.chainFile, t.keyFile); err != nil {
		return fmt.Errorf("--tls-cert-file and --tls-key-file: %w", err)
	}
	return nil
}

func (t *clientTLS) listen(plain net.Listener) net.Listener {
	if t.certificate == nil {
		return plain
	}
	return t.certificate.Listen(plain, t.allowPlain)
}

func (t *clientTLS) describe(state *telemetry.Encryption) {
	if t.certificate != nil {
		state.CertificateExpires, state.PlainClients = t.certificate.Expiry(), t.allowPlain
	}
}

func (t *clientTLS) collectors() []prometheus.Collector {
	if t.certificate == nil {
		return nil
	}
	options := prometheus.GaugeOpts{
		Name: "serverfarm_dispatcher_certificate_expiry_timestamp_seconds", Help: "When the certificate that clients are shown ends.",
	}
	expiry := prometheus.NewGaugeFunc(options, func() float64 { return float64(t.certificate.Expiry().Unix()) })
	return []prometheus.Collector{expiry, handshakeFailures("dispatcher", t.certificate.Failures.Count)}
}

func handshakeFailures(role string, count func() uint64) prometheus.Collector {
	return prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "serverfarm_" + role + "_tls_handshake_failures_total", Help: "Peers that failed a TLS handshake, or sent plain HTTP where it is not taken.",
	}, func() float64 { return float64(count()) })
}
