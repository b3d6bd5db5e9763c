package cli

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// logFlags say how to read the logs that a command's arguments name.
type logFlags struct {
	seriesFlags
	cmd                    *cobra.Command
	input                  fit.Input
	query                  *datafile.Query
	timeUnit, durationUnit *value[string]
	dateOrder              *value[datafile.DateOrder]
	decimal                *value[datafile.Decimal]
	since, until           *value[time.Time]
	requestCost, byteCost  *value[float64]

	// These are nil and zero until the logs have been read.
	traffic *fit.Traffic
	learned
}

var units = map[string]time.Duration{"ns": time.Nanosecond, "us": time.Microsecond, "ms": time.Millisecond, "s": time.Second, "d": datafile.Day}

func addLogFlags(cmd *cobra.Command) *logFlags {
	cmd.Args = cobra.ArbitraryArgs
	f, flags := &logFlags{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	f.requestCost = addFlag(cmd, "request-cost", "TIME", "log: service time of each request, in place of durations, such as 10ms", parseCost)
	f.byteCost = addFlag(cmd, "byte-cost", "TIME", "log: further service time for each byte of a reply, such as 100ns", parseCost)
	f.addPods()
	f.since = addFlag(cmd, "since", "DATE", "log: leave out requests before this time, such as 2024-05-01T06:00Z", parseMoment)
	f.until = addFlag(cmd, "until", "DATE", "log: leave out requests from this time on", parseMoment)
	flags.StringVar(&f.input.Upstream, "upstream", "", "log: keep only the requests to the upstream, backend or cluster of this `NAME`")
	flags.Func("log-format", "log: the nginx or Apache format `STRING` that wrote it, for a layout of your own", func(text string) error {
		f.input.Format = text
		return accesslog.CheckFormat(text)
	})
	flags.Func("pattern", "log: keep the lines that this `REGEXP` matches; its named groups, such as (?P<duration_ms>\\d+), are their columns", func(text string) (err error) {
		f.input.Pattern, err = regexp.Compile(text)
		return err
	})
	flags.Func("jq", "log: a jq `PROGRAM` that picks the records out of JSON, such as '.rows[] | {time: .t, count: .n}'", func(text string) (err error) {
		f.query, err = datafile.ParseQuery(text)
		return err
	})
	flags.Func("where", "log: keep the rows that meet a `CONDITION`: NAME=A,B or NAME!=A,B, or NAME=* for all; may be repeated", func(text string) error {
		condition, err := accesslog.ParseCondition(text)
		f.input.Where = append(f.input.Where, condition)
		return err
	})
	flags.StringVar(&f.input.TimeColumn, "time-column", "", "log: `NAME` of the column of times")
	flags.StringVar(&f.input.DurationColumn, "duration-column", "", "log: `NAME` of the column of durations, or none")
	flags.StringVar(&f.input.SizeColumn, "size-column", "", "log: `NAME` of the column of sizes, such as bytes or tokens, or none")
	flags.StringVar(&f.input.URLColumn, "url-column", "", "log: `NAME` of the column of URLs, or none")
	flags.StringVar(&f.input.WeightColumn, "weight-column", "", "log: `NAME` of the column that says how many requests a sampled row stands for, or none")
	f.timeUnit = choiceFlag(cmd, "time-unit", "log: unit of times that are bare numbers", "s", "ms", "us", "ns", "d")
	f.durationUnit = choiceFlag(cmd, "duration-unit", "log: unit of durations that are bare numbers", "s", "ms", "us", "ns")
	f.dateOrder = choiceFlag(cmd, "date-order", "log: how to read 01/02/2024", datafile.DayFirst, datafile.MonthFirst)
	f.decimal = choiceFlag(cmd, "decimal", "log: the mark before a fraction", datafile.Point, datafile.Comma)
	return f
}

// seriesFlags are those of a command that can do without single requests.
type seriesFlags struct {
	takesSeries                          bool
	countColumn, rateColumn, totalColumn string
	rateUnit                             time.Duration
	prometheus                           prometheusFlags
}

// orSeries lets a rate series or Prometheus stand in for the logs.
func (f *logFlags) orSeries() *logFlags {
	f.takesSeries = true
	f.cmd.Flags().StringVar(&f.countColumn, "count-column", "", "series: `NAME` of the column of requests in each interval, several with commas, or all")
	f.cmd.Flags().StringVar(&f.rateColumn, "rate-column", "", "series: `NAME` of the column of requests a second, several with commas, or all")
	f.cmd.Flags().StringVar(&f.totalColumn, "total-column", "", "series: `NAME` of the column of all requests so far, several with commas, or all")
	f.cmd.Flags().Func("rate-unit", "series: the `TIME` that its rates are for: s, min or h (default s)", func(text string) error {
		if f.rateUnit = map[string]time.Duration{"s": time.Second, "m": time.Minute, "min": time.Minute, "h": time.Hour}[strings.ToLower(text)]; f.rateUnit == 0 {
			return errors.New("use s, min or h")
		}
		return nil
	})
	f.cmd.MarkFlagsMutuallyExclusive("count-column", "rate-column", "total-column")
	f.cmd.MarkFlagsMutuallyExclusive("count-column", "rate-unit", "total-column")
	f.addPrometheus()
	return f
}

// given reports whether there is traffic to read.
func (f *logFlags) given() bool { return len(f.paths()) > 0 || f.prometheus.connection.URL != "" }

// parseCost returns seconds, since a byte may cost less than a time.Duration can hold.
func parseCost(text string) (float64, error) {
	text = strings.NewReplacer(" ", "", "µ", "u", "μ", "u").Replace(strings.ToLower(text))
	number := strings.TrimRight(text, "numsd")
	x, err := parseNumber(number)
	if x *= units[text[len(number):]].Seconds(); err != nil || !(x > 0 && x <= predictor.MaxDuration.Seconds()) && strings.Trim(number, "0.") != "" {
		return 0, errors.New("give a time of at most 24h in ns, us, ms or s, such as 10ms or 0.5ns")
	}
	return x, nil
}

func parseMoment(text string) (time.Time, error) {
	var clock datafile.Clock
	t, err := clock.Parse(text)
	if err != nil || clock.Guessed() {
		return t, errors.New("give a date with the year first, and perhaps a time, such as 2024-05-01T06:00Z")
	}
	return t, nil
}

func (f *logFlags) paths() []string { return append(f.cmd.Flags().Args(), f.input.Paths...) }

// options are those of the flags that any file of times and numbers needs.
func (f *logFlags) options() accesslog.Options {
	o := f.input.Options
	o.TimeUnit, o.DurationUnit, o.DateOrder, o.Decimal = units[f.timeUnit.v], units[f.durationUnit.v], f.dateOrder.v, f.decimal.v
	return o
}

// replayed is for a command that plays the log request by request, and so plans for its mean rate.
func (f *logFlags) replayed(cmd *cobra.Command) {
	f.input.Rows, f.input.Untimed = true, true
	cmd.Flags().StringArrayVar(&f.input.Paths, "trace", nil, "a log `FILE`, as if it were an argument")
}

// The flags that need a log of requests, and those that need any file.
var (
	requestFlags  = []string{"log-format", "request-cost", "byte-cost", "upstream", "size-column", "url-column", "weight-column", "pattern", "where"}
	fileOnlyFlags = []string{
		"jq", "time-column", "duration-column", "count-column", "rate-column", "total-column", "rate-unit", "time-unit", "duration-unit", "date-order", "decimal",
	}
)

func (f *logFlags) refuseUnused() error {
	for _, name := range slices.Concat(requestFlags, fileOnlyFlags, []string{"since", "until"}) {
		if f.cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s says how to read a log: name one too", name)
		}
	}
	return refuseFlags(f.cmd, "without --prometheus", prometheusOnlyFlags...)
}

// refuseFlags returns an error if one of the flags is given. The reason follows "has no effect".
func refuseFlags(cmd *cobra.Command, reason string, names ...string) error {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s has no effect %s: leave it out", name, reason)
		}
	}
	return nil
}
