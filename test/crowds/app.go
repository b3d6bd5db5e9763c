package main

import (
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const (
	downloadPath = "/download"
	// uploadPath's body is left unread until the crowd has gone.
	uploadPath = "/upload"
	eventsPath = "/events"
)

var download = make([]byte, 400_000)

type app struct {
	address string
	server  *http.Server
}

func startApp(speaks2 bool) (*app, error) {
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		return nil, err
	}
	server := &http.Server{Handler: http.HandlerFunc(answer), Protocols: new(http.Protocols), ErrorLog: log.New(io.Discard, "", 0), ReadHeaderTimeout: time.Minute}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(speaks2)
	server.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10}
	go func() { _ = server.Serve(listener) }() // it ends only by close
	return &app{address: listener.Addr().String(), server: server}, nil
}

func (a *app) close() { _ = a.server.Close() }

func answer(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case downloadPath:
		w.Header().Set("Content-Length", strconv.Itoa(len(download)))
		_, _ = w.Write(download)
	case eventsPath:
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: hello\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	case uploadPath:
		// Over HTTP/1.1 only a read would show that the client has left.
		select {
		case <-r.Context().Done():
		case <-time.After(recovery / 2):
		}
	}
}
