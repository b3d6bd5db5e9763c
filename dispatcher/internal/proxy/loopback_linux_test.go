package proxy

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"testing"
)

func addresses(texts ...string) (all []netip.Addr) {
	for _, text := range texts {
		all = append(all, netip.MustParseAddr(text))
	}
	return all
}

// Linux has all of 127.0.0.0/8, so that another of its addresses can stand for the pod's.
func TestAppSeesThePodsAddressWhereverItListens(t *testing.T) {
	const pod = "127.0.0.9"
	for _, c := range []struct{ listens, pod, want string }{
		{"127.0.0.1", pod, pod},
		{pod, pod, pod},
		{"127.0.0.1", "::1", "127.0.0.6"},
	} {
		listener, err := net.Listen("tcp", c.listens+":0")
		if err != nil {
			t.Fatal(err)
		}
		app := NewPodApp("127.0.0.1:"+strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), addresses(c.pod))
		if err := app.Reach(t.Context()); err != nil {
			t.Fatalf("%+v: %v", c, err)
		}
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		if peer := conn.RemoteAddr().(*net.TCPAddr).IP.String(); peer != c.want {
			t.Errorf("%+v: the peer is %s", c, peer)
		}
		conn.Close()
		listener.Close()
		if err := app.Reach(t.Context()); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("%+v: once the app has stopped, got %v", c, err)
		}
	}
}

func TestWaysToAnAppInEachKindOfPod(t *testing.T) {
	for want, pod := range map[string][]netip.Addr{
		"[{10.0.0.2 127.0.0.1:80} {10.0.0.2 10.0.0.2:80}]":                                           addresses("10.0.0.2"),
		"[{fd00::2 [::1]:80} {fd00::2 [fd00::2]:80} {127.0.0.6 127.0.0.1:80}]":                       addresses("fd00::2"),
		"[{fd00::2 [::1]:80} {10.0.0.2 127.0.0.1:80} {fd00::2 [fd00::2]:80} {10.0.0.2 10.0.0.2:80}]": addresses("fd00::2", "10.0.0.2"),
	} {
		var got []string
		for _, w := range waysTo(netip.MustParseAddrPort("127.0.0.1:80"), pod) {
			got = append(got, fmt.Sprint("{", w.from, " ", w.to, "}"))
		}
		if fmt.Sprint(got) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}
