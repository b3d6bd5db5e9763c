package proxy

import (
	"errors"
	"net"
	"syscall"
)

// socket asks the kernel what has become of a TCP connection.
type socket struct {
	conn    net.Conn
	raw     syscall.RawConn
	written int // bytes since its owner last cleared this

	peek    func(fd uintptr) // made once, so that quiet allocates nothing
	peekErr error
	peeked  [1]byte
}

func newSocket(conn net.Conn) *socket {
	s := &socket{conn: conn}
	if tcp, ok := conn.(syscall.Conn); ok {
		s.raw, _ = tcp.SyscallConn()
	}
	s.peek = func(fd uintptr) { _, _, s.peekErr = syscall.Recvfrom(int(fd), s.peeked[:], syscall.MSG_PEEK) }
	return s
}

func (s *socket) Write(p []byte) (int, error) {
	n, err := s.conn.Write(p)
	s.written += n
	return n, err
}

// quiet says that the peer has neither closed an idle connection nor sent anything on it.
func (s *socket) quiet() bool {
	return s.raw.Control(s.peek) == nil && errors.Is(s.peekErr, syscall.EAGAIN)
}
