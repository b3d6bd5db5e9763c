package proxy

import (
	"net/http"
	"time"
)

// tunnel relays bytes both ways after a switch of protocols, as for WebSocket.
func tunnel(x *Exchange, l link, reply *http.Response, pace *pace) Result {
	near, isHTTP1 := x.client.(*client1)
	far, _ := l.(*link1)
	if !isHTTP1 || far == nil || x.upgrade == "" || !far.uploaded() {
		return Result{Failure: Broken}
	}
	near.departure.stop()
	pace.replied(true)
	near.writeStatus(reply)
	write(near.out(), "\r\n")
	defer near.close()
	if near.flush() != nil {
		return Result{Status: reply.StatusCode, Failure: ClientLeft}
	}
	_ = near.SetReadDeadline(time.Time{})
	timeout := near.server.limits.WriteTimeout
	done := make(chan struct{})
	go func() {
		defer close(done)
		pipe(far.wire, near.wire, timeout)
	}()
	size := pipe(near.wire, far.wire, timeout)
	<-done
	return Result{Status: reply.StatusCode, Bytes: size}
}

// pipe copies until its source ends, and then gives the other direction one timeout in which to finish.
func pipe(to, from *wire, timeout time.Duration) (size int64) {
	for {
		if _, err := from.in.Peek(1); err != nil {
			closeWrite(to.Conn)
			_ = to.SetReadDeadline(time.Now().Add(timeout))
			return size
		}
		data, _ := from.in.Peek(from.in.Buffered())
		_ = to.SetWriteDeadline(time.Now().Add(timeout))
		if _, err := to.Write(data); err != nil {
			_, _ = to.Close(), from.Close()
			return size
		}
		_, _ = from.in.Discard(len(data))
		size += int64(len(data))
	}
}
