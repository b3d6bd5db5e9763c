// Package accept runs a listener's accept loop.
package accept

import (
	"errors"
	"net"
	"time"
)

// Each calls handle for each connection, one at a time, until the listener is closed.
func Each(listener net.Listener, handle func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			handle(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default:
			time.Sleep(20 * time.Millisecond) // out of file descriptors, until some connection ends
		}
	}
}
