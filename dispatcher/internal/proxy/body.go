package proxy

import (
	"errors"
	"io"
	"maps"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// replayBytes is how much of a request's body is kept, so that it can be sent again.
const replayBytes = 64 << 10

var errSuperseded = errors.New("a later attempt has the request's body")

// requestBody lets successive attempts read a client's body from its start.
//
// An abandoned attempt may still be blocked reading from the client. What it then gets is kept for its successor.
type requestBody struct {
	request   *http.Request
	announced http.Header // the trailers' names, copied because reading the body writes to the request's map
	arrived   bool        // it is all in memory, so reading it cannot block
	complete  atomic.Bool // it has been read to its end, and the request's trailers are set
	failed    atomic.Bool
	held      atomic.Bool // the client waits for "100 Continue"

	reading chan struct{} // a lock, held across reads from the client; taken before mu
	err     error         // how the client's body ended

	mu      sync.Mutex
	kept    []byte
	dropped bool // more was read than is kept
	settled bool // a reply has begun, so no attempt will follow
	room    lease
	attempt int
	began   time.Time // when the client was first asked for data
	moved   time.Time // when it was last asked, or last gave some
	onMove  func()
}

func newRequestBody(request *http.Request) *requestBody {
	if request.ContentLength == 0 {
		return nil
	}
	return &requestBody{request: request, announced: maps.Clone(request.Trailer), reading: make(chan struct{}, 1)}
}

// follow has onMove called whenever the upload advances, on the reader's goroutine.
func (b *requestBody) follow(onMove func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.onMove = onMove
}

// progress is zero before the first read, and for a body that came with its head. A replay is no progress.
func (b *requestBody) progress() (began, moved time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.began, b.moved
}

func (b *requestBody) move() {
	if b.arrived {
		return
	}
	b.mu.Lock()
	if b.moved = time.Now(); b.began.IsZero() {
		b.began = b.moved
	}
	onMove := b.onMove
	b.mu.Unlock()
	if onMove != nil {
		onMove()
	}
}

// rewind cuts off the current reader, and says whether another can start from the beginning.
func (b *requestBody) rewind() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.attempt++
	return !b.dropped && !b.failed.Load()
}

// reader starts from the beginning. Except for the first, it must follow a rewind that succeeded.
func (b *requestBody) reader() io.Reader {
	b.mu.Lock()
	defer b.mu.Unlock()
	return &bodyReader{body: b, attempt: b.attempt}
}

// discard reads what is left, and says whether that came to its end. It calls allow to set each read's deadline.
func (b *requestBody) discard(allow func()) bool {
	b.rewind()
	allow() // an abandoned attempt may be reading
	b.reading <- struct{}{}
	defer func() { <-b.reading }()
	buffer := borrowBuffer(nil, 0)
	defer buffer.release()
	for b.err == nil {
		allow()
		_, b.err = b.request.Body.Read(buffer.bytes())
	}
	b.complete.Store(errors.Is(b.err, io.EOF))
	return b.complete.Load()
}

type bodyReader struct {
	body    *requestBody
	attempt int
	offset  int
}

func (r *bodyReader) Read(p []byte) (int, error) {
	if n, err := r.replay(p); n > 0 || err != nil {
		return n, err
	}
	b := r.body
	b.reading <- struct{}{}
	defer func() { <-b.reading }()
	if n, err := r.replay(p); n > 0 || err != nil {
		return n, err
	}
	if b.err != nil {
		return 0, b.err
	}
	b.move()
	n, err := b.request.Body.Read(p)
	b.err = err
	b.held.Store(false)
	b.complete.Store(errors.Is(err, io.EOF))
	b.failed.Store(err != nil && !errors.Is(err, io.EOF))
	r.keep(p[:n])
	if err != nil {
		b.trimRoom(false)
	}
	b.move()
	return n, err
}

func (r *bodyReader) replay(p []byte) (int, error) {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.attempt != b.attempt {
		return 0, errSuperseded
	}
	n := copy(p, b.kept[min(r.offset, len(b.kept)):])
	r.offset += n
	return n, nil
}

func (r *bodyReader) keep(data []byte) {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	r.offset += len(data)
	if b.dropped || r.attempt == b.attempt && (b.settled || r.offset > replayBytes) {
		b.kept, b.dropped = nil, true
		return
	}
	if length := b.request.ContentLength; b.kept == nil && length > 0 && length <= replayBytes {
		b.kept = make([]byte, 0, length)
	}
	b.kept = append(b.kept, data...)
}

// mostBytes is the most memory that the body can take on its way, given what HTTP/2 lets it send ahead.
func (b *requestBody) mostBytes(window int64) int64 {
	length := b.request.ContentLength
	if b.arrived {
		return length
	}
	if length < 0 {
		length = math.MaxInt64
	}
	if b.request.ProtoMajor == 1 {
		window = 0
	}
	return uploaderBytes + min(length, replayBytes) + min(length, window)
}

// trimRoom gives back what the body can no longer come to need, now that it has ended or its reply has begun.
func (b *requestBody) trimRoom(replied bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.complete.Load() {
		b.room.shrink(int64(cap(b.kept)))
	} else if length := b.request.ContentLength; replied && (length < 0 || length > replayBytes) {
		b.room.shrink(max(b.room.held.Bytes-replayBytes, 0) + int64(cap(b.kept)))
	}
	b.settled = b.settled || replied
}

func (b *requestBody) returnRoom() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.room.end()
}

// awaited says whether the upload is waiting for the client, rather than for the upstream.
func (b *requestBody) awaited() bool { return len(b.reading) > 0 && !b.held.Load() }

// trailer may be called once the body is complete.
func (b *requestBody) trailer() http.Header {
	trailer := b.request.Trailer.Clone()
	delete(trailer, MarkHeader)
	return trailer
}
