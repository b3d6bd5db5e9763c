package dispatcher

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"time"
)

func TestCrowdOnTheAdminPortKeepsNoProbeOut(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer serveAdmin(listener, func(context.Context) error { return nil }, nil, nil, nil)()
	crowd := make([]net.Conn, maxAdminConnections)
	for i := range crowd {
		if crowd[i], err = net.Dial("tcp", listener.Addr().String()); err != nil {
			t.Fatal(err)
		}
		defer crowd[i].Close()
	}
	reply, err := http.Get("http://" + listener.Addr().String() + "/healthz")
	if err != nil || reply.StatusCode != http.StatusOK {
		t.Fatal(reply, err)
	}
	reply.Body.Close()
	_ = crowd[0].SetReadDeadline(time.Now().Add(5 * time.Second)) // before the server's own timeout
	if _, err := crowd[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest of the crowd got %v", err)
	}
}
