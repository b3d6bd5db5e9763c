package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
)

const wireBufferBytes = 4 << 10

var errHeadTooLarge = errors.New("the header is too large")

// wire is a buffered HTTP/1.1 connection that bounds the size of a message's head.
type wire struct {
	net.Conn
	in     *bufio.Reader
	sink   io.Writer
	unsent *bufio.Writer // borrowed only while there is something to send

	headLimit int    // zero outside a head
	head      []byte // what has been read since the head began
	headErr   error  // why reading the head stopped; the parser reports only that it was cut short
}

func newWire(conn net.Conn) *wire {
	w := &wire{Conn: conn, sink: conn}
	w.in = bufio.NewReaderSize(w, wireBufferBytes)
	return w
}

var writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, wireBufferBytes) }}

// out buffers what is written to it until send.
func (w *wire) out() *bufio.Writer {
	if w.unsent == nil {
		w.unsent, _ = writers.Get().(*bufio.Writer)
		w.unsent.Reset(w.sink)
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

func (w *wire) Read(p []byte) (int, error) {
	if w.headLimit == 0 {
		return w.Conn.Read(p)
	}
	room := w.headLimit - len(w.head)
	if room <= 0 {
		w.headErr = errHeadTooLarge
		return 0, errHeadTooLarge
	}
	n, err := w.Conn.Read(p[:min(len(p), room)])
	w.head, w.headErr = append(w.head, p[:n]...), err
	return n, err
}

func (w *wire) beginHead(limit int) {
	buffered, _ := w.in.Peek(w.in.Buffered())
	w.headLimit, w.head, w.headErr = limit, append(w.head[:0], buffered...), nil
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

func closeWrite(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // a connection that has failed is as closed as we need
	}
}
