// Package link is a slow network path on loopback, with a balancer at its far end.
package link

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// packetBytes is the most that is carried in one piece. The link holds little more than is in flight, so the rest waits at the sender.
const packetBytes = 16 << 10

// Link carries each connection to the address that it was last pointed at.
type Link struct {
	listener net.Listener
	delay    time.Duration
	rate     int
	opened   atomic.Int64

	mu     sync.Mutex // held across a dial
	target string
}

// Open starts a link with a delay each way, on which each connection carries so many bytes a second.
func Open(target string, delay time.Duration, rate int) (*Link, error) {
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		return nil, err
	}
	l := &Link{listener: listener, delay: delay, rate: rate, target: target}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go l.connect(near)
		}
	}()
	return l, nil
}

// Address is where clients connect.
func (l *Link) Address() string { return l.listener.Addr().String() }

// Opened counts the connections so far.
func (l *Link) Opened() int { return int(l.opened.Load()) }

// Point sends new connections elsewhere. When it returns, none is still on its way to the old address.
func (l *Link) Point(target string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.target = target
}

// Close takes no more connections. Those that are open end with their peers.
func (l *Link) Close() { _ = l.listener.Close() }

func (l *Link) connect(near net.Conn) {
	defer near.Close()
	l.mu.Lock()
	far, err := net.Dial("tcp", l.target)
	l.mu.Unlock()
	if err != nil {
		return
	}
	defer far.Close()
	l.opened.Add(1)
	client, _ := near.(*net.TCPConn)
	server, _ := far.(*net.TCPConn)
	_ = server.SetReadBuffer(4 * packetBytes)
	var both sync.WaitGroup
	both.Go(func() { l.carry(server, client) })
	both.Go(func() { l.carry(client, server) })
	both.Wait()
}

type packet struct {
	data []byte
	end  error
	due  time.Time
}

// carry passes on a close as a close, and any failure as a reset.
func (l *Link) carry(to, from *net.TCPConn) {
	inFlight := make(chan packet, 256)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, packetBytes)
		for err := error(nil); err == nil; {
			var n int
			n, err = from.Read(buffer)
			time.Sleep(time.Duration(n) * time.Second / time.Duration(l.rate))
			inFlight <- packet{append([]byte(nil), buffer[:n]...), err, time.Now().Add(l.delay)}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		_, err := to.Write(p.data)
		switch {
		case err != nil: // the other direction meets the same failure, once it has read what came before
		case errors.Is(p.end, io.EOF):
			_ = to.CloseWrite()
		case p.end != nil:
			_, _ = to.SetLinger(0), to.Close()
		}
	}
}
