package proxy

import (
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/http2"
)

func TestHTTP2StreamIsUnsentOnlyIfTheAppSaysSo(t *testing.T) {
	for name, c := range map[string]struct {
		answer func(*http2.Framer, uint32) error
		want   Failure
	}{
		"GOAWAY before it": {func(f *http2.Framer, _ uint32) error { return f.WriteGoAway(0, http2.ErrCodeNo, nil) }, Unreachable},
		"refused stream":   {func(f *http2.Framer, id uint32) error { return f.WriteRSTStream(id, http2.ErrCodeRefusedStream) }, Unreachable},
		"protocol error":   {func(f *http2.Framer, id uint32) error { return f.WriteRSTStream(id, http2.ErrCodeProtocol) }, Broken},
	} {
		t.Run(name, func(t *testing.T) {
			calls := make(chan struct{}, 100)
			h := startHop(t, startRawApp(t, func(app *rawConn) {
				_, err := app.in.Discard(len(http2.ClientPreface))
				framer := http2.NewFramer(app, app.in)
				for _ = framer.WriteSettings(); err == nil; {
					var frame http2.Frame
					if frame, err = framer.ReadFrame(); err == nil && frame.Header().Type == http2.FrameHeaders {
						calls <- struct{}{}
						err = c.answer(framer, frame.Header().StreamID)
					}
				}
			}))
			request := newRequest(t, http.MethodPost, h.url(), strings.NewReader("call"))
			request.Header.Set("Content-Type", "application/grpc")
			newClient(t, 2).do(t, request)
			if result := receive(t, h.results); result.Failure != c.want || len(calls) != 1 {
				t.Errorf("got %+v after %d calls, want %q after one", result, len(calls), c.want)
			}
		})
	}
}
