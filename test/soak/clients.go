package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
)

const (
	// poolCount is the number of HTTP/2 connections to each dispatcher.
	poolCount = 4
	// clientPatience is far beyond every timeout of the farm's. A request that reaches it has hung.
	clientPatience = 6 * requestTimeout
)

type route struct {
	dispatcher, pool int
	http2            bool
}

type clients struct {
	ledger *ledger
	url    func(route) string
	pools  map[route]*http.Client
}

func newClients(f *farm) *clients {
	c := &clients{ledger: f.ledger, url: f.url, pools: map[route]*http.Client{}}
	for dispatcher := range f.dispatchers {
		for pool := range poolCount {
			for _, http2 := range []bool{false, true} {
				var protocols http.Protocols
				protocols.SetHTTP1(!http2)
				protocols.SetHTTP2(http2)
				protocols.SetUnencryptedHTTP2(http2)
				c.pools[route{dispatcher, pool, http2}] = &http.Client{Transport: &http.Transport{
					Protocols: &protocols, TLSClientConfig: f.certificate.Trust(), MaxIdleConnsPerHost: 16, IdleConnTimeout: 20 * time.Second,
					// A small window lets a slow reader hold up the proxy, as the kernel's buffers would not.
					HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
				}}
			}
		}
	}
	return c
}

func (c *clients) close() {
	for _, client := range c.pools {
		client.CloseIdleConnections()
	}
}

// send is a loadgen.Sender. Its results go to the ledger.
func (c *clients) send(ctx context.Context, id uint64) error {
	j, began := jobOf(id), time.Now()
	patience := clientPatience
	if j.cancelAfter > 0 {
		patience = j.cancelAfter
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var sends atomic.Int32 // net/http repeats some requests by itself
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		sends.Add(1)
		if j.http2 && j.pool == slowPool {
			c.ledger.usedSlowConnection(got.Conn.LocalAddr().String())
		}
	}})
	exchange := c.request
	if j.kind == webSocket {
		exchange = c.converse
	}
	way := route{j.dispatcher, j.pool, j.http2}
	err := exchange(ctx, j, c.pools[way], fmt.Sprint(c.url(way), "/", id))
	left := err != nil && time.Since(began) >= patience
	if left && j.cancelAfter == 0 {
		err = fmt.Errorf("%w: it hung: %w", errWrong, err)
	}
	c.ledger.ended(outcome{job: j, began: began, ended: time.Now(), sends: int(sends.Load()), cancelled: left, err: err})
	return nil
}

func (c *clients) request(ctx context.Context, j job, client *http.Client, url string) error {
	request, err := http.NewRequestWithContext(ctx, j.method, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set(idHeader, fmt.Sprint(j.id))
	if j.isGRPC() {
		request.Header.Set("Content-Type", "application/grpc")
		request.Header.Set("Te", "trailers")
	}
	// Each is closed, and not sent on, since the body of an abandoned send may be waiting too.
	answered := make([]chan struct{}, j.pieces)
	for piece := range answered {
		answered[piece] = make(chan struct{})
	}
	if j.upBytes > 0 {
		// It has no GetBody, so net/http cannot hide a request that a GOAWAY refused by sending it again.
		request.Body = pacedBody(ctx, j, answered)
		if j.statesLength {
			request.ContentLength = int64(j.pieces * j.upBytes)
		}
	}
	reply, err := client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	return receive(ctx, j, reply, answered)
}

func pacedBody(ctx context.Context, j job, answered []chan struct{}) io.ReadCloser {
	body, feed := io.Pipe()
	go func() {
		defer func() { feed.CloseWithError(ctx.Err()) }()
		up := j.up()
		for piece := range j.pieces {
			if j.duplex() && piece > 0 {
				select {
				case <-answered[piece-1]:
				case <-ctx.Done():
				}
			}
			if !pause(ctx, j.clientPause) {
				return
			}
			if _, err := feed.Write(up.next()); err != nil {
				return
			}
		}
	}()
	return body
}

func receive(ctx context.Context, j job, reply *http.Response, answered []chan struct{}) error {
	if err := checkHead(j, reply, http.StatusOK); err != nil {
		return err
	}
	body, down := io.Reader(reply.Body), j.down()
	if j.isGRPC() {
		body = grpcBody{reply}
	}
	for piece := range j.pieces {
		if j.kind == slowDownload {
			pause(ctx, j.clientPause)
		}
		if err := down.expect(body); err != nil {
			return err
		}
		close(answered[piece])
	}
	return expectEnd(body)
}

func checkHead(j job, reply *http.Response, status int) error {
	switch id := reply.Header.Get(idHeader); {
	case id == fmt.Sprint(j.id) && reply.StatusCode == status:
		return nil
	case id == "" && (reply.StatusCode >= http.StatusBadRequest || reply.Header.Get("Grpc-Status") != ""):
		return fmt.Errorf("the farm answered %s", reply.Status)
	}
	return fmt.Errorf("%w head: %s %v", errWrong, reply.Status, reply.Header)
}

// grpcBody ends cleanly only if the call's status says that all is well.
type grpcBody struct{ reply *http.Response }

func (g grpcBody) Read(p []byte) (int, error) {
	n, err := g.reply.Body.Read(p)
	if errors.Is(err, io.EOF) && g.reply.Trailer.Get("Grpc-Status") != "0" {
		err = fmt.Errorf("the call ended with the trailers %v", g.reply.Trailer)
	}
	return n, err
}

func (c *clients) converse(ctx context.Context, j job, client *http.Client, url string) error {
	options := &websocket.DialOptions{HTTPClient: client, HTTPHeader: http.Header{idHeader: {fmt.Sprint(j.id)}}}
	socket, reply, err := websocket.Dial(ctx, url, options) //nolint:bodyclose // The library does.
	if err != nil {
		return err
	}
	conn := websocket.NetConn(ctx, socket, websocket.MessageBinary)
	defer conn.Close()
	err = checkHead(j, reply, http.StatusSwitchingProtocols)
	up, down := j.up(), j.down()
	for piece := 0; piece < j.pieces && err == nil; piece++ {
		if _, err = conn.Write(up.next()); err == nil {
			err = down.expect(unended{conn})
		}
	}
	return err
}
