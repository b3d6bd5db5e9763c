package datafile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// finder finds the records in JSON by where its times are: in the objects of a list, in rows such as [time, value],
// or in a list of their own beside lists of values. It writes each as an object on one line.
type finder struct{ emit func(record string) }

// surroundings are what the objects round a record say of it.
type surroundings struct {
	// name is that of a series, and resource OpenTelemetry's account of the service.
	name, resource string
}

// nameKeys are parts of the keys that name a series, the most telling first.
var nameKeys = []string{"expr", "query", "metric", "label", "target", "name", "title"}

func (s surroundings) with(object gjson.Result) surroundings {
	if resource := object.Get("resource"); resource.Get("attributes").IsArray() {
		s.resource = compact(resource)
	}
	if metric := object.Get("metric"); metric.IsObject() {
		s.name = seriesName(metric.Map())
		return s
	}
	best := len(nameKeys)
	visitMembers("", object, func(string) bool { return true }, func(key, value string) {
		rank := slices.IndexFunc(nameKeys, func(part string) bool { return strings.Contains(strings.ToLower(key), part) })
		if rank >= 0 && rank < best && strings.ContainsFunc(value, func(r rune) bool { return r > '9' }) && value != null {
			best, s.name = rank, value
		}
	})
	return s
}

// seriesName writes a set of labels as Prometheus does.
func seriesName(labels map[string]gjson.Result) string {
	var pairs []string
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		if label != "__name__" {
			pairs = append(pairs, fmt.Sprintf("%s=%q", label, labels[label].String()))
		}
	}
	return labels["__name__"].Str + "{" + strings.Join(pairs, ",") + "}"
}

// find reports whether a value is a record or holds any.
func (f finder) find(value gjson.Result, around surroundings) bool {
	if isPairs(value) {
		members := map[string]json.RawMessage{}
		visitPairs(value, func(key string, value gjson.Result) { members[key] = json.RawMessage(cmp.Or(value.Raw, null)) })
		object, _ := json.Marshal(members) // the values are JSON already
		value = gjson.ParseBytes(object)
	}
	if !isDated(value) {
		return f.inside(value, around)
	}
	if !f.table(value, around) {
		f.record(value, around)
	}
	return true
}

func (f finder) inside(value gjson.Result, around surroundings) (found bool) {
	if value.Type != gjson.JSON {
		return false
	}
	if f.table(value, around) {
		return true
	}
	if value.IsObject() {
		around = around.with(value)
	}
	value.ForEach(func(_, part gjson.Result) bool {
		// Only a list has records: an object in an object is a part of it.
		found = value.IsArray() && f.find(part, around) || value.IsObject() && f.inside(part, around) || found
		return true
	})
	return found
}

func (f finder) record(object gjson.Result, around surroundings) {
	text := compact(object)
	if around.resource != "" && len(text) > len("{}") && text[0] == '{' {
		text = `{"resource":` + around.resource + "," + text[1:]
	}
	f.emit(text)
}

// table looks for times in the lists that a value holds itself.
func (f finder) table(value gjson.Result, around surroundings) (found bool) {
	var names []string
	var lists []gjson.Result
	value.ForEach(func(name, list gjson.Result) bool {
		if list.IsArray() {
			names, lists = append(names, name.Str), append(lists, list)
		}
		// Beside a list of times, the lists of values may be in a list of their own.
		if inner := list.Get("0"); value.IsObject() && list.IsArray() && inner.IsArray() && !slices.ContainsFunc(inner.Array(), isDate) {
			for _, inner := range list.Array() {
				names, lists = append(names, fmt.Sprint(name.Str, len(names))), append(lists, inner)
			}
		}
		return true
	})
	if len(lists) == 0 {
		return false
	}
	if value.IsObject() {
		around = around.with(value)
	}
	if f.columns(names, lists, around) {
		return true
	}
	if value.IsArray() {
		return f.rows(value, gjson.Result{}, around)
	}
	for _, list := range lists {
		found = f.rows(list, value, around) || found
	}
	return found
}

