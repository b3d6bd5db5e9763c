package proxy

import (
	"bytes"
	"fmt"
	"io"
	"reflect"
	"testing"

	"golang.org/x/net/http2"
)

// scanned lists the heads and the records in a stream of bytes that comes in pieces of some size.
func scanned(data []byte, piece int) (found []string) {
	var s scanner
	for len(data) > 0 {
		used, head, record := s.step(data[:min(piece, len(data))])
		if data = data[used:]; head {
			found = append(found, fmt.Sprint(s.frame))
		} else if record != nil {
			found = append(found, fmt.Sprintf("%x", record))
		}
	}
	return found
}

func FuzzScanner(f *testing.F) {
	var frames bytes.Buffer
	framer := http2.NewFramer(&frames, nil)
	_ = framer.WriteSettings(http2.Setting{ID: 4, Val: 9}, http2.Setting{ID: 5, Val: 1 << 20})
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte("ab")})
	_ = framer.WriteContinuation(1, true, []byte("cd"))
	_ = framer.WriteData(1, true, nil)
	_ = framer.WriteWindowUpdate(1, 7)
	_ = framer.WriteRawFrame(http2.FrameSettings, 0, 0, []byte("seven b"))
	_ = framer.WritePing(true, [8]byte{1})
	for piece := range uint8(12) {
		f.Add(frames.Bytes(), piece)
	}
	f.Fuzz(func(t *testing.T, data []byte, piece uint8) {
		var want []string
		for in := bytes.NewReader(data); ; {
			head, err := http2.ReadFrameHeader(in)
			if err != nil {
				break
			}
			theirs := frame{int(head.Length), head.Type, head.Flags, head.StreamID}
			want = append(want, fmt.Sprint(theirs))
			payload, _ := io.ReadAll(io.LimitReader(in, int64(head.Length)))
			for size := theirs.recordBytes(); size > 0 && len(payload) >= size; payload = payload[size:] {
				want = append(want, fmt.Sprintf("%x", payload[:size]))
			}
		}
		if got := scanned(data, int(piece)+1); !reflect.DeepEqual(got, want) {
			t.Errorf("found %v, want %v", got, want)
		}
	})
}
