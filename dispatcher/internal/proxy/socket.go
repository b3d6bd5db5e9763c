package proxy

import (
	"errors"
	"io"
	"net"
	"syscall"
)

// unsentBytes bounds what the kernel holds back for a slow reader. By default that is megabytes, so that a write
// would block for minutes while the peer reads steadily, and look like a pause.
const unsentBytes = 128 << 10

// socket asks the kernel what has become of a TCP connection. Of any other connection it knows nothing.
type socket struct{ raw syscall.RawConn }

func socketOf(conn io.Closer) (s socket) {
	if tcp, ok := conn.(syscall.Conn); ok {
		s.raw, _ = tcp.SyscallConn()
	}
	return s
}

// control does nothing once the connection is closed.
func (s socket) control(use func(fd uintptr)) {
	if s.raw != nil {
		_ = s.raw.Control(use)
	}
}

func (s socket) set(level, option, value int) {
	s.control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), level, option, value) }) // all our options only refine
}

// quiet says that the peer has neither closed an idle connection nor sent anything on it.
func (s socket) quiet() bool {
	quiet := s.raw == nil
	s.control(func(fd uintptr) {
		var next [1]byte
		_, _, err := syscall.Recvfrom(int(fd), next[:], syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	})
	return quiet
}

func (s socket) limitUnread(bytes int) { s.set(syscall.SOL_SOCKET, syscall.SO_RCVBUF, bytes) }

// resetOnClose makes Close drop what is unsent, and tell the peer at once.
func resetOnClose(conn net.Conn) {
	if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // it fails only if the connection is closed already
	}
}

func closeWrite(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // a connection that has failed is as closed as we need
	}
}
