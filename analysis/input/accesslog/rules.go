package accesslog

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// errLeftOut is the fault of a sound line that is not one of the service's requests.
var errLeftOut = errors.New("it is left out")

// Condition is met by the rows that have one of the values in a column, or by the others.
type Condition struct {
	Column string
	Values []string
	Not    bool
}

// ParseCondition reads NAME=A,B or NAME!=A,B. A value of * stands for any.
func ParseCondition(text string) (Condition, error) {
	name, values, found := strings.Cut(text, "=")
	name, not := strings.CutSuffix(name, "!")
	if !found || name == "" {
		return Condition{}, errors.New("write it as NAME=VALUE or NAME!=VALUE")
	}
	return Condition{Column: name, Values: append(strings.Split(values, ","), values), Not: not}, nil
}

func (c Condition) holds(cell string) bool {
	return c.Not != slices.ContainsFunc(c.Values, func(value string) bool { return value == "*" || strings.EqualFold(value, cell) })
}

// rule says by one cell whether a row is a request that the service answered.
type rule struct {
	column int
	keeps  func(cell string) bool
}

type rules []rule

func (all rules) keep(cells []string) bool {
	return !slices.ContainsFunc(all, func(r rule) bool { return !r.keeps(cells[r.column]) })
}

func (all rules) columns() (columns []int) {
	for _, r := range all {
		columns = append(columns, r.column)
	}
	return columns
}

// learnRules takes the user's conditions, and then looks in the other columns for signs of rows that are no requests.
// It leaves only the requests in the sample.
func (c *columns) learnRules() error {
	for _, condition := range c.Where {
		found, err := c.Pick(column.Role{Flag: "--where", Chosen: condition.Column})
		if !found.Found() {
			return cmp.Or(err, errors.New("--where needs the name of a column"))
		}
		c.addRule(found.Index, condition.holds)
	}
	for _, check := range []func(i int, name string) error{c.checkKind, c.checkCache, c.checkMetric, c.checkID} {
		for i, heading := range c.Header {
			if slices.Contains(c.rules.columns(), i) {
				continue
			}
			if err := check(i, datafile.PlainName(heading)); err != nil {
				return err
			}
		}
	}
	return nil
}

// addRule leaves the sample as it is if no row would stay, since the requests may come later in the file.
func (c *columns) addRule(i int, keeps func(string) bool) (dropped int) {
	c.rules = append(c.rules, rule{i, keeps})
	kept := slices.DeleteFunc(slices.Clone(c.Rows), func(row []string) bool { return !keeps(row[i]) })
	if dropped = len(c.Rows) - len(kept); len(kept) > 0 {
		c.Rows = kept
	}
	return dropped
}

// distinct returns a column's values, the commonest first.
func (c *columns) distinct(i int) []string {
	counts := map[string]int{}
	for _, value := range c.Values(i) {
		counts[value]++
	}
	values := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(values, func(a, b string) int { return counts[b] - counts[a] })
	return values
}

func (c *columns) where(i int, operator, value string) string {
	return fmt.Sprintf("--where '%s%s%s'", Excerpt(c.Header[i]), operator, Excerpt(value))
}

func isSpan(header []string) bool {
	return column.Names{"spanid", "traceid"}.AnyIn(header) && column.Names{"kind", "spankind"}.AnyIn(header)
}

var spanKind = regexp.MustCompile(`(?i)^(span_?kind[_.]?)?(server|client|internal|producer|consumer)$`)

// checkKind keeps the server's spans, whose kind is 2 in OTLP. The others are parts of a request, or calls that it made.
func (c *columns) checkKind(i int, name string) error {
	isKind := func(text string) bool {
		return spanKind.MatchString(text) || len(strings.TrimSuffix(text, ".0")) == 1 && isSpan(c.Header)
	}
	if !strings.HasSuffix(name, "kind") || !column.Most(c.distinct(i), isKind) {
		return nil
	}
	isServer := func(cell string) bool {
		return strings.TrimSuffix(cell, ".0") == "2" || strings.HasSuffix(strings.ToLower(cell), "server")
	}
	if c.addRule(i, isServer) > 0 {
		c.warn("only the server's spans count as requests: for others, give %s", c.where(i, "=", "KIND"))
	}
	return nil
}

