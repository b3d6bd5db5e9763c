package proxy

import (
	"net/http"
	"testing"
	"time"
)

// The close lands after the check for it and before the write, so the test takes the connection itself.
func TestCloseThatCrossesARequestProvesItUnsent(t *testing.T) {
	for name, readsFirst := range map[string]bool{"closed first": false, "read first": true} {
		t.Run(name, func(t *testing.T) {
			u := NewApp(startRawApp(t, func(app *rawConn) {
				if readsFirst {
					app.head()
				}
			}))
			conn, err := u.dial(t.Context(), time.Time{})
			if err != nil {
				t.Fatal(err)
			}
			l := newLink1(u, conn)
			defer l.release(false)
			for !readsFirst && l.socket.quiet() {
				time.Sleep(time.Millisecond)
			}
			x := &Exchange{ctx: t.Context(), Request: &http.Request{Method: http.MethodPost, RequestURI: "/"}}
			if _, err := l.roundTrip(x, ""); err == nil || isUnsent(err) == readsFirst { //nolint:bodyclose // There is no reply.
				t.Errorf("got %#v", err)
			}
		})
	}
}
