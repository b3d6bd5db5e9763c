package secure

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

const oldKey, newKey = "the key that the farm had", "the key that the farm has now"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// writeKey gives the file a time long past, as if it had been prepared earlier and moved into place.
func writeKey(t *testing.T, path, key string) {
	t.Helper()
	prepared := time.Now().Add(-time.Hour)
	if err := errors.Join(os.WriteFile(path, []byte(key), 0o600), os.Chtimes(path, prepared, prepared)); err != nil {
		t.Fatal(err)
	}
}

// ringOf has just seen each of the keys in turn.
func ringOf(t *testing.T, keys ...string) *Keyring {
	t.Helper()
	ring := NewKeyring(filepath.Join(t.TempDir(), "key"))
	for _, key := range keys {
		writeKey(t, ring.path, key)
		ring.refresh()
	}
	return ring
}

// connect returns both ends of a real connection: the plain one that dialed, and the listener's own.
func connect(t *testing.T, wrap func(net.Listener) net.Listener) (dialed, accepted net.Conn) {
	t.Helper()
	listener := wrap(must(net.Listen("tcp", "127.0.0.1:0")))
	defer listener.Close()
	dialed = must(net.Dial("tcp", listener.Addr().String()))
	accepted = must(listener.Accept())
	for _, end := range []net.Conn{dialed, accepted} {
		_ = end.SetDeadline(time.Now().Add(time.Minute))
		t.Cleanup(func() { end.Close() })
	}
	return dialed, accepted
}

// hear reads all that arrives, in the background.
func hear(from net.Conn) <-chan string {
	heard := make(chan string, 1)
	go func() {
		text, _ := io.ReadAll(from)
		from.Close()
		heard <- string(text)
	}()
	return heard
}

func TestWhoGetsThrough(t *testing.T) {
	for name, c := range map[string]struct {
		one, other *Keyring
		want       bool
	}{
		"the same key":                      {ringOf(t, oldKey), ringOf(t, oldKey+"\r\n"), true},
		"another key":                       {ringOf(t, oldKey), ringOf(t, newKey), false},
		"no key at one end":                 {ringOf(t, oldKey), ringOf(t, ""), false},
		"no key at either":                  {ringOf(t, ""), ringOf(t, ""), false},
		"a key whose file has been emptied": {ringOf(t, oldKey, ""), ringOf(t, oldKey), true},
		"one has just got a new key":        {ringOf(t, oldKey, newKey), ringOf(t, oldKey), true},
		"both have":                         {ringOf(t, oldKey, newKey), ringOf(t, oldKey, newKey), true},
		"one never knew the old key":        {ringOf(t, oldKey, newKey), ringOf(t, newKey), true},
		"one has got two new keys":          {ringOf(t, oldKey, "a key that was a mistake", newKey), ringOf(t, oldKey), true},
	} {
		for _, ends := range [][2]*Keyring{{c.one, c.other}, {c.other, c.one}} {
			dialed, accepted := connect(t, ends[0].Listen)
			heard := hear(accepted)
			if encrypted, err := ends[1].Handshake(t.Context(), dialed); err == nil {
				_, _ = io.WriteString(encrypted, "hello")
				encrypted.Close()
			}
			if got := <-heard == "hello"; got != c.want {
				t.Errorf("%s: got through: %v", name, got)
			}
			if traced := ends[0].Failures.Count()+ends[1].Failures.Count() > 0; traced == c.want {
				t.Errorf("%s: a failure was counted: %v", name, traced)
			}
		}
	}
}

func TestOverlapRunsFromTheChangeAndNotFromTheNextHandshake(t *testing.T) {
	for wait, want := range map[time.Duration]bool{4*time.Minute + 59*time.Second: true, 5*time.Minute + 10*time.Second: false} {
		synctest.Test(t, func(t *testing.T) {
			ring := ringOf(t, oldKey)
			old := tls.ConnectionState{PeerCertificates: []*x509.Certificate{{PublicKey: ring.current.public}}}
			go ring.Follow(t.Context())
			time.Sleep(time.Minute + time.Second)
			writeKey(t, ring.path, newKey)
			time.Sleep(wait)
			if err := ring.config().VerifyConnection(old); (err == nil) != want {
				t.Errorf("%v after the change, the old key got %v", wait, err)
			}
		})
	}
}

func TestListenerRefusesAClientThatWouldTrustAnything(t *testing.T) {
	ring := ringOf(t, oldKey)
	stranger := ringOf(t, newKey).config()
	stranger.VerifyConnection = nil
	// Anybody can learn the farm's certificate by connecting.
	impostor := stranger.Clone()
	impostor.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &tls.Certificate{Certificate: ring.current.certificate.Certificate, PrivateKey: must(derive([]byte(newKey))).certificate.PrivateKey}, nil
	}
	for name, config := range map[string]*tls.Config{
		"no certificate":                {InsecureSkipVerify: true},
		"another farm's":                stranger,
		"ours, without its key":         impostor,
		"our key, for a control stream": must(KeyConfig(ring.path, []string{"serverfarm/1"})),
	} {
		dialed, accepted := connect(t, ring.Listen)
		heard := hear(accepted)
		client := tls.Client(dialed, config)
		_, _ = io.WriteString(client, "hello")
		client.Close()
		if got := <-heard; got != "" {
			t.Errorf("%s: the listener read %q", name, got)
		}
	}
}
