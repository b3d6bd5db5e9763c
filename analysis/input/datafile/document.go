package datafile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// opensDocument matches the start of a list of records, of an indented object, or of an API's answer on one line.
var opensDocument = regexp.MustCompile(`^[\s\x{feff}]*(\[\s*\{\s*"|\{[ \t]*[\r\n]|` +
	`\{\s*"(events|entries|records|Records|results)"\s*:\s*\[|\{[^\n]*("resultType"\s*:\s*"(matrix|streams)"|"logEvents"\s*:\s*\[))`)

// The members under which Prometheus, Loki, CloudWatch, Cloud Logging and Elasticsearch put their records.
var (
	recordLists   = []string{"result", "results", "events", "logEvents", "entries", "records", "Records", "hits", "data", "logs"}
	recordHolders = []string{"data", "hits"}
)

// linesOrRecords also returns what to call when no more lines are wanted.
func linesOrRecords(text io.Reader) (lines *Lines, stop func()) {
	buffered := bufio.NewReader(text)
	head, err := buffered.Peek(sniffLength)
	if err != nil {
		// Peek has taken the error, which belongs after the text.
		buffered = bufio.NewReader(io.MultiReader(bytes.NewReader(head), failing{err}))
	}
	if !opensDocument.Match(head) {
		return NewLines(buffered), func() {}
	}
	if first, _, _ := buffered.ReadRune(); first != '\ufeff' {
		_ = buffered.UnreadRune() // cannot fail after ReadRune
	}
	d := &document{decoder: json.NewDecoder(buffered)}
	next, stop := iter.Pull(d.records)
	return &Lines{source: next, failure: func() error { return d.err }}, stop
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }

// document holds one record in memory at a time.
type document struct {
	decoder *json.Decoder
	yield   func(Line) bool
	number  int
	err     error
}

var errStopped = errors.New("no more records are wanted")

func (d *document) records(yield func(Line) bool) {
	d.yield = yield
	var err error
	for err == nil && d.decoder.More() {
		var opening json.Token
		if opening, err = d.decoder.Token(); err == nil {
			err = d.open(opening, true)
		}
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		yield(Line{Number: d.number + 1, Fault: ErrCutOff})
	case err != nil && !errors.Is(err, errStopped):
		d.err = fmt.Errorf("its JSON is damaged after record %d (%w): export it again", d.number, err)
	}
}

// open reads the rest of a list or an object. An outermost object that holds no list of records is one itself.
func (d *document) open(opening json.Token, outermost bool) error {
	if opening != json.Delim('[') && opening != json.Delim('{') {
		return nil
	}
	before, others := d.number, map[string]json.RawMessage{}
	for d.decoder.More() {
		var err error
		if opening == json.Delim('{') {
			err = d.member(others)
		} else {
			var element json.RawMessage
			if err = d.decoder.Decode(&element); err == nil {
				err = d.element(element)
			}
		}
		if err != nil {
			return err
		}
	}
	if _, err := d.decoder.Token(); err != nil || !outermost || d.number > before || len(others) == 0 {
		return err
	}
	return emit(d, others)
}

func (d *document) member(others map[string]json.RawMessage) error {
	key, err := d.decoder.Token()
	if err != nil {
		return err
	}
	name, _ := key.(string)
	if opening := d.coming(); opening == '[' && slices.Contains(recordLists, name) || opening == '{' && slices.Contains(recordHolders, name) {
		token, err := d.decoder.Token()
		if err != nil {
			return err
		}
		return d.open(token, false)
	}
	var value json.RawMessage
	err = d.decoder.Decode(&value)
	others[name] = value
	return err
}

// coming returns the first character of the value after a key.
func (d *document) coming() byte {
	d.decoder.More() // fills the buffer
	var head [64]byte
	n, _ := d.decoder.Buffered().Read(head[:])
	if value := bytes.TrimLeft(head[:n], ": \t\r\n"); len(value) > 0 {
		return value[0]
	}
	return '['
}

// element gives a record for each value of a series from Prometheus, or of a stream from Loki.
func (d *document) element(element json.RawMessage) error {
	var result struct {
		Metric, Stream map[string]string
		Values         [][]json.RawMessage
	}
	if !bytes.Contains(element, []byte(`"values"`)) || json.Unmarshal(element, &result) != nil || result.Metric == nil && result.Stream == nil {
		return emit(d, named(element))
	}
	name, _ := json.Marshal(seriesName(result.Metric)) // a string has no fault
	for _, pair := range result.Values {
		if len(pair) < 2 {
			return errors.New("a value has no time")
		}
		record := map[string]json.RawMessage{"time": pair[0], "line": pair[1]}
		if result.Metric != nil {
			record = map[string]json.RawMessage{"time": pair[0], "value": pair[1], "series": name}
		}
		if err := emit(d, record); err != nil {
			return err
		}
	}
	return nil
}

// named makes an object of a row from CloudWatch Logs Insights, which is a list of fields and values.
func named(element json.RawMessage) json.RawMessage {
	var cells []struct{ Field, Value string }
	if element[0] != '[' || json.Unmarshal(element, &cells) != nil {
		return element
	}
	row := map[string]string{}
	for _, cell := range cells {
		row[cell.Field] = cell.Value
	}
	object, _ := json.Marshal(row) // strings have no fault
	return object
}

func seriesName(labels map[string]string) string {
	var pairs []string
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		if label != "__name__" {
			pairs = append(pairs, fmt.Sprintf("%s=%q", label, labels[label]))
		}
	}
	return labels["__name__"] + "{" + strings.Join(pairs, ",") + "}"
}

func emit[Record json.RawMessage | map[string]json.RawMessage](d *document, record Record) error {
	text, err := json.Marshal(record)
	if err != nil {
		return err
	}
	d.number++
	line := Line{Number: d.number, Text: string(text)}
	if len(text) > MaxLine {
		line.Text, line.Fault = string(text[:100]), ErrTooLong
	}
	if !d.yield(line) {
		return errStopped
	}
	return nil
}
