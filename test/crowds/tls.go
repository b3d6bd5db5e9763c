package main

import (
	"crypto/tls"
	"io"
	"net"
	"sync"
)

// A crowd checks no certificate: it has nothing to keep secret.
var trusting = &tls.Config{InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}} //nolint:gosec // See above.

func overTLS(act func(net.Conn)) func(net.Conn) {
	return func(conn net.Conn) { act(tls.Client(conn, trusting)) }
}

// hello is the first message of a handshake, as Go's client sends it.
var hello = sync.OnceValue(func() []byte {
	near, far := net.Pipe()
	defer far.Close()
	go func() { _ = tls.Client(near, &tls.Config{ServerName: "a", MinVersion: tls.VersionTLS13}).Handshake() }() // it ends by the close
	record := make([]byte, 16<<10)
	n, _ := io.ReadAtLeast(far, record, 1)
	return record[:n]
})

func beginsHandshake(conn net.Conn) { _, _ = conn.Write(hello()) }
