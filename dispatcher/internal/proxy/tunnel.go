package proxy

import (
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// tunnel relays bytes both ways after a switch of protocols, as for WebSocket.
func tunnel(x *Exchange, l link, reply *http.Response, pace *pace) Result {
	near, isHTTP1 := x.client.(*client1)
	far, _ := l.(*link1)
	if !isHTTP1 || far == nil || x.upgrade == "" || !far.sentWhole() {
		return Result{Failure: Broken}
	}
	near.departure.stop()
	pace.replied(Served, subscription)
	near.writeStatus(reply)
	write(near.out(), "\r\n")
	defer near.close()
	if near.flush() != nil {
		return Result{Status: reply.StatusCode, Failure: ClientLeft}
	}
	_ = near.SetReadDeadline(time.Time{})
	t := tunnelState{timeout: min(near.server.limits.WriteTimeout, uploadPause)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		t.pipe(&far.wire, &near.wire)
	}()
	size := t.pipe(&near.wire, &far.wire)
	<-done
	return Result{Status: reply.StatusCode, Bytes: size}
}

// tunnelState is what a tunnel's two directions share.
type tunnelState struct {
	timeout    time.Duration // bounds each write to the upstream, and each pause once one direction has ended
	halfClosed atomic.Bool
}

// pipe copies until its source ends.
func (t *tunnelState) pipe(to, from *wire) (size int64) {
	for {
		if t.halfClosed.Load() {
			_ = from.SetReadDeadline(time.Now().Add(t.timeout))
		}
		if _, err := from.in.Peek(1); errors.Is(err, net.ErrClosed) {
			_ = to.Close() // we broke one side off, so the other has nothing to finish
			return size
		} else if err != nil {
			closeWrite(to.Conn)
			t.halfClosed.Store(true)
			_ = to.SetReadDeadline(time.Now().Add(t.timeout))
			return size
		}
		data, _ := from.in.Peek(from.in.Buffered())
		if to.client == nil {
			_ = to.SetWriteDeadline(time.Now().Add(t.timeout))
		}
		if _, err := to.Write(data); err != nil {
			_, _ = to.Close(), from.Close()
			return size
		}
		_, _ = from.in.Discard(len(data))
		size += int64(len(data))
	}
}
