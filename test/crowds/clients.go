package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	streamsEach = 10
	uploadBytes = 1 << 20
	// arrival is the time over which a crowd comes.
	arrival = 5 * time.Second
)

type crowd struct {
	name            string
	clients         int
	appSpeaks2, tls bool
	// returning clients have been served before, and so have as good a claim as the regulars.
	returning bool
	// act may return at once. The connection stays open until the crowd leaves.
	act func(net.Conn)
}

// The crowds over HTTP/1.1 are smaller, since this process needs a file for each client and for each request at the app.
var crowds = []crowd{
	{name: "20,000 stalled downloads, HTTP/2", clients: 2000, act: streams(false, "GET", downloadPath)},
	{name: "20,000 stalled downloads, HTTP/2 to the app too", clients: 2000, appSpeaks2: true, act: streams(false, "GET", downloadPath)},
	{name: "20,000 unread uploads, HTTP/2", clients: 2000, act: streams(false, "POST", uploadPath, "content-length", fmt.Sprint(uploadBytes))},
	{name: "20,000 unread uploads, gRPC", clients: 2000, appSpeaks2: true, act: streams(false, "POST", uploadPath, "content-type", "application/grpc")},
	{name: "20,000 stalled downloads by clients served before", clients: 2000, appSpeaks2: true, returning: true, act: streams(true, "GET", downloadPath)},
	{name: "20,000 event streams, HTTP/2", clients: 2000, appSpeaks2: true, act: streams(false, "GET", eventsPath)},
	{name: "12,000 stalled downloads, HTTP/1.1", clients: 12000, act: sends("GET "+downloadPath+" HTTP/1.1\r\nHost: a\r\n\r\n", 0)},
	{name: "12,000 unread uploads, HTTP/1.1", clients: 12000, act: sends(fmt.Sprintf("POST %s HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n", uploadPath, uploadBytes), uploadBytes)},
	{name: "12,000 unfinished headers of 60 kB", clients: 12000, act: sends("GET / HTTP/1.1\r\nHost: a\r\n"+strings.Repeat("Cookie: "+strings.Repeat("x", 590)+"\r\n", 100), 0)},
	{name: "15,000 idle connections, HTTP/2", clients: 15000, act: func(conn net.Conn) { greet(conn) }},
	{name: "20,000 unread uploads, HTTP/2 with TLS", clients: 2000, tls: true, act: overTLS(streams(false, "POST", uploadPath))},
	{name: "15,000 idle connections, HTTP/2 with TLS", clients: 15000, tls: true, act: overTLS(func(conn net.Conn) { greet(conn) })},
	{name: "15,000 unfinished TLS handshakes", clients: 15000, tls: true, act: beginsHandshake},
}

// visit returns when the crowd has left.
func (c crowd) visit(ctx context.Context, address string) {
	ctx, leave := context.WithTimeout(ctx, arrival+stay)
	defer leave()
	var clients sync.WaitGroup
	began := time.Now()
	for i := range c.clients {
		time.Sleep(time.Until(began.Add(arrival * time.Duration(i) / time.Duration(c.clients))))
		clients.Go(func() {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
			if err != nil {
				return // it was left waiting
			}
			if tcp, ok := conn.(*net.TCPConn); ok {
				// As on a slow link, the bytes wait at the other end.
				_, _, _ = tcp.SetReadBuffer(16<<10), tcp.SetWriteBuffer(16<<10), tcp.SetLinger(0)
			}
			context.AfterFunc(ctx, func() { _ = conn.Close() })
			c.act(conn)
			<-ctx.Done()
		})
	}
	clients.Wait()
}

var filler = make([]byte, uploadBytes)

func sends(head string, body int) func(net.Conn) {
	return func(conn net.Conn) {
		_, _ = io.WriteString(conn, head)
		_, _ = conn.Write(filler[:body])
	}
}

func greet(conn net.Conn) *http2.Framer {
	_, _ = io.WriteString(conn, http2.ClientPreface)
	framer := http2.NewFramer(conn, conn)
	_ = framer.WriteSettings()
	return framer
}

func headerBlock(method, path string, field ...string) []byte {
	var block bytes.Buffer
	fields := append([]string{":method", method, ":scheme", "http", ":authority", "a", ":path", path}, field...)
	for encoder := hpack.NewEncoder(&block); len(fields) > 0; fields = fields[2:] {
		_ = encoder.WriteField(hpack.HeaderField{Name: fields[0], Value: fields[1], Sensitive: true})
	}
	return block.Bytes()
}

// streams makes requests on one connection. It uploads all that flow control allows, and gives replies no more than their first window.
func streams(returning bool, method, path string, field ...string) func(net.Conn) {
	block := headerBlock(method, path, field...)
	return func(conn net.Conn) {
		framer := greet(conn)
		first, err := framer.ReadFrame()
		settings, ok := first.(*http2.SettingsFrame)
		if err != nil || !ok {
			return
		}
		window, _ := settings.Value(http2.SettingInitialWindowSize)
		_ = framer.WriteSettingsAck()
		if returning {
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: headerBlock("GET", "/"), EndHeaders: true, EndStream: true})
			time.Sleep(arrival) // so that all have been served before the first begins
		}
		for i := range uint32(streamsEach) {
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 3, BlockFragment: block, EndHeaders: true, EndStream: method == "GET"})
		}
		if method != "GET" {
			upload(framer, window)
		}
	}
}

// upload takes the connection's window for ample, as ours is.
func upload(framer *http2.Framer, window uint32) {
	left := map[uint32]uint32{}
	send := func(stream, credit uint32) {
		for credit = min(credit, left[stream]); credit > 0; {
			n := min(credit, 16<<10)
			_ = framer.WriteData(stream, false, filler[:n]) // the next read meets the same error
			credit, left[stream] = credit-n, left[stream]-n
		}
	}
	for i := range uint32(streamsEach) {
		left[2*i+3] = uploadBytes
		send(2*i+3, window)
	}
	for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
		if update, ok := frame.(*http2.WindowUpdateFrame); ok {
			send(update.StreamID, update.Increment)
		}
	}
}
