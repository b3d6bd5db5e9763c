package proxy

import (
	"errors"
	"os"
	"sync"
	"time"
)

// departureDelay is how long an exchange runs before we look out for its client leaving.
// Most end sooner, and so save a goroutine and two system calls.
const departureDelay = 100 * time.Millisecond

// departure cancels an HTTP/1.1 exchange whose client closes the connection.
type departure struct {
	client *client1
	timer  *time.Timer

	mu      sync.Mutex
	wanted  bool
	body    *requestBody
	reading chan struct{} // set while a read is out on the client's connection, and closed when it returns
}

func (d *departure) watch(body *requestBody) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted, d.body = true, body
	if d.timer == nil {
		d.timer = time.AfterFunc(departureDelay, d.read)
	} else {
		d.timer.Reset(departureDelay)
	}
}

func (d *departure) read() {
	done := d.claimReader()
	if done == nil {
		return
	}
	defer close(done)
	if _, err := d.client.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		d.client.cancel()
	}
}

func (d *departure) claimReader() chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.wanted || d.reading != nil {
		return nil
	}
	if d.body != nil && !d.body.complete.Load() {
		d.timer.Reset(departureDelay) // the upload has the reader, and would itself notice
		return nil
	}
	_ = d.client.SetReadDeadline(time.Time{})
	d.reading = make(chan struct{})
	return d.reading
}

// stop gives the connection's reader back.
func (d *departure) stop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted, d.body = false, nil
	d.timer.Stop()
	if d.reading != nil {
		_ = d.client.SetReadDeadline(time.Unix(1, 0))
		<-d.reading
		d.reading = nil
	}
}
