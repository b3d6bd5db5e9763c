package accesslog

import (
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// maxEnvelopes allows for Fluent Bit's record inside CloudWatch's, inside an export.
const maxEnvelopes = 3

// payloads are the names under which Fluent Bit, Loki, CloudWatch, GKE, Filebeat, Splunk and OpenTelemetry keep a server's line.
var payloads = column.Names(strings.Fields(`log line textpayload message eventoriginal raw body bodystringvalue msg content logline`))

// collected returns the lines inside a collector's records, or nil if the coming lines are not such records.
func (r *reading) collected(lines *datafile.Lines, formats []format, depth int) *datafile.Lines {
	if depth == 0 {
		return nil
	}
	sample := lines.Peek(datafile.SampleLines)
	for _, open := range r.openers(sample) {
		inner := withoutRuntime(open(datafile.LinesOf(sample)))
		if b := r.vote(formats, inner.Peek(datafile.SampleLines)); len(b.requests) > 0 && !b.bare || r.collected(inner, formats, depth-1) != nil {
			return withoutRuntime(open(lines))
		}
	}
	return nil
}

// opener takes the payload out of each record.
type opener func(records *datafile.Lines) *datafile.Lines

// openers has one for each key or column that may be the payload.
func (r *reading) openers(sample []datafile.Line) (openers []opener) {
	objects := slices.DeleteFunc(slices.Clone(sample), func(line datafile.Line) bool { return !isKeyed(datafile.JSON, line.Text) })
	if 2*len(objects) < len(sample) || len(objects) == 0 {
		if r.source.Skipped == 0 && datafile.FindTable(datafile.LinesOf(sample), hasPayload) != nil {
			return []opener{openTable}
		}
		return nil
	}
	keyed, rows := datafile.NewKeyed(datafile.JSON, objects)
	// A collector that has parsed the line may have added to it.
	if !r.hasLayout() && (r.named(keyed.Header) == requestParts || r.chosenIn(keyed.Header)) {
		return nil
	}
	times, _ := column.Set{Header: keyed.Header, Rows: rows}.PickTimes("")
	for _, payload := range payloads.In(keyed.Header) {
		openers = append(openers, func(records *datafile.Lines) *datafile.Lines {
			keyed.Only(payload.Index, times.Index)
			return records.Through(func(line *datafile.Line) (ok bool) {
				*line, ok = records.Next()
				if cells, valid := keyed.Cells(*line); valid && line.Fault == nil && cells[payload.Index] != "" {
					*line = inside(*line, cells, payload, times)
				}
				return ok
			})
		})
	}
	return openers
}

// chosenIn reports whether the user has named one of these columns.
func (o Options) chosenIn(header []string) bool {
	return slices.ContainsFunc([]string{o.DurationColumn, o.SizeColumn, o.URLColumn}, func(chosen string) bool {
		return column.Names{}.Or(chosen).AnyIn(header)
	})
}

func hasPayload(header []string) bool { return len(header) > 1 && payloads.AnyIn(header) }

// openTable is for the CSV that Grafana's and CloudWatch's consoles export.
func openTable(records *datafile.Lines) *datafile.Lines {
	table := datafile.FindTable(records, hasPayload)
	payload := payloads.In(table.Header)[0]
	times, _ := column.Of(table).PickTimes("")
	return records.Through(func(line *datafile.Line) bool {
		row, ok := table.Next()
		if *line = row.Line; ok && row.Fault == nil {
			*line = inside(row.Line, row.Cells, payload, times)
		}
		return ok
	})
}

// inside is a whole line, since its record is whole.
func inside(record datafile.Line, cells []string, payload, times column.Match) datafile.Line {
	record.Text, record.Unended = cells[payload.Index], false
	if times.Found() {
		record.Stamp = cells[times.Index]
	}
	return record
}