// cacheStatuses are nginx's, which other caches share.
var cacheStatuses = strings.Fields("HIT MISS BYPASS EXPIRED STALE UPDATING REVALIDATED PASS")

// isHit reports whether a cache answered without asking the service.
func isHit(status string) bool {
	status = strings.ToLower(status)
	return strings.Contains(status, "hit") && !strings.Contains(status, "refresh") && !strings.Contains(status, "pass") ||
		status == "stale" || status == "updating" || status == "true"
}

const hitsWarning = "a cache's hits never reached the service, and are left out: to keep them, give %s"

// cacheRule is for lines of text, in which the cache's status is the only field that --where can name.
func (r *reading) cacheRule() func(status string) bool {
	if len(r.Where) == 1 && r.Where[0].Column == "cache" {
		r.used = append(r.used, "where")
		return r.Where[0].holds
	}
	r.warn(hitsWarning, "--where 'cache=*'")
	return func(status string) bool { return !isHit(status) }
}

var (
	ofCache     = regexp.MustCompile(`cache|resulttype`)
	ofEdgeCache = regexp.MustCompile(`edge|cdn|upstream|proxy|^xcache|cachestatus|cacheresult`)
	hitOrMiss   = regexp.MustCompile(`(?i)(^|[^a-z])(hit|miss)\b`)
)

// checkCache asks where the cache may be the app's own, whose hits are requests too.
func (c *columns) checkCache(i int, name string) error {
	if !ofCache.MatchString(name) || slices.ContainsFunc(c.Where, func(w Condition) bool { return ofCache.MatchString(datafile.PlainName(w.Column)) }) {
		return nil
	}
	values := c.distinct(i)
	switch hit := slices.IndexFunc(values, isHit); {
	case !slices.ContainsFunc(values, hitOrMiss.MatchString) && !strings.HasSuffix(name, "hit"):
	case ofEdgeCache.MatchString(name):
		if c.addRule(i, func(status string) bool { return !isHit(status) }) > 0 || len(c.Rows) >= datafile.SampleLines/2 {
			c.warn(hitsWarning, c.where(i, "=", "*"))
		}
	case hit >= 0:
		return fmt.Errorf("some rows are a cache's hits. If those never reached the service, give %s; if they did, give %s",
			c.where(i, "!=", values[hit]), c.where(i, "=", "*"))
	}
	return nil
}

// checkMetric refuses a table with a row for each measurement of a request.
func (c *columns) checkMetric(i int, name string) error {
	if !slices.Contains([]string{"metric", "metricname", "measurement"}, name) || len(c.distinct(i)) < 2 {
		return nil
	}
	metrics := c.distinct(i)
	likeliest := max(slices.IndexFunc(metrics, func(metric string) bool { return strings.Contains(strings.ToLower(metric), "duration") }), 0)
	return fmt.Errorf("its rows are measurements of %d metrics, and a request has several: keep one, as with %s. "+
		"If its values are the requests' times, add --duration-column and --duration-unit", len(metrics), c.where(i, "=", metrics[likeliest]))
}

// checkID refuses a table in which the requests have two rows each, if a column tells the two apart.
func (c *columns) checkID(id int, name string) error {
	if !strings.HasSuffix(name, "requestid") && name != "reqid" || c.Upstream != "" {
		return nil
	}
	ids := c.distinct(id)
	if len(ids) < 2 || 3*len(ids) > 2*len(c.Values(id)) {
		return nil
	}
	for i := range c.Header {
		pairs := map[[2]string]bool{}
		for _, row := range c.Rows {
			pairs[[2]string{row[id], row[i]}] = true
		}
		if values := c.distinct(i); len(pairs) == len(c.Rows) && len(values) > 1 && len(values)*len(ids) <= 2*len(c.Rows) && !column.Most(values, column.IsTime) {
			return fmt.Errorf("its rows repeat each %s, so a request has several: keep one, as with %s", Excerpt(c.Header[id]), c.where(i, "=", values[0]))
		}
	}
	return nil
}
