package proxy

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// foreignLoopback stands in for the IPv4 address that an IPv6 pod lacks. Servers that trust local clients mostly name
// 127.0.0.1 alone, and know this one as Istio's.
var foreignLoopback = netip.AddrFrom4([4]byte{127, 0, 0, 6})

// NewPodApp is NewApp for an app in our own pod. If its address is loopback, it still sees the pod's address as its peer:
// many servers let a client at 127.0.0.1 set what others may not, or see what others may not.
func NewPodApp(address string, podIPs []netip.Addr) *Upstream {
	u := NewApp(address)
	if app, err := netip.ParseAddrPort(address); err == nil && app.Addr().IsLoopback() && len(podIPs) > 0 {
		u.dialer = waysTo(app, podIPs)
	}
	return u
}

// Reach says why the upstream accepts no connection, or returns nil.
func (u *Upstream) Reach(ctx context.Context) error {
	conn, err := u.dialer.DialContext(ctx, "tcp", u.address)
	if err != nil {
		return err
	}
	return conn.Close()
}

// way is one pair of addresses by which the app may be reached.
type way struct {
	from netip.Addr
	to   netip.AddrPort
}

// ways are tried in order at every dial, since a refusal within a pod takes microseconds.
type ways []way

// waysTo puts loopback before the pod's own address: some servers also trust a peer that has their own address.
func waysTo(app netip.AddrPort, podIPs []netip.Addr) (all ways) {
	add := func(from, to netip.Addr) { all = append(all, way{from, netip.AddrPortFrom(to, app.Port())}) }
	ipv4Loopback, hasIPv4 := netip.AddrFrom4([4]byte{127, 0, 0, 1}), false
	if app.Addr().Is4() {
		ipv4Loopback = app.Addr()
	}
	for _, ip := range podIPs {
		if hasIPv4 = hasIPv4 || ip.Is4(); ip.Is4() {
			add(ip, ipv4Loopback)
		} else {
			add(ip, netip.IPv6Loopback())
		}
	}
	for _, ip := range podIPs {
		add(ip, ip)
	}
	if !hasIPv4 {
		add(foreignLoopback, ipv4Loopback)
	}
	return all
}

// DialContext prefers to report a refusal, by which a sidecar knows that its app has stopped.
func (all ways) DialContext(ctx context.Context, network, _ string) (conn net.Conn, failure error) {
	for _, w := range all {
		dialer := *tcpDialer
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(w.from, 0))
		dialer.Control = func(_, _ string, raw syscall.RawConn) error {
			socket{raw}.bindLate()
			return nil
		}
		conn, err := dialer.DialContext(ctx, network, w.to.String())
		if timeout, ok := errors.AsType[net.Error](err); err == nil || ok && timeout.Timeout() {
			return conn, err // an app that is too busy to accept is no easier to reach another way
		}
		if !errors.Is(failure, syscall.ECONNREFUSED) {
			failure = err
		}
	}
	return nil, failure
}
