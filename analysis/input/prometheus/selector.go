package prometheus

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Matcher is one of a selector's conditions on a label.
type Matcher struct{ Label, Operator, Value string }

// String quotes the value, so that it stays text. PromQL quotes strings as Go does.
func (m Matcher) String() string { return m.Label + m.Operator + strconv.Quote(m.Value) }

// Selector narrows the series that are read.
type Selector []Matcher

var matcher = regexp.MustCompile(`^\s*([a-zA-Z_]\w*)\s*(=~|!~|!=|=)\s*("(?:[^"\\]|\\.)*"|'[^']*'|[^,"'\s]*)\s*(?:,|$)`)

// ParseSelector reads PromQL's matchers, with or without their braces and quotes.
func ParseSelector(text string) (s Selector, err error) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "{") {
		text = strings.TrimSuffix(text[1:], "}")
	}
	for len(s) == 0 || strings.TrimSpace(text) != "" {
		parts := matcher.FindStringSubmatch(text)
		if parts == nil {
			return nil, errors.New(`write it as in PromQL, such as cluster="east",env!="test"`)
		}
		value := strings.Trim(parts[3], "'")
		if strings.HasPrefix(parts[3], `"`) {
			if value, err = strconv.Unquote(parts[3]); err != nil {
				return nil, errors.New("a backslash in double quotes must be written twice")
			}
		}
		s, text = append(s, Matcher{parts[1], parts[2], value}), text[len(parts[0]):]
	}
	return s, nil
}

func (s Selector) String() string {
	parts := make([]string, len(s))
	for i, m := range s {
		parts[i] = m.String()
	}
	return strings.Join(parts, ",")
}

// names reports whether the selector has a condition on one of the labels.
func (s Selector) names(labels ...string) bool {
	return slices.ContainsFunc(s, func(m Matcher) bool { return slices.Contains(labels, m.Label) })
}

// picks is like names, but passes over the conditions that only leave values out.
func (s Selector) picks(labels ...string) bool {
	return slices.ContainsFunc(s, func(m Matcher) bool { return m.Operator[0] == '=' && slices.Contains(labels, m.Label) })
}

// anyOf is a pattern for just these values.
func anyOf(values ...string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = regexp.QuoteMeta(value)
	}
	return strings.Join(quoted, "|")
}

// join puts commas between those parts of a selector that are not empty.
func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ",")
}
