package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"time"
)

type kind string

const (
	small        kind = "small"
	download     kind = "download"
	upload       kind = "upload"
	slowDownload kind = "slow download"
	slowUpload   kind = "slow upload"
	events       kind = "event stream"
	webSocket    kind = "WebSocket"
	unaryCall    kind = "gRPC call"
	streamCall   kind = "gRPC stream"
)

// mix has each kind as often as it is to be drawn.
var mix = []kind{small, small, small, small, small, download, download, upload, upload, unaryCall, unaryCall, slowDownload, slowUpload, events, webSocket, streamCall}

// job is all that a request is to do. It follows from the ID in the path, so both ends know every byte that should come.
type job struct {
	id     uint64
	kind   kind
	method string
	// Each direction has the same number of pieces, of its own size.
	pieces, upBytes, downBytes int
	// The pauses come before each piece.
	clientPause, appPause time.Duration
	statesLength          bool
	// cancelAfter is zero for a client that stays.
	cancelAfter      time.Duration
	dispatcher, pool int
	http2            bool
}

func jobOf(id uint64) job {
	random := rand.New(rand.NewPCG(id, 0))
	// Sizes spread evenly over the powers of two, so that they fall on both sides of every buffer's.
	upTo := func(bits int) int { return 1 + random.IntN(1<<random.IntN(bits+1)) }
	j := job{
		id: id, kind: mix[random.IntN(len(mix))], method: http.MethodGet, pieces: 1, downBytes: upTo(12),
		appPause: between(random, 0, 50*time.Millisecond), statesLength: random.IntN(2) == 0,
		dispatcher: random.IntN(2), pool: random.IntN(poolCount), http2: random.IntN(2) == 0,
	}
	longPause := between(random, 50*time.Millisecond, 400*time.Millisecond)
	switch j.kind {
	case small:
		j.method = []string{http.MethodGet, http.MethodPost, http.MethodDelete}[random.IntN(3)]
	case download:
		j.pieces, j.downBytes = 4, upTo(20)
	case upload:
		j.method, j.pieces, j.upBytes = []string{http.MethodPost, http.MethodPut}[random.IntN(2)], 4, upTo(19)
	case slowDownload:
		j.pieces, j.downBytes, j.clientPause = 6, 1<<17+upTo(19), longPause
	case slowUpload:
		j.method, j.pieces, j.upBytes, j.clientPause = http.MethodPost, 6, upTo(16), longPause
	case events:
		j.pieces, j.appPause, j.statesLength = 6, longPause, false
	case webSocket:
		j.pieces, j.upBytes, j.appPause, j.http2 = 6, upTo(14), longPause, false
	case unaryCall:
		j.method, j.upBytes, j.http2, j.statesLength = http.MethodPost, upTo(18), true, false
	case streamCall:
		j.method, j.pieces, j.upBytes, j.appPause, j.http2, j.statesLength = http.MethodPost, 6, upTo(14), longPause, true, false
	}
	if random.IntN(10) == 0 {
		j.cancelAfter = between(random, 1, time.Duration(j.pieces)*(j.appPause+j.clientPause+time.Millisecond))
	}
	return j
}

func (j job) isGRPC() bool { return j.kind == unaryCall || j.kind == streamCall }

// duplex jobs send each piece only when the one before has been answered.
func (j job) duplex() bool { return j.kind == webSocket || j.kind == streamCall }

func (j job) String() string {
	return fmt.Sprintf("%d (%s, %s, HTTP/2 %v, TLS %v, %d pieces of %d bytes up and %d down)",
		j.id, j.kind, j.method, j.http2, j.dispatcher == 1, j.pieces, j.upBytes, j.downBytes)
}

// content is one direction of a job. No two are alike, so a byte that belongs to another request shows.
type content struct {
	source *rand.ChaCha8
	size   int
	framed bool
}

func (j job) up() *content   { return j.content(0, j.upBytes) }
func (j job) down() *content { return j.content(1, j.downBytes) }

func (j job) content(direction byte, size int) *content {
	seed := [32]byte{31: direction}
	binary.BigEndian.PutUint64(seed[:], j.id)
	return &content{source: rand.NewChaCha8(seed), size: size, framed: j.isGRPC()}
}

func (c *content) next() []byte {
	piece := make([]byte, c.size)
	_, _ = c.source.Read(piece) // it never fails
	if c.framed {
		return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(c.size)), piece...)
	}
	return piece
}

// errWrong marks what no disturbance excuses.
var errWrong = errors.New("wrong")

// expect reads the next piece. A transfer may break, but what came before must be right, and it must not end as if it were whole.
func (c *content) expect(from io.Reader) error {
	want := c.next()
	got, err := readUpTo(from, len(want))
	switch {
	case !bytes.HasPrefix(want, got):
		return fmt.Errorf("%w bytes", errWrong)
	case len(got) == len(want):
		return nil
	case err == nil:
		return fmt.Errorf("%w: a short body passed for whole", errWrong)
	}
	return err
}

func expectEnd(from io.Reader) error {
	extra, err := readUpTo(from, 1)
	if len(extra) > 0 {
		return fmt.Errorf("%w: bytes after the end", errWrong)
	}
	return err
}

// readUpTo has no error at a clean end, where io.ReadFull would give that of a broken one.
func readUpTo(from io.Reader, size int) ([]byte, error) {
	got := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	_, err := got.ReadFrom(io.LimitReader(from, int64(size)))
	return got.Bytes(), err
}
