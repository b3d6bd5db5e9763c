package cli

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// read reads the logs, the series or the metrics into traffic, and tells on standard error of what it skipped or doubts.
func (f *logFlags) read() (err error) {
	if f.traffic != nil {
		return nil
	}
	progress := newProgress(f.cmd.ErrOrStderr())
	if f.prometheus.connection.URL != "" {
		f.traffic, err = f.readPrometheus(progress)
	} else if err = refuseFlags(f.cmd, "without --prometheus", prometheusOnlyFlags...); err == nil {
		f.traffic, err = f.readFiles(progress)
	}
	if progress.clear(); err != nil {
		return err
	}
	f.tellOfSkipped()
	f.warn(f.traffic.Warnings())
	return nil
}

func (f *logFlags) warn(warnings []string) {
	for _, warning := range warnings {
		f.cmd.PrintErrln("serverfarm: warning:", warning)
	}
}

// readFiles tells a series from logs by the first file. That file is opened only once, since it may be a pipe.
func (f *logFlags) readFiles(progress *progress) (*fit.Traffic, error) {
	paths, repeats := datafile.Distinct(f.paths())
	f.warn(repeats)
	if slices.Contains(paths, datafile.Stdin) && f.cmd.Flags().Changed("filename") && f.cmd.Flag("filename").Value.String() == datafile.Stdin {
		return nil, errors.New("standard input is given both as the log and as -f: name a file for one of them")
	}
	first, err := f.open(paths[0])
	if err != nil {
		return nil, err
	}
	defer first.Close()
	open := func(path string) (*datafile.File, error) {
		if path == paths[0] {
			return first, nil
		}
		return f.open(path)
	}
	if f.takesSeries && (f.countColumn+f.rateColumn+f.totalColumn != "" || f.rateUnit != 0 || !f.input.NeedsLog() && series.Is(first.Lines, f.seriesOptions())) {
		return f.readSeries(paths, open)
	}
	return f.readLogs(paths, open, progress)
}

func (f *logFlags) open(path string) (*datafile.File, error) {
	file, err := datafile.OpenWith(f.cmd.Context(), path, f.cmd.InOrStdin(), f.query)
	if err != nil {
		return nil, err
	}
	if err := f.refuseManifest(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

var farmKind = regexp.MustCompile(`^[-\s]*kind:\s*["']?ServerFarm\b|^\{.*"kind":\s*"ServerFarm".*"spec":`)

func (f *logFlags) refuseManifest(file *datafile.File) error {
	switch {
	case !slices.ContainsFunc(file.Peek(datafile.SampleLines), func(line datafile.Line) bool { return farmKind.MatchString(line.Text) }):
		return nil
	case f.cmd.Flags().Lookup("filename") == nil:
		return fmt.Errorf("%s is a ServerFarm, and %s reads traffic: give it a log, or give the farm to `serverfarm plan -f`", file.Name, f.cmd.Name())
	}
	return fmt.Errorf("%s is a ServerFarm, not a log: give it with -f", file.Name)
}

type opener = func(path string) (*datafile.File, error)

func (f *logFlags) readLogs(paths []string, open opener, progress *progress) (*fit.Traffic, error) {
	in := f.input
	in.Paths, in.Open, in.Options, in.Since, in.Until = paths, open, f.options(), f.since.v, f.until.v
	in.Progress = func(name string, requests int64, share float64) {
		line := fmt.Sprintf("reading %s: %s million requests", name, formatNumber(float64(requests)/1e6))
		if share > 0 {
			line += fmt.Sprintf(", %.0f%%", 100*share)
		}
		progress.show(line)
	}
	traffic, err := fit.Read(f.cmd.Context(), in)
	if err != nil {
		return nil, err
	}
	for _, flag := range traffic.Sources[0].Unused {
		if allUnused(traffic, flag) {
			return nil, refuseFlags(f.cmd, fmt.Sprintf("on a log read as %s", traffic.Sources[0].Format), flag)
		}
	}
	return traffic, nil
}

func allUnused(traffic *fit.Traffic, flag string) bool {
	for _, source := range traffic.Sources {
		if !slices.Contains(source.Unused, flag) {
			return false
		}
	}
	return true
}

func (f *logFlags) seriesOptions() series.Options {
	o := f.options()
	return series.Options{
		Clock:      datafile.Clock{Order: o.DateOrder, Unit: o.TimeUnit, Decimal: o.Decimal},
		TimeColumn: o.TimeColumn, CountColumn: f.countColumn, RateColumn: f.rateColumn, TotalColumn: f.totalColumn, RateUnit: f.rateUnit,
		DurationColumn: o.DurationColumn, DurationUnit: o.DurationUnit,
	}
}

func (f *logFlags) readSeries(paths []string, open opener) (*fit.Traffic, error) {
	if err := refuseFlags(f.cmd, "on a rate series, which has no single requests", requestFlags...); err != nil {
		return nil, err
	}
	var parts []*series.Series
	for _, path := range paths {
		file, err := open(path)
		if err != nil {
			return nil, err
		}
		part, err := series.Read(file, f.seriesOptions())
		if file.Close(); err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	whole, err := series.Join(parts)
	if err != nil {
		return nil, err
	}
	if err := whole.Keep(f.since.v, f.until.v); err != nil {
		return nil, fmt.Errorf("%s: %w", whole.Name, err)
	}
	return fit.FromSeries(whole)
}

func (f *logFlags) tellOfSkipped() {
	if f.traffic.Skipped == 0 {
		return
	}
	f.cmd.PrintErrf("serverfarm: warning: skipped %d of %d lines:\n", f.traffic.Skipped, f.traffic.Skipped+f.traffic.Requests+f.traffic.Excluded)
	shown := 0
	for _, source := range f.traffic.Sources {
		for _, line := range source.Examples {
			if shown++; shown <= 8 {
				f.cmd.PrintErrf("  %s:%d: %s: %s\n", source.Name, line.Line, line.Reason, line.Text)
			}
		}
	}
}
