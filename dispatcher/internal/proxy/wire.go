package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

const wireBufferBytes = 4 << 10

var errHeadTooLarge = errors.New("the header is too large")

// wire is a buffered HTTP/1.1 connection that bounds a message's head.
type wire struct {
	net.Conn
	*inbox                // nil while a client's connection is parked
	unsent  *bufio.Writer // borrowed only while there is something to send
	client  *client1      // nil towards an upstream
	written int           // bytes since the owner last cleared this
	opening [1]byte
	opened  bool // opening has been received, and not yet read
}

// inbox is the memory that reading takes.
type inbox struct {
	in          *bufio.Reader
	headLimit   int           // zero outside a head
	headTimeout time.Duration // cleared once it is the read deadline
	head        []byte        // what has been read since the head began
	headErr     error         // why reading the head stopped; the parser reports only that it was cut short
}

var (
	inboxes = sync.Pool{New: func() any { return &inbox{in: bufio.NewReaderSize(nil, wireBufferBytes)} }}
	writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, wireBufferBytes) }}
)

func (w *wire) borrowInbox() {
	w.inbox, _ = inboxes.Get().(*inbox)
	w.in.Reset(w)
}

// returnInbox drops whatever is buffered. Nothing may be reading.
func (w *wire) returnInbox() {
	w.in.Reset(nil)
	inboxes.Put(w.inbox)
	w.inbox = nil
}

// awaitOpening waits for a byte, and needs no inbox to do so.
func (w *wire) awaitOpening() bool {
	n, _ := io.ReadFull(w.Conn, w.opening[:])
	w.opened = n > 0
	return w.opened
}

// out buffers what is written to it until send.
func (w *wire) out() *bufio.Writer {
	if w.unsent == nil {
		w.unsent, _ = writers.Get().(*bufio.Writer)
		w.unsent.Reset(w)
	}
	return w.unsent
}

func (w *wire) send() error {
	if w.unsent == nil {
		return nil
	}
	// A writer that has failed is kept, so that it goes on reporting its error.
	if err := w.unsent.Flush(); err != nil {
		return err
	}
	w.unsent.Reset(nil)
	writers.Put(w.unsent)
	w.unsent = nil
	return nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.client != nil {
		return w.client.transmit(p)
	}
	n, err := w.Conn.Write(p)
	w.written += n
	return n, err
}

func (w *wire) Read(p []byte) (int, error) {
	if w.opened {
		w.opened = false
		return copy(p, w.opening[:]), nil
	}
	if w.headLimit == 0 {
		return w.Conn.Read(p)
	}
	if errors.Is(w.headErr, errNoRoom) {
		return 0, errNoRoom // bytes were dropped, and the parser would read on
	}
	room := w.headLimit - len(w.head)
	if room <= 0 {
		w.headErr = errHeadTooLarge
		return 0, errHeadTooLarge
	}
	// Most heads come whole with their first byte, and so need no deadline.
	if w.headTimeout > 0 {
		_ = w.SetReadDeadline(time.Now().Add(w.headTimeout))
		w.headTimeout = 0
	}
	n, err := w.Conn.Read(p[:min(len(p), room)])
	w.head, w.headErr = append(w.head, p[:n]...), err
	// The text is kept here and in the parser, and both grow by doubling.
	if c := w.client; c != nil && !c.reader.take(c.rank(), budget.Cost{Bytes: int64(4*n + fieldBytes*bytes.Count(p[:n], []byte("\n")))}) {
		w.headErr = errNoRoom
		return 0, errNoRoom
	}
	return n, err
}

// beginHead keeps the read deadline if timeout is zero.
func (w *wire) beginHead(limit int, timeout time.Duration) {
	buffered, _ := w.in.Peek(w.in.Buffered())
	w.headLimit, w.headTimeout, w.head, w.headErr = limit, timeout, append(w.head[:0], buffered...), nil
}

// headHad says whether the head just parsed came with a field, which net/http may have added or removed since.
func (w *wire) headHad(lowerCaseName string) bool {
	return bytes.Contains(bytes.ToLower(w.head[:len(w.head)-w.in.Buffered()]), []byte("\n"+lowerCaseName+":"))
}

// endHead takes the header that was parsed, or nil.
func (w *wire) endHead(header http.Header) {
	// net/http invents "Cache-Control: no-cache" beside "Pragma: no-cache".
	if header["Pragma"] != nil && !w.headHad("cache-control") {
		delete(header, "Cache-Control")
	}
	w.headLimit = 0
	if cap(w.head) > wireBufferBytes {
		w.head = nil
	}
}

// chunks reads a chunked body as it comes. net/http's reader would hold back a slow chunk until the caller's buffer is full.
// It still waits for as many bytes as it found of framing, if a chunk is that much short.
type chunks struct {
	io.ReadCloser
	from *wire
}

func (c chunks) Read(p []byte) (int, error) {
	_, _ = c.from.in.Peek(1) // the read will meet the same error
	arrived := c.from.in.Buffered()
	if arrived > wireBufferBytes/2 {
		arrived += socketOf(c.from.Conn).unread() // so that a fast transfer still moves in large pieces
	}
	return c.ReadCloser.Read(p[:min(len(p), max(arrived, 1))])
}
