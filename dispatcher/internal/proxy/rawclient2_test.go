package proxy

import (
	"bytes"
	"io"
	"net"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// rawClient2 is an HTTP/2 client that does only what it is told.
type rawClient2 struct {
	*http2.Framer
	t       *testing.T
	next    uint32
	replies map[uint32]*rawReply
	goAways []uint32 // their last streams
	granted map[uint32]int
	window  int // what the server lets a new stream send
	// onData is called for each DATA frame that is not empty.
	onData func(stream uint32, size int)
}

type rawReply struct {
	status       string
	size         int
	whole, reset bool
}

func newRawClient2(t *testing.T, conn net.Conn, streamWindow, window uint32) *rawClient2 {
	t.Helper()
	_, _ = io.WriteString(conn, http2.ClientPreface)
	c := &rawClient2{Framer: http2.NewFramer(conn, conn), t: t, next: 1, replies: map[uint32]*rawReply{}, granted: map[uint32]int{}}
	c.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	_ = c.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: streamWindow})
	if window > defaultWindowBytes {
		_ = c.WriteWindowUpdate(0, window-defaultWindowBytes)
	}
	return c
}

// begin leaves the stream open for a body unless the method is GET.
func (c *rawClient2) begin(method, path string) (uint32, *rawReply) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range [][2]string{{":method", method}, {":scheme", "http"}, {":authority", "shop"}, {":path", path}} {
		_ = encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: true})
	}
	id := c.next
	c.next, c.replies[id] = id+2, new(rawReply)
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: method == "GET"})
	return id, c.replies[id]
}

func (c *rawClient2) get(path string) *rawReply {
	_, reply := c.begin("GET", path)
	return reply
}

// until reads frames until the condition holds, and returns the error that ended the connection before.
func (c *rawClient2) until(holds func() bool) error {
	for !holds() {
		frame, err := c.ReadFrame()
		if err != nil {
			return err
		}
		c.handle(frame)
	}
	return nil
}

func (c *rawClient2) handle(frame http2.Frame) {
	reply := c.replies[frame.Header().StreamID]
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		if window, stated := f.Value(http2.SettingInitialWindowSize); stated {
			c.window = int(window)
			_ = c.WriteSettingsAck()
		}
	case *http2.PingFrame:
		if !f.IsAck() {
			_ = c.WritePing(true, f.Data)
		}
	case *http2.GoAwayFrame:
		c.goAways = append(c.goAways, f.LastStreamID)
	case *http2.WindowUpdateFrame:
		c.granted[f.StreamID] += int(f.Increment)
	case *http2.RSTStreamFrame:
		reply.reset = !reply.whole
	case *http2.MetaHeadersFrame:
		reply.status, reply.whole = f.PseudoValue("status"), f.StreamEnded()
	case *http2.DataFrame:
		reply.size, reply.whole = reply.size+len(f.Data()), f.StreamEnded()
		if c.onData != nil && len(f.Data()) > 0 {
			c.onData(f.StreamID, len(f.Data()))
		}
	}
}

func (c *rawClient2) allEnded() bool {
	for _, reply := range c.replies {
		if !reply.whole && !reply.reset {
			return false
		}
	}
	return true
}

func (c *rawClient2) expectWhole(size int) {
	c.t.Helper()
	err := c.until(c.allEnded)
	for id, reply := range c.replies {
		if *reply != (rawReply{status: "200", size: size, whole: true}) {
			c.t.Fatalf("stream %d got %+v, and the connection %v", id, *reply, err)
		}
	}
}

func never() bool { return false }
