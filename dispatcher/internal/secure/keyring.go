package secure

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// keyOverlap is how long a replaced key is still accepted. Kubelets bring a new one to their pods a minute or two apart.
	keyOverlap = 5 * time.Minute
	// keyCheckInterval is how late the overlap may begin.
	keyCheckInterval = 5 * time.Second
	// handshakeTimeout is the control stream's too: a sidecar that is merely busy answers well within it.
	handshakeTimeout = 3 * time.Second
)

// trafficProtocols keeps a connection for requests from being taken for a control stream, which has the same key.
var trafficProtocols = []string{"serverfarm-traffic/1"}

// Keyring encrypts the requests between dispatchers and sidecars, and has each prove that it holds the farm's key.
type Keyring struct {
	// Failures are those of the handshakes in either direction.
	Failures Failures

	path string

	mu       sync.Mutex
	secret   []byte
	current  *identity
	replaced []replacedKey // newest first
}

type replacedKey struct {
	*identity
	at time.Time
}

// NewKeyring follows a key's file. While that holds no usable key, the last one stands.
func NewKeyring(path string) *Keyring {
	k := &Keyring{path: path}
	k.refresh()
	return k
}

// Follow looks at the file until ctx ends. Without it, a replaced key's overlap would begin only at the next handshake.
func (k *Keyring) Follow(ctx context.Context) {
	for ticks := time.Tick(keyCheckInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			k.mu.Lock()
			k.refresh()
			k.mu.Unlock()
		}
	}
}

// Listen takes TLS from the farm's pods, and plain HTTP from anybody. Its connections say which they are by Encrypted.
func (k *Keyring) Listen(inner net.Listener) net.Listener {
	return &listener{Listener: inner, config: k.config, allowPlain: true, failures: &k.Failures}
}

// Handshake encrypts a connection to a sidecar, or closes it.
func (k *Keyring) Handshake(ctx context.Context, raw net.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	c := &conn{transport: transport{Conn: raw}}
	layer := tls.Client(&c.transport, k.config())
	if err := layer.HandshakeContext(ctx); err != nil {
		if !errors.Is(err, context.Canceled) {
			k.Failures.Note(raw.RemoteAddr().String(), err)
		}
		_ = raw.Close()
		return nil, err
	}
	c.layer.Store(layer)
	return c, nil
}

func (k *Keyring) config() *tls.Config {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.refresh()
	if k.current == nil {
		return &tls.Config{} // with no certificate and no server's name, it fails at either end
	}
	k.replaced = slices.DeleteFunc(k.replaced, func(old replacedKey) bool { return time.Since(old.at) >= keyOverlap })
	known := []*identity{k.current}
	for _, old := range k.replaced {
		known = append(known, old.identity)
	}
	return pinned(trafficProtocols, known...)
}

// refresh says nothing of a bad file, since the control streams read it too, and log why they fail.
func (k *Keyring) refresh() {
	secret, err := readKey(k.path)
	if err != nil || bytes.Equal(secret, k.secret) {
		return
	}
	next, err := derive(secret)
	if err != nil {
		return
	}
	// The file's own time says nothing: it may have been written long before it was moved into place.
	if k.current != nil {
		k.replaced = slices.Insert(k.replaced, 0, replacedKey{k.current, time.Now()})
	}
	k.secret, k.current = secret, next
}
