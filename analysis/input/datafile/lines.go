package datafile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// MaxLine is the longest line that is read, in bytes.
const MaxLine = 256 << 10

const (
	blockSize = 64 << 10
	// maxAhead bounds the bytes that Peek holds.
	maxAhead = 8 << 20
)

// The faults of a single line. The lines after it can still be read.
var (
	ErrTooLong = fmt.Errorf("the line is over %d KiB", MaxLine>>10)
	ErrCutOff  = errors.New("the line is cut off")
)

// Line is a line that is not blank.
type Line struct {
	// Number counts from 1.
	Number int
	// Text has no line ending. It shares memory with its neighbours: clone what you keep.
	Text string
	// Fault is nil, [ErrTooLong], or [ErrCutOff] where a compressed file ends early. Text is then only the start.
	Fault error
	// Unended says that the file ends without a line ending, so the line may be incomplete.
	Unended bool
	// Stamp is the time that a collector wrote on the line, if one did.
	Stamp string
	// Container is the POD/CONTAINER that kubectl wrote before the line, if it did.
	Container string
}

// Lines splits UTF-8 text at LF, CRLF or a lone CR, in bounded memory.
type Lines struct {
	reader io.Reader
	buffer []byte
	// block is the unread text. It has no CR if plain is true.
	block   string
	plain   bool
	afterCR bool
	number  int
	ahead   []Line
	scratch Line
	err     error
	// source, if set, stands in for the reader, and failure for its error.
	source  func(*Line) bool
	failure func() error
}

// NewLines reads text that needs no decoding.
func NewLines(r io.Reader) *Lines { return &Lines{reader: r, buffer: make([]byte, blockSize)} }

// Through returns the lines that next makes of these.
func (l *Lines) Through(next func(*Line) bool) *Lines { return &Lines{source: next, failure: l.Err} }

// LinesOf returns lines that have been read already, such as a sample.
func LinesOf(lines []Line) *Lines { return &Lines{ahead: slices.Clip(lines), err: io.EOF} }

// Next returns the next line. After it reports false, see Err.
func (l *Lines) Next() (Line, bool) {
	if !l.Scan(&l.scratch) {
		return Line{}, false
	}
	return l.scratch, true
}

// Scan is like Next, but spares the copies of a line that would take a seventh of a log's time.
func (l *Lines) Scan(line *Line) bool {
	if len(l.ahead) == 0 {
		return l.read(line)
	}
	*line = l.ahead[0]
	if l.ahead = l.ahead[1:]; len(l.ahead) == 0 {
		l.ahead = nil
	}
	return true
}

// Peek returns up to n coming lines, and leaves them to be read.
func (l *Lines) Peek(n int) []Line {
	for held := 0; len(l.ahead) < n && held < maxAhead; {
		if !l.read(&l.scratch) {
			break
		}
		line := l.scratch
		line.Text, line.Stamp, line.Container = strings.Clone(line.Text), strings.Clone(line.Stamp), strings.Clone(line.Container)
		l.ahead, held = append(l.ahead, line), held+len(line.Text)
	}
	return l.ahead[:min(n, len(l.ahead))]
}

// Err is the error that ended the reading, if it was not the end of the file.
func (l *Lines) Err() error {
	if l.failure != nil {
		return l.failure()
	}
	if errors.Is(l.err, io.EOF) {
		return nil
	}
	return l.err
}

func (l *Lines) read(line *Line) bool {
	if l.source != nil {
		return l.source(line)
	}
	for l.block != "" || l.err == nil || errors.Is(l.err, io.ErrUnexpectedEOF) {
		l.cut(line)
		// Joined files have marks in the middle, and a log truncated under its writer starts with zeros.
		if line.Text != "" && (line.Text[0] == 0 || line.Text[0] == 0xef) {
			line.Text = strings.TrimLeft(line.Text, "\x00\ufeff")
		}
		if line.Fault != nil || !isBlank(line.Text) {
			return true
		}
	}
	return false
}

// isBlank also takes the end-of-file character of DOS for nothing.
func isBlank(text string) bool {
	return text == "" || text[0] <= ' ' && strings.Trim(text, " \t\f\x1a") == ""
}

func (l *Lines) cut(line *Line) {
	l.number++
	*line = Line{Number: l.number}
	var start strings.Builder
	for {
		part, ended := l.cutBlock()
		switch {
		case ended && start.Len() == 0 && line.Fault == nil:
			line.Text = part
			return
		case line.Fault != nil:
		case start.Len()+len(part) > MaxLine:
			line.Text, line.Fault = strings.Clone(start.String()[:100]), ErrTooLong
			start.Reset()
		default:
			start.WriteString(part)
		}
		if ended || !l.fill() {
			line.Text, line.Unended = line.Text+start.String(), !ended
			if !ended && errors.Is(l.err, io.ErrUnexpectedEOF) {
				line.Fault, l.err = ErrCutOff, io.EOF
			}
			return
		}
	}
}

// cutBlock takes the block up to the end of the line, or all of it.
func (l *Lines) cutBlock() (part string, ended bool) {
	if l.afterCR && l.block != "" {
		l.block, l.afterCR = strings.TrimPrefix(l.block, "\n"), false
	}
	end := strings.IndexByte(l.block, '\n')
	if end < 0 {
		end = len(l.block)
	}
	if !l.plain {
		if cr := strings.IndexByte(l.block[:end], '\r'); cr >= 0 {
			end, l.afterCR = cr, true
		}
	}
	part, ended = l.block[:end], end < len(l.block)
	l.block = l.block[min(end+1, len(l.block)):]
	return part, ended
}

func (l *Lines) fill() bool {
	for l.block == "" && l.err == nil {
		var n int
		n, l.err = l.reader.Read(l.buffer)
		l.block = string(l.buffer[:n])
	}
	l.plain = !strings.Contains(l.block, "\r")
	return l.block != ""
}
