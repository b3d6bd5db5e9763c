package proxy

import (
	"context"
	"net"
)

// Handshake turns a new connection into an encrypted one, or closes it.
type Handshake func(context.Context, net.Conn) (net.Conn, error)

// NewEncryptedSidecar is NewSidecar with a handshake on every connection. One that fails makes the sidecar Unreachable.
func NewEncryptedSidecar(address string, handshake Handshake) *Upstream {
	u := NewSidecar(address)
	u.handshake = handshake
	return u
}

// layered is a connection that may turn out to be TLS.
type layered interface{ Encrypted() bool }

func mayEncrypt(conn net.Conn) bool {
	_, may := conn.(layered)
	return may
}

// isEncrypted knows only once something has been read.
func isEncrypted(conn net.Conn) bool {
	layers, ok := conn.(layered)
	return ok && layers.Encrypted()
}

func (x *Exchange) scheme() string {
	if x.Encrypted {
		return "https"
	}
	return "http"
}
