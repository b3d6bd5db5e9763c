package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/coder/websocket"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// idHeader repeats the path's ID in both heads, so that a head that belongs to another request shows too.
const idHeader = "Soak-Id"

// app checks each request's bytes, and answers with those of its job.
type app struct {
	address string
	server  *http.Server
	ledger  *ledger
	// frozen is locked to stop every request at its next piece.
	frozen sync.RWMutex
}

func startApp(ledger *ledger) (*app, error) {
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		return nil, err
	}
	a := &app{address: listener.Addr().String(), ledger: ledger}
	a.server = &http.Server{Handler: a, Protocols: new(http.Protocols), ErrorLog: log.New(io.Discard, "", 0)}
	a.server.Protocols.SetHTTP1(true)
	a.server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = a.server.Serve(listener) }() // it ends only by close
	return a, nil
}

func (a *app) close() { _ = a.server.Close() }

func (a *app) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	id, _ := strconv.ParseUint(strings.TrimPrefix(r.URL.Path, "/"), 10, 64)
	j := jobOf(id)
	a.ledger.delivered(j)
	var err error
	switch {
	case r.Method != j.method || r.Header.Get(idHeader) != fmt.Sprint(id):
		err = fmt.Errorf("%w head: %s %s %v", errWrong, r.Method, r.URL, r.Header)
	case j.kind == webSocket:
		err = a.serveSocket(w, r, j)
	default:
		err = a.serveBody(w, r, j)
	}
	if errors.Is(err, errWrong) {
		a.ledger.wrong(j, fmt.Errorf("at the app: %w", err))
	}
	if err != nil {
		panic(http.ErrAbortHandler) // or the reply would end as if it were whole
	}
}

func (a *app) serveSocket(w http.ResponseWriter, r *http.Request, j job) error {
	w.Header().Set(idHeader, fmt.Sprint(j.id))
	socket, err := websocket.Accept(w, r, nil)
	if err != nil {
		return err
	}
	conn := websocket.NetConn(r.Context(), socket, websocket.MessageBinary)
	defer conn.Close()
	return a.answer(r.Context(), j, unended{conn}, conn, func() error { return nil })
}

func (a *app) serveBody(w http.ResponseWriter, r *http.Request, j job) error {
	if !j.duplex() {
		up := j.up()
		for range j.pieces {
			a.thaw()
			if err := up.expect(r.Body); err != nil {
				return err
			}
		}
		if err := expectEnd(r.Body); err != nil {
			return err
		}
	}
	w.Header().Set(idHeader, fmt.Sprint(j.id))
	switch {
	case j.isGRPC():
		w.Header().Set("Content-Type", "application/grpc")
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
	case j.kind == events:
		w.Header().Set("Content-Type", "text/event-stream")
	case j.statesLength:
		w.Header().Set("Content-Length", fmt.Sprint(j.pieces*j.downBytes))
	}
	return a.answer(r.Context(), j, r.Body, w, http.NewResponseController(w).Flush)
}

func (a *app) answer(ctx context.Context, j job, from io.Reader, to io.Writer, flush func() error) error {
	up, down := j.up(), j.down()
	for range j.pieces {
		if j.duplex() {
			if err := up.expect(from); err != nil {
				return err
			}
		}
		pause(ctx, j.appPause)
		a.thaw()
		_, err := to.Write(down.next())
		if err := errors.Join(err, flush()); err != nil {
			return err
		}
	}
	return nil
}

// thaw returns once the app is not frozen.
func (a *app) thaw() {
	a.frozen.RLock()
	defer a.frozen.RUnlock()
}

// unended is a WebSocket, whose end is no claim that all was sent.
type unended struct{ io.Reader }

func (u unended) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
