package datafile

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"

	"github.com/itchyny/gojq"
	"github.com/tidwall/gjson"
)

// Query is a jq program, which picks the records out of JSON.
type Query struct{ code *gojq.Code }

// ParseQuery compiles a jq program.
func ParseQuery(text string) (*Query, error) {
	parsed, err := gojq.Parse(text)
	if err != nil {
		return nil, err
	}
	code, err := gojq.Compile(parsed)
	return &Query{code}, err
}

var opensJSON = regexp.MustCompile(`^\s*(\[\s*(\{\s*"|\[\s*[{"\d])|\{\s*")`)

// linesOrRecords also returns what to call when no more lines are wanted.
func linesOrRecords(ctx context.Context, text io.Reader, query *Query) (lines *Lines, stop func()) {
	buffered := bufio.NewReaderSize(text, MaxLine)
	head, err := buffered.Peek(MaxLine)
	if text = buffered; err != nil {
		// Peek has taken the error, which belongs after the text.
		text = io.MultiReader(bytes.NewReader(head), failing{err})
	}
	d := &document{decoder: json.NewDecoder(text)}
	d.decoder.UseNumber()
	read := d.stream
	switch first, rest, isJSON := firstValue(head); {
	case query != nil:
		read = func() error { return d.run(ctx, query) }
	case !isJSON, first != nil && !bytes.ContainsAny(first, "\r\n") && !holdsRecords(first, len(rest) == 0):
		return NewLines(text), func() {}
	case len(rest) > 0:
		read = d.whole
	}
	next, stop := iter.Pull(func(yield func(Line) bool) { d.each(read, yield) })
	source := func(line *Line) (ok bool) {
		*line, ok = next()
		return ok
	}
	return &Lines{source: source, failure: func() error { return d.err }}, stop
}

// firstValue is nil if the value goes on beyond the head.
func firstValue(head []byte) (first json.RawMessage, rest []byte, isJSON bool) {
	if !opensJSON.Match(head) {
		return nil, nil, false
	}
	decoder := json.NewDecoder(bytes.NewReader(head))
	if err := decoder.Decode(&first); err != nil {
		// One damaged line of JSON Lines is no reason to give up the others.
		line, _, _ := bytes.Cut(bytes.TrimSpace(head), []byte("\n"))
		return nil, nil, errors.Is(err, io.ErrUnexpectedEOF) || len(bytes.TrimSpace(line)) == 1 || line[0] == '['
	}
	return first, bytes.TrimSpace(head[decoder.InputOffset():]), true
}

func holdsRecords(value []byte, alone bool) bool {
	parsed, found := gjson.ParseBytes(value), 0
	f := finder{emit: func(string) { found++ }}
	f.inside(parsed, surroundings{})
	return parsed.IsArray() || found > 0 && !isDated(parsed) || found > 1 && alone
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }

// document turns JSON into lines, with a record in each.
type document struct {
	decoder *json.Decoder
	finder
	number  int
	stopped bool
	err     error
}

func (d *document) each(read func() error, yield func(Line) bool) {
	d.emit = func(text string) {
		d.number++
		line := Line{Number: d.number, Text: text}
		if len(text) > MaxLine {
			line.Text, line.Fault = text[:100], ErrTooLong
		}
		d.stopped = d.stopped || !yield(line)
	}
	var err error
	for err == nil && d.more() {
		err = read()
	}
	switch {
	case d.stopped || d.err != nil:
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		yield(Line{Number: d.number + 1, Fault: ErrCutOff})
	case err != nil:
		d.err = fmt.Errorf("it is not valid JSON after record %d (%w): export it again", d.number, err)
	}
}

func (d *document) more() bool { return !d.stopped && d.decoder.More() }

// whole reads the next value into memory. If it holds no records, it is one.
func (d *document) whole() error {
	var value json.RawMessage
	err := d.decoder.Decode(&value)
	if parsed := gjson.ParseBytes(value); err == nil && !d.find(parsed, surroundings{}) && parsed.IsObject() {
		d.record(parsed, surroundings{})
	}
	return err
}

// stream reads a value that may be too large to hold. Of a list of objects it has one in memory at a time.
func (d *document) stream() error {
	before := d.number
	rest, err := d.value(surroundings{}, true)
	if parsed := gjson.Parse(rest); err == nil && d.number == before && !d.inside(parsed, surroundings{}) {
		d.record(parsed, surroundings{})
	}
	return err
}

// value returns the JSON that is left once the records in its lists are taken out.
func (d *document) value(around surroundings, outermost bool) (string, error) {
	token, err := d.decoder.Token()
	if err != nil {
		return "", err
	}
	opening, isOpening := token.(json.Delim)
	if !isOpening {
		text, err := json.Marshal(token)
		return string(text), err
	}
	var rest []byte
	for d.more() {
		var part string
		if opening == '{' {
			part, err = d.member(around)
			around = around.with(gjson.Parse("{" + part + "}"))
		} else {
			part, err = d.element(around, outermost)
		}
		if err != nil {
			return "", err
		}
		if part != "" && len(rest) > 0 {
			rest = append(rest, ',')
		}
		rest = append(rest, part...)
	}
	closing, err := d.decoder.Token()
	return fmt.Sprintf("%v%s%v", opening, rest, closing), err
}

func (d *document) member(around surroundings) (string, error) {
	key, err := d.decoder.Token()
	if err != nil {
		return "", err
	}
	value, err := d.value(around, false)
	return quote(fmt.Sprint(key)) + ":" + value, err
}

func (d *document) element(around surroundings, outermost bool) (string, error) {
	var value json.RawMessage
	if err := d.decoder.Decode(&value); err != nil {
		return "", err
	}
	switch parsed := gjson.ParseBytes(value); {
	case !parsed.IsObject() && !isPairs(parsed):
	case d.find(parsed, around):
		return "", nil
	case outermost:
		d.record(parsed, around)
		return "", nil
	}
	return string(value), nil
}

// run takes a result that is a string or a number for a line of text.
func (d *document) run(ctx context.Context, query *Query) error {
	var input any
	if err := d.decoder.Decode(&input); err != nil {
		return err
	}
	for results := query.code.RunWithContext(ctx, input); !d.stopped; {
		result, more := results.Next()
		if !more {
			break
		}
		if err, failed := result.(error); failed {
			d.err = fmt.Errorf("--jq fails with %.200q", err.Error())
			return d.err
		}
		text, _ := gojq.Marshal(result) // a result always has a form in JSON
		switch parsed := gjson.ParseBytes(text); {
		case parsed.Type == gjson.Null, d.find(parsed, surroundings{}):
		case parsed.IsArray() && d.rows(gjson.Parse("["+parsed.Raw+"]"), gjson.Result{}, surroundings{}):
		case parsed.IsArray():
			for _, element := range parsed.Array() {
				d.emit(element.String())
			}
		default:
			d.emit(parsed.String())
		}
	}
	return nil
}
