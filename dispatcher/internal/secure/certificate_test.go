package secure

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func TestRenewalIsTakenUpOnlyOnceBothFilesAgree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		chain, key := filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key")
		copyKey := func() error {
			// As an editor on Windows would save it.
			return os.WriteFile(key, []byte("\ufeff"+strings.ReplaceAll(string(must(os.ReadFile(chain))), "\n", "\r\n")), 0o600)
		}
		first := must(launch.WriteCertificate(chain, time.Hour))
		if err := copyKey(); err != nil {
			t.Fatal(err)
		}
		certificate := must(LoadCertificate(chain, key))
		shows := func(when string, err error, want launch.Certificate) {
			time.Sleep(time.Second)
			if got := certificate.Expiry(); err != nil || !got.Equal(want.Leaf.NotAfter) {
				t.Errorf("%s: it shows the one that ends at %v, after %v", when, got, err)
			}
		}
		second, err := launch.WriteCertificate(chain, 2*time.Hour)
		shows("with the old key", err, first)
		shows("with both", copyKey(), second)
		shows("with neither", errors.Join(os.Remove(chain), os.Remove(key)), second)
	})
}

// span is when a certificate is valid, from now.
type span struct{ from, until time.Duration }

// writeChain writes a certificate for each span, and the key of all. It returns the end of the first.
func writeChain(t *testing.T, path string, spans ...span) time.Time {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
	for _, s := range spans {
		template := &x509.Certificate{NotBefore: time.Now().Add(s.from), NotAfter: time.Now().Add(s.until)}
		signed := must(x509.CreateCertificate(rand.Reader, template, template, public, private))
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})...)
	}
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return time.Now().Add(spans[0].until)
}

func TestWhichCertificateIsShown(t *testing.T) {
	const hour = time.Hour
	valid, renewed, ended, early := span{-hour, 5 * hour}, span{-hour, 9 * hour}, span{-9 * hour, -hour}, span{hour, 8 * hour}
	for name, c := range map[string]struct {
		first    span
		next     []span
		wait     time.Duration
		replaced bool
	}{
		"a renewal":                           {valid, []span{renewed, valid}, time.Second, true},
		"one that has ended":                  {valid, []span{ended}, time.Second, false},
		"one that has not begun":              {valid, []span{early}, time.Second, false},
		"the same, once it has":               {valid, []span{early}, hour + time.Second, true},
		"one whose issuer has ended":          {valid, []span{renewed, ended}, time.Second, false},
		"the same, once the first has too":    {valid, []span{renewed, ended}, 6 * hour, true},
		"one with an old cross-signed root":   {valid, []span{renewed, valid, ended}, time.Second, true},
		"a renewal of one that began as lost": {ended, []span{renewed}, time.Second, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "tls.pem")
			want := writeChain(t, path, c.first)
			certificate := must(LoadCertificate(path, path))
			if end := writeChain(t, path, c.next...); c.replaced {
				want = end
			}
			time.Sleep(time.Second)
			certificate.Expiry() // it has seen the files, which do not change again
			time.Sleep(c.wait)
			if got := certificate.Expiry(); !got.Equal(want) {
				t.Errorf("%s: it shows the one that ends at %v, want %v", name, got, want)
			}
		})
	}
}

func TestWhichClientsCountAsFailedHandshakes(t *testing.T) {
	own := must(launch.WriteCertificate(filepath.Join(t.TempDir(), "tls.pem"), time.Hour))
	long := own.Trust()
	long.NextProtos = append(slices.Repeat([]string{strings.Repeat("x", 250)}, 100), "h2")
	shake := func(config *tls.Config) func(net.Conn) {
		return func(conn net.Conn) { _ = tls.Client(conn, config).Handshake() }
	}
	for name, c := range map[string]struct {
		client func(net.Conn)
		want   uint64
	}{
		"a health check":            {func(net.Conn) {}, 0},
		"one that trusts it":        {shake(own.Trust()), 0},
		"one that does not":         {shake(&tls.Config{ServerName: "other"}), 1},
		"TLS 1.1":                   {shake(&tls.Config{ServerName: "other", MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}), 1},
		"one with a hello of 25 kB": {shake(long), 1},
		"plain HTTP":                {func(conn net.Conn) { _, _ = io.WriteString(conn, "GET / HTTP/1.1\r\n") }, 1},
		"one that leaves, half way": {func(conn net.Conn) { _, _ = conn.Write([]byte{handshakeRecord, 3, 1}) }, 1},
	} {
		certificate := must(LoadCertificate(own.File, own.File))
		dialed, accepted := connect(t, func(inner net.Listener) net.Listener { return certificate.Listen(inner, false) })
		heard := hear(accepted)
		c.client(dialed)
		_ = dialed.(*net.TCPConn).CloseWrite()
		if <-heard; certificate.Failures.Count() != c.want {
			t.Errorf("%s: %d failures, want %d", name, certificate.Failures.Count(), c.want)
		}
	}
}