// columns reads a list of times, and the lists of its length beside it.
func (f finder) columns(names []string, lists []gjson.Result, around surroundings) bool {
	at := slices.IndexFunc(lists, isTimes)
	if at < 0 {
		return false
	}
	if slices.ContainsFunc(lists[at].Array(), func(cell gjson.Result) bool { return !isDate(cell) }) {
		return false
	}
	header, columns := []string{""}, [][]gjson.Result{lists[at].Array()}
	for i, list := range lists {
		if cells := list.Array(); i != at && len(cells) == len(columns[0]) && !isTimes(list) && !cells[0].IsArray() {
			header, columns = append(header, names[i]), append(columns, cells)
		}
	}
	if len(columns) == 2 && strings.HasPrefix(strings.ToLower(header[1]), "value") {
		header = nil
	}
	row := make([]gjson.Result, len(columns))
	for i := 0; i < len(columns[0]) && len(columns) > 1; i++ {
		for j := range columns {
			row[j] = columns[j][i]
		}
		f.row(row, header, 0, around)
	}
	return len(columns) > 1
}

func isTimes(list gjson.Result) bool { return isDate(list.Get("0")) && isDate(list.Get("1")) }

// rows reads a list of lists that have a time in one place. Another list of their holder's may name the places.
func (f finder) rows(list, holder gjson.Result, around surroundings) bool {
	first := list.Get("0")
	cells := first.Array()
	at := slices.IndexFunc(cells, isDate)
	if !first.IsArray() || len(cells) < 2 || at < 0 || len(cells) > 2 && isTimes(first) && isDate(cells[len(cells)-1]) {
		return false
	}
	var header []string
	holder.ForEach(func(_, other gjson.Result) bool {
		if names := other.Array(); other.IsArray() && len(names) == len(cells) && !names[0].IsArray() {
			for _, name := range names {
				header = append(header, cmp.Or(name.Get("name").Str, name.Get("text").Str, name.Str))
			}
		}
		return header == nil
	})
	list.ForEach(func(_, row gjson.Result) bool {
		f.row(row.Array(), header, at, around)
		return true
	})
	return true
}

// row calls a cell with no name a value, or a line if it is text.
func (f finder) row(cells []gjson.Result, header []string, timeAt int, around surroundings) {
	var members []string
	values := 0
	for i, cell := range cells {
		name := ""
		if i < len(header) {
			name = header[i]
		}
		switch {
		case name != "":
		case i == timeAt:
			name = "time"
		case strings.Contains(cell.Str, " "), strings.HasPrefix(cell.Str, "{"):
			name = "line"
		case cell.Type == gjson.JSON:
			continue
		default:
			if name, values = "value", values+1; values > 1 {
				name += fmt.Sprint(values)
			}
		}
		members = append(members, quote(name)+":"+compact(cell))
	}
	if values > 0 && around.name != "" {
		members = append(members, `"series":`+quote(around.name))
	}
	f.emit("{" + strings.Join(members, ",") + "}")
}

// isDated reports whether an object has a time, outside any list.
func isDated(object gjson.Result) (dated bool) {
	if object.IsObject() {
		object.ForEach(func(key, value gjson.Result) bool {
			dated = isDate(value) || isDated(value) || value.Type == gjson.Number && (key.Str == "time" || key.Str == "timestamp")
			return !dated
		})
	}
	return dated
}

func isDate(value gjson.Result) bool {
	return value.Type == gjson.String && IsDate(value.Str) || value.Type == gjson.Number && IsDate(value.Raw)
}

func compact(value gjson.Result) string {
	if !strings.ContainsAny(value.Raw, "\r\n") {
		return value.Raw
	}
	return value.Get("@ugly").Raw
}

func quote(text string) string { return string(gjson.AppendJSONString(nil, text)) }
