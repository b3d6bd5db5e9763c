package dataplane_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func newCertificate(t *testing.T) launch.Certificate {
	t.Helper()
	certificate, err := launch.WriteCertificate(filepath.Join(t.TempDir(), "tls.pem"), time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	return certificate
}

// startEncryptedFarm has both kinds of encryption on, and returns the dispatcher.
func startEncryptedFarm(t *testing.T, certificate launch.Certificate, handler http.HandlerFunc, flags ...string) *launch.Process {
	t.Helper()
	app := httptest.NewServer(handler)
	t.Cleanup(app.Close)
	sidecar := launch.Started(t)(lab.Sidecar(addressOf(app), "--require-encryption"))
	flags = append(flags, "--sidecars", sidecar.Endpoint(), "--encryption", "mutual", "--admin-listen", launch.AnyPort)
	return launch.Started(t)(lab.Dispatcher(append(flags, certificate.Flags()...)...))
}

func tellScheme(w http.ResponseWriter, r *http.Request) {
	fmt.Fprint(w, r.Header.Get("X-Forwarded-Proto"))
}

func TestDispatcherEndsTLSAndTellsTheApp(t *testing.T) {
	t.Parallel()
	certificate := newCertificate(t)
	strict, lenient := startEncryptedFarm(t, certificate, tellScheme), startEncryptedFarm(t, certificate, tellScheme, "--tls-allow-plain")
	upTo := func(version uint16, offerHTTP2 bool) *http.Transport {
		config := certificate.Trust()
		config.MinVersion, config.MaxVersion = tls.VersionTLS10, version
		return &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: offerHTTP2}
	}
	for _, c := range []struct {
		transport *http.Transport
		url, want string
	}{
		{upTo(tls.VersionTLS13, true), "https://" + strict.Address(), "HTTP/2 200 https"},
		{upTo(tls.VersionTLS12, true), "https://" + strict.Address(), "HTTP/2 200 https"},
		{upTo(tls.VersionTLS13, false), "https://" + strict.Address(), "HTTP/1 200 https"},
		{upTo(tls.VersionTLS11, false), "https://" + strict.Address(), "protocol version not supported"},
		{&http.Transport{}, "http://" + strict.Address(), "HTTP/1 400 this port takes only TLS: use https\n"},
		{upTo(tls.VersionTLS13, true), "https://" + lenient.Address(), "HTTP/2 200 https"},
		{&http.Transport{}, "http://" + lenient.Address(), "HTTP/1 200 http"},
	} {
		if got := fetch(c.transport, c.url); !strings.HasSuffix(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestRenewedCertificateIsShownAndOpenConnectionsGoOn(t *testing.T) {
	t.Parallel()
	first := newCertificate(t)
	d := startEncryptedFarm(t, first, func(w http.ResponseWriter, r *http.Request) {
		if socket, err := websocket.Accept(w, r, nil); err == nil {
			conn := websocket.NetConn(r.Context(), socket, websocket.MessageText)
			_, _ = io.Copy(conn, conn)
		}
	})
	options := &websocket.DialOptions{HTTPClient: &http.Client{Transport: &http.Transport{TLSClientConfig: first.Trust()}}}
	socket, _, err := websocket.Dial(t.Context(), "wss://"+d.Address(), options) //nolint:bodyclose // The library does.
	if err != nil {
		t.Fatal(err)
	}
	defer socket.CloseNow() //nolint:errcheck // The test is over.

	second, err := launch.WriteCertificate(first.File, 2*time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	until(t, "it shows the new certificate", func() bool {
		conn, err := tls.Dial("tcp", d.Address(), second.Trust())
		return err == nil && conn.Close() == nil
	})
	awaitAdmin(t, d, "/metrics", fmt.Sprintf("certificate_expiry_timestamp_seconds %g\n", float64(second.Leaf.NotAfter.Unix())))
	if err := socket.Write(t.Context(), websocket.MessageText, []byte("still here")); err != nil {
		t.Fatal(err)
	}
	if _, echo, err := socket.Read(t.Context()); string(echo) != "still here" {
		t.Errorf("got %q and %v", echo, err)
	}
}

// Such a reply has no length, so only the way in which the connection ends says whether it is whole.
func TestReplyToHTTP10ShowsWhetherItIsWhole(t *testing.T) {
	t.Parallel()
	certificate := newCertificate(t)
	d := startEncryptedFarm(t, certificate, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "some")
		w.(http.Flusher).Flush()
		if r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
	})
	for path, whole := range map[string]bool{"/": true, "/cut": false} {
		conn, err := tls.Dial("tcp", d.Address(), certificate.Trust())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(patience))
		fmt.Fprintf(conn, "POST %s HTTP/1.0\r\n\r\n", path)
		if reply, err := io.ReadAll(conn); (err == nil) != whole || whole && !strings.HasSuffix(string(reply), "some") {
			t.Errorf("%s: got %q and %v", path, reply, err)
		}
		conn.Close()
	}
}

func TestBadEncryptionFlagsSayWhatToFix(t *testing.T) {
	t.Parallel()
	one, other := newCertificate(t).File, newCertificate(t).File
	const plain = "--listen 127.0.0.1:0 --servers 127.0.0.1:1 "
	sidecar := "sidecar --app 127.0.0.1:1 --key-file " + lab.Path("key")
	for args, want := range map[string]string{
		plain + "--encryption mutual":                                           "use --sidecars",
		plain + "--encryption on":                                               `encryption is "on": use none or mutual`,
		plain + "--tls-cert-file " + one:                                        "needs both",
		plain + "--tls-allow-plain":                                             "needs both",
		plain + "--tls-cert-file= --tls-key-file=":                              "needs both",
		plain + "--tls-cert-file " + one + " --tls-key-file " + other:           "does not match",
		plain + "--tls-cert-file " + one + "x --tls-key-file " + one:            "no such file",
		plain + "--tls-key-file " + one + " --tls-cert-file " + lab.Path("key"): "must hold a PEM certificate",
		sidecar + " --encryption mutual":                                        "--require-encryption",
		sidecar + " --tls-cert-file " + one:                                     "--tls-cert-file would be ignored",
	} {
		if output, code := run(t, lab.Path("dispatcher"), strings.Fields(args)...); code != 1 || !strings.Contains(output, want) {
			t.Errorf("%s: exit code %d and %q, want %q", args, code, output, want)
		}
	}
}
