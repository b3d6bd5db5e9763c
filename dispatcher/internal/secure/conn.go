// Package secure puts TLS on the data plane's connections: with a certificate towards clients,
// and with the farm's key between dispatchers and sidecars.
package secure

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// handshakeRecord is the first byte of every TLS connection, and of no HTTP request: RFC 8446, section 5.1.
	handshakeRecord = 22
	// handshakeBytes is several times what a client sends. crypto/tls would buffer 64 KiB of each, and more as it grows.
	handshakeBytes = 12 << 10
	// farewellTimeout replaces the 5 s for which crypto/tls lets Close wait on a peer that does not read.
	farewellTimeout = 100 * time.Millisecond
	// refusalTime is long enough for a refusal to cross any network before the connection is reset.
	refusalTime = time.Second
)

const plainRefusal = "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: 36\r\nConnection: close\r\n\r\n" +
	"this port takes only TLS: use https\n"

// ErrPlain is why a peer is refused where only TLS is taken.
var ErrPlain = errors.New("the peer does not speak TLS")

var errLongHandshake = errors.New("the handshake is longer than 12 KiB")

// listener tells TLS from plain HTTP by a connection's first byte, so that one port can change between them.
type listener struct {
	net.Listener
	config     func() *tls.Config
	allowPlain bool
	failures   *Failures
}

// Accept does not wait for the peer. The handshake is part of the first Read, and runs under its deadline.
func (l *listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &conn{transport: transport{Conn: raw}, undecided: l}, nil
}

// SyscallConn is for asking the kernel about the socket.
func (l *listener) SyscallConn() (syscall.RawConn, error) { return socketOf(l.Listener) }

// conn is a connection that is plain or TLS, and can do what a TCP connection can.
// It has no ConnectionState, since net/http would then refuse HTTP/2 that it did not negotiate itself.
type conn struct {
	transport
	// undecided is nil once the first byte has come. Only the reader uses it.
	undecided *listener
	layer     atomic.Pointer[tls.Conn] // nil while plain
	resetting atomic.Bool
}

// Encrypted is known after the first Read.
func (c *conn) Encrypted() bool { return c.layer.Load() != nil }

func (c *conn) Read(p []byte) (int, error) {
	if layer := c.layer.Load(); layer != nil {
		return layer.Read(p)
	}
	n, err := c.Conn.Read(p)
	from := c.undecided
	if from == nil || n == 0 {
		return n, err
	}
	if p[0] != handshakeRecord && !from.allowPlain {
		from.failures.Note(c.RemoteAddr().String(), ErrPlain)
		c.refusePlain()
		return 0, ErrPlain
	}
	c.undecided = nil
	if p[0] != handshakeRecord {
		return n, err
	}
	c.unread = append(c.unread, p[:n]...)
	layer := tls.Server(&c.transport, from.config())
	c.layer.Store(layer)
	c.allowance = &io.LimitedReader{R: c.Conn, N: handshakeBytes}
	err = layer.Handshake() //nolint:noctx // The reader's deadline bounds it.
	if c.allowance = nil; err != nil {
		if !errors.Is(err, net.ErrClosed) {
			from.failures.Note(c.RemoteAddr().String(), err)
		}
		return 0, err
	}
	return c.Read(p)
}

// refusePlain reads on for a moment: closing with bytes unread resets the connection, and the client may lose the reply.
func (c *conn) refusePlain() {
	_ = c.SetDeadline(time.Now().Add(refusalTime))
	_, _ = io.WriteString(c.Conn, plainRefusal)
	_ = c.CloseWrite()
	_, _ = io.Copy(io.Discard, c.Conn)
	_ = c.Close()
}

func (c *conn) Write(p []byte) (int, error) {
	if layer := c.layer.Load(); layer != nil {
		return layer.Write(p)
	}
	return c.Conn.Write(p)
}

// CloseWrite ends both layers, so that a peer that watches only the socket sees it too.
func (c *conn) CloseWrite() (err error) {
	if layer := c.layer.Load(); layer != nil {
		err = layer.CloseWrite()
	}
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		err = errors.Join(err, half.CloseWrite())
	}
	return err
}

// SetLinger with zero also leaves out TLS's closing alert, which would tell the peer that it has had everything.
func (c *conn) SetLinger(seconds int) error {
	c.resetting.Store(seconds == 0)
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.SetLinger(seconds)
	}
	return errors.ErrUnsupported
}

// SyscallConn is for asking the kernel about the socket. Its bytes are the encrypted ones.
func (c *conn) SyscallConn() (syscall.RawConn, error) { return socketOf(c.Conn) }

func socketOf(inner io.Closer) (syscall.RawConn, error) {
	if socket, ok := inner.(syscall.Conn); ok {
		return socket.SyscallConn()
	}
	return nil, errors.ErrUnsupported
}

func (c *conn) Close() error {
	if layer := c.layer.Load(); layer != nil && !c.resetting.Load() {
		c.closing.Store(true)
		return layer.Close()
	}
	return c.Conn.Close()
}

// transport is the connection as the TLS layer sees it.
type transport struct {
	net.Conn
	unread    []byte            // what was read to tell that this is TLS
	allowance *io.LimitedReader // set during a listener's handshake
	closing   atomic.Bool
}

func (t *transport) Read(p []byte) (int, error) {
	switch {
	case t.unread != nil:
	case t.allowance == nil:
		return t.Conn.Read(p)
	case t.allowance.N == 0:
		return 0, errLongHandshake
	default:
		return t.allowance.Read(p)
	}
	n := copy(p, t.unread)
	if t.unread = t.unread[n:]; len(t.unread) == 0 {
		t.unread = nil
	}
	return n, nil
}

func (t *transport) SetWriteDeadline(deadline time.Time) error {
	if t.closing.Load() {
		deadline = time.Now().Add(farewellTimeout)
	}
	return t.Conn.SetWriteDeadline(deadline)
}
