// Package datafile reads text files as people have them: compressed, in UTF-8 or
// UTF-16, with any line ending, separator, decimal mark and spelling of a time.
//
// Where a file can be read in two ways that give different figures, it says so and does not guess.
package datafile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// File is an open text file.
type File struct {
	*Lines
	// Name is the path, or "standard input".
	Name   string
	closer io.Closer
	source *counter
	size   int64
	stop   func()
}

// Open opens a path, or stdin for [Stdin]. Its errors name the file.
// A JSON document is read as JSON Lines, with one of its records in each.
func Open(path string, stdin io.Reader) (*File, error) {
	return OpenWith(context.Background(), path, stdin, nil)
}

// OpenWith is [Open], with the results of a query for the lines, if there is one.
func OpenWith(ctx context.Context, path string, stdin io.Reader, query *Query) (*File, error) {
	f := &File{Name: "standard input", closer: io.NopCloser(nil), source: &counter{reader: stdin}, stop: func() {}}
	if path != Stdin {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		f.Name, f.closer, f.source.reader = path, file, file
		if info, err := file.Stat(); err == nil && info.IsDir() {
			file.Close()
			return nil, fmt.Errorf("%s is a folder: name the files in it", path)
		} else if err == nil {
			f.size = info.Size()
		}
	}
	text, err := Decode(f.source)
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	f.Lines, f.stop = linesOrRecords(ctx, text, query)
	return f, nil
}

// Close leaves standard input open.
func (f *File) Close() error {
	f.stop()
	return f.closer.Close()
}

// Share is how much of the file has been read, from 0 to 1. It is 0 for a stream.
func (f *File) Share() float64 {
	if f.size == 0 {
		return 0
	}
	return min(float64(f.source.bytes)/float64(f.size), 1)
}

type counter struct {
	reader io.Reader
	bytes  int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	c.bytes += int64(n)
	return n, err
}

// sniffLength reaches the mark of a tar archive.
const sniffLength = 512

// Decode undoes gzip or bzip2, and turns text with a byte-order mark into UTF-8 without one.
func Decode(r io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(sniffLength)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch r, err = buffered, refuseBinary(head); {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, fmt.Errorf("its gzip header is damaged (%w): copy the file again", err)
		}
	case len(head) > 10 && string(head[:3]) == "BZh" && string(head[4:10]) == "1AY&SY":
		r = bzip2.NewReader(buffered)
	}
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop)), err
}

func refuseBinary(head []byte) error {
	for _, kind := range []struct {
		at            int
		mark, problem string
	}{
		{0, "PK\x03\x04", "it is a zip archive or a workbook: unpack it, or save the sheet as CSV"},
		{0, "\xd0\xcf\x11\xe0", "it is a workbook: save the sheet as CSV"},
		{0, "\x28\xb5\x2f\xfd", "it is compressed with zstd: pipe it through `zstd -dc`, and give - as the file"},
		{0, "\xfd7zXZ", "it is compressed with xz: pipe it through `xz -dc`, and give - as the file"},
		{0, "PAR1", "it is a Parquet file: export it as CSV"},
		{257, "ustar", "it is a tar archive: pipe it through `tar -xO`, and give - as the file"},
	} {
		if len(head) > kind.at && bytes.HasPrefix(head[kind.at:], []byte(kind.mark)) {
			return errors.New(kind.problem)
		}
	}
	return nil
}
