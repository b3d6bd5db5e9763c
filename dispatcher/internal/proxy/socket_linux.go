package proxy

import "golang.org/x/sys/unix"

// unacknowledged is how many of the bytes written the peer has not confirmed, or zero if that is unknown.
func (s *socket) unacknowledged() (n int) {
	_ = s.raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return n
}
