package proxy

import (
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/net/http2"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

var (
	errPastWindow = errors.New("the client sent more than its window")
	errNoRoom     = errors.New("the memory budget has no room for the request's header")
)

// flows is a session's account of its streams, their windows and the memory that they take.
type flows struct {
	streams    map[uint32]flow
	lastStream uint32
	idleSince  time.Time // when the last stream ended

	// A stream may send firstWindow ahead of its reader. Once that reads, and if there is room, it may send fullWindow.
	firstWindow, fullWindow int64
	// What the client lets us send: on a new stream, and on all of them together.
	streamCredit, credit int64
	dataSent             int64

	// room is for net/http's buffers, each of which stays as large as the largest frame or header block so far.
	room                         lease
	block, largestIn, largestOut int
}

// flow is one stream.
type flow struct {
	credit  int64 // what we may still send
	granted int64 // what the client may
	wide    bool
	replied bool
	starved int // looks in a row that found it without credit
}

var streamCost = budget.Cost{Bytes: readerBytes}

func newFlows(limits Limits) flows {
	return flows{
		streams: map[uint32]flow{}, firstWindow: limits.uploadWindow(), fullWindow: limits.fullUploadWindow(),
		streamCredit: defaultWindowBytes, credit: defaultWindowBytes, room: lease{from: limits.Budget},
	}
}

func (f *flows) widening() budget.Cost { return budget.Spare(f.fullWindow - f.firstWindow) }

func (s *session) gotFrame(in frame) error {
	size := min(in.length, frameBytes)
	switch in.kind {
	case http2.FrameHeaders:
		s.block = size
		if in.stream > s.lastStream && s.stage < dismissed {
			s.lastStream = in.stream
			// A client need not have seen our settings yet.
			s.streams[in.stream] = flow{credit: s.streamCredit, granted: max(s.firstWindow, defaultWindowBytes)}
			s.room.from.Charge(streamCost)
		}
	case http2.FrameContinuation:
		// A block can be left unfinished, with no request for us to refuse. Its fields take more than their text.
		if s.block += 2 * size; s.block > s.largestIn {
			if !s.room.take(max(s.client.rank(), budget.Connection), budget.Cost{Bytes: int64(s.block - s.largestIn)}) {
				return errNoRoom
			}
			s.largestIn = s.block
		}
	case http2.FrameRSTStream:
		s.endStream(in.stream)
	case http2.FrameData:
		if stream, open := s.streams[in.stream]; open {
			// net/http would allow the full window.
			if stream.granted -= int64(in.length); stream.granted < 0 {
				return errPastWindow
			}
			s.streams[in.stream] = stream
		}
	default:
	}
	s.grow(&s.largestIn, size)
	return nil
}

func (f *flows) grow(largest *int, size int) {
	if size > *largest {
		f.room.charge(budget.Cost{Bytes: int64(size - *largest)})
		*largest = size
	}
}

// gotCredit takes a WINDOW_UPDATE's payload, or one setting.
func (s *session) gotCredit(in frame, record []byte) {
	if in.kind == http2.FrameSettings {
		if setting := parseSetting(record); setting.ID == http2.SettingInitialWindowSize {
			for id := range s.streams {
				s.addCredit(id, int64(setting.Val)-s.streamCredit)
			}
			s.streamCredit = int64(setting.Val)
		}
		return
	}
	if more := increment(record); in.stream == 0 {
		s.credit += more
	} else {
		s.addCredit(in.stream, more)
	}
}

func increment(record []byte) int64 { return int64(binary.BigEndian.Uint32(record) & maxStreamID) }

func (f *flows) addCredit(id uint32, more int64) {
	if stream, open := f.streams[id]; open {
		stream.credit, stream.starved = stream.credit+more, 0
		f.streams[id] = stream
	}
}

func (s *session) sentFrame(out frame) {
	s.grow(&s.largestOut, out.length)
	if out.kind == http2.FrameData {
		s.credit -= int64(out.length)
		s.dataSent += int64(out.length)
	}
	switch {
	case out.endsStream(), out.kind == http2.FrameRSTStream:
		s.endStream(out.stream)
	case out.kind == http2.FrameData:
		s.addCredit(out.stream, -int64(out.length))
	case out.kind == http2.FrameHeaders:
		if stream, open := s.streams[out.stream]; open {
			stream.replied = true
			s.streams[out.stream] = stream
		}
	case out.kind == http2.FrameGoAway:
		s.stage = dismissed
	}
}

// sentCredit follows a WINDOW_UPDATE of net/http's, which shows that an upload is being read.
func (s *session) sentCredit(id uint32, record []byte) {
	stream, open := s.streams[id]
	if !open {
		return
	}
	stream.granted += increment(record)
	if cost := s.widening(); !stream.wide && s.room.from.Take(budget.Bulk, cost) {
		stream.wide, stream.granted = true, stream.granted+cost.Bytes
		s.toClient = appendFrame(s.toClient, http2.FrameWindowUpdate, id, uint32(cost.Bytes))
	}
	s.streams[id] = stream
}

func (f *flows) endStream(id uint32) {
	stream, open := f.streams[id]
	if !open {
		return
	}
	delete(f.streams, id)
	f.room.from.Return(streamCost)
	if stream.wide {
		f.room.from.Return(f.widening())
	}
	if len(f.streams) == 0 {
		f.idleSince = time.Now()
	}
}

func (f *flows) endStreams() {
	for id := range f.streams {
		f.endStream(id)
	}
	f.room.end()
}

func (s *session) openStreams() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.streams)
}

// look resets the streams to which the client has long given no credit. While the connection is backed up, it may not
// have seen their data yet. It returns the bytes of replies sent so far, and what replies are waiting for.
func (s *session) look(backedUp bool) (sent int64, forConnection, forStream bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, stream := range s.streams {
		if stream.credit > 0 || !stream.replied {
			continue
		}
		forStream = true
		if !backedUp {
			stream.starved++
		}
		if s.streams[id] = stream; stream.starved > looksPerTimeout {
			reset := appendFrame(nil, http2.FrameRSTStream, id, uint32(http2.ErrCodeCancel))
			s.tellServer(reset)
			s.tellClient(reset)
			s.endStream(id)
		}
	}
	return s.dataSent, len(s.streams) > 0 && s.credit <= 0, forStream
}
