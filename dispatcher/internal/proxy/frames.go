package proxy

import (
	"encoding/binary"

	"golang.org/x/net/http2"
)

const (
	frameHeadBytes = 9
	settingBytes   = 6
	// frameBytes is the largest frame that every peer takes, and the largest that we take.
	frameBytes = 16 << 10
	// defaultWindowBytes is every window's size until a setting changes it.
	defaultWindowBytes = 1<<16 - 1
	maxStreamID        = 1<<31 - 1
)

// frame is an HTTP/2 frame's head: RFC 9113, section 4.1.
type frame struct {
	length int
	kind   http2.FrameType
	flags  http2.Flags
	stream uint32
}

func parseFrame(head []byte) frame {
	return frame{
		length: int(binary.BigEndian.Uint32(head) >> 8), kind: http2.FrameType(head[3]), flags: http2.Flags(head[4]),
		stream: binary.BigEndian.Uint32(head[5:]) & maxStreamID,
	}
}

func (f frame) endsStream() bool {
	return (f.kind == http2.FrameData || f.kind == http2.FrameHeaders) && f.flags.Has(http2.FlagDataEndStream)
}

// recordBytes is the size of the records in the payload, for the kinds whose payload we read.
func (f frame) recordBytes() int {
	switch f.kind {
	case http2.FrameWindowUpdate:
		return 4
	case http2.FrameSettings:
		return settingBytes
	case http2.FramePing:
		return 8
	default:
		return 0
	}
}

// appendFrame takes a payload of 32-bit words, as all the frames have that we make ourselves.
func appendFrame(to []byte, kind http2.FrameType, stream uint32, words ...uint32) []byte {
	to = binary.BigEndian.AppendUint32(append(to, 0, 0, byte(4*len(words)), byte(kind), 0), stream)
	for _, word := range words {
		to = binary.BigEndian.AppendUint32(to, word)
	}
	return to
}

func parseSetting(record []byte) http2.Setting {
	return http2.Setting{ID: http2.SettingID(binary.BigEndian.Uint16(record)), Val: binary.BigEndian.Uint32(record[2:])}
}

// capSetting lowers a setting in the SETTINGS frame with which data begins.
func capSetting(data []byte, most http2.Setting) {
	if len(data) < frameHeadBytes || parseFrame(data).kind != http2.FrameSettings {
		return
	}
	records := data[frameHeadBytes:min(len(data), frameHeadBytes+parseFrame(data).length)]
	for ; len(records) >= settingBytes; records = records[settingBytes:] {
		if setting := parseSetting(records); setting.ID == most.ID {
			binary.BigEndian.PutUint32(records[2:], min(setting.Val, most.Val))
		}
	}
}

// scanner follows the frames in one direction of a connection, however its bytes are cut. It checks nothing: net/http does.
type scanner struct {
	frame   frame
	left    int // of the payload
	part    [frameHeadBytes]byte
	have    int  // of part, which is a head or a record
	inBlock bool // a header block is open, and no other frame may come
}

// between says that a frame of ours could go here.
func (s *scanner) between() bool { return s.left == 0 && s.have == 0 && !s.inBlock }

// step uses bytes up to the end of a head, a record or a payload. It returns the head or the record that they complete, if any.
func (s *scanner) step(data []byte) (used int, head bool, record []byte) {
	size := frameHeadBytes
	if s.left > 0 {
		if size = s.frame.recordBytes(); size == 0 || s.have+s.left < size {
			used = min(len(data), s.left)
			s.left -= used
			return used, false, nil
		}
	}
	inPayload := s.left > 0
	used = copy(s.part[s.have:size], data)
	if inPayload {
		s.left -= used
	}
	if s.have += used; s.have < size {
		return used, false, nil
	}
	s.have = 0
	if inPayload {
		return used, false, s.part[:size]
	}
	s.frame = parseFrame(s.part[:])
	s.left = s.frame.length
	if s.frame.kind == http2.FrameHeaders || s.frame.kind == http2.FrameContinuation {
		s.inBlock = !s.frame.flags.Has(http2.FlagHeadersEndHeaders)
	}
	return used, true, nil
}
