package secure

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

// encryptedPair has had its handshake, which the listener's end began with a read of one byte.
func encryptedPair(t *testing.T) (dialed, accepted *conn) {
	t.Helper()
	ring := ringOf(t, oldKey)
	near, far := connect(t, ring.Listen)
	read := make(chan error)
	go func() {
		_, err := far.Read(make([]byte, 1))
		read <- err
	}()
	near = must(ring.Handshake(t.Context(), near))
	must(near.Write([]byte{0}))
	if err := <-read; err != nil {
		t.Fatal(err)
	}
	return near.(*conn), far.(*conn)
}

func TestPlainBytesPassWholeAfterAReadThatTimedOut(t *testing.T) {
	dialed, accepted := connect(t, ringOf(t, oldKey).Listen)
	_ = accepted.SetReadDeadline(time.Now())
	if _, err := accepted.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal(err)
	}
	_ = accepted.SetReadDeadline(time.Time{})
	// Only a connection's first byte can begin TLS.
	const text = "G\x16\x03\x01"
	must(io.WriteString(dialed, text))
	for i := range len(text) {
		var got [1]byte
		if must(accepted.Read(got[:])); got[0] != text[i] || accepted.(*conn).Encrypted() {
			t.Fatalf("byte %d is %q", i, got)
		}
	}
}

func TestHalfClosedConnectionCarriesTheOtherDirection(t *testing.T) {
	dialed, accepted := encryptedPair(t)
	if err := dialed.CloseWrite(); err != nil || !dialed.Encrypted() || !accepted.Encrypted() {
		t.Fatal(err, dialed.Encrypted(), accepted.Encrypted())
	}
	for _, layer := range []net.Conn{accepted, accepted.Conn} {
		if rest, err := io.ReadAll(layer); len(rest) > 0 || err != nil {
			t.Fatal(rest, err)
		}
	}
	must(io.WriteString(accepted, "reply"))
	accepted.Close()
	if got := <-hear(dialed); got != "reply" {
		t.Errorf("got %q", got)
	}
}

func TestResetIsNotTakenForTheEnd(t *testing.T) {
	dialed, accepted := encryptedPair(t)
	if err := errors.Join(accepted.SetLinger(0), accepted.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadAll(dialed); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("got %v", err)
	}
}

// deadlineRecorder notes how long the last write was allowed to wait.
type deadlineRecorder struct {
	net.Conn
	deadline time.Time
	allowed  time.Duration
}

func (r *deadlineRecorder) SetWriteDeadline(deadline time.Time) error {
	r.deadline = deadline
	return nil
}

func (r *deadlineRecorder) Write(p []byte) (int, error) {
	r.allowed = time.Until(r.deadline)
	return len(p), nil
}

// The proxy closes connections under its locks.
func TestCloseWaitsLittleForAPeerThatDoesNotRead(t *testing.T) {
	_, accepted := encryptedPair(t)
	recorder := &deadlineRecorder{Conn: accepted.Conn, allowed: time.Hour}
	accepted.Conn = recorder
	accepted.Close()
	if recorder.allowed > 100*time.Millisecond {
		t.Errorf("the closing alert could have waited %v", recorder.allowed)
	}
}
