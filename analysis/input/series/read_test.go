package series_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

func read(text string, options series.Options) (*series.Series, error) {
	file, err := datafile.Open(datafile.Stdin, strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	s, err := series.Read(file, options)
	if err != nil {
		return nil, err
	}
	return s, s.Keep(time.Time{}, time.Time{})
}

// minutes puts a time before each row, a minute after the one before.
func minutes(header string, rows ...string) string {
	for i, row := range rows {
		header += fmt.Sprintf("\n%s,%s", time.Date(2024, 5, 1, 0, i, 0, 0, time.UTC).Format(time.DateTime), row)
	}
	return header + "\n"
}

func matrix(results ...string) string {
	return `{"status":"success","data":{"resultType":"matrix","result":[` + strings.Join(results, ",") + `]}}`
}

// Each has 1,200, 600 and 1,800 requests in three minutes.
func forms() map[string]string {
	return map[string]string{
		"plain":             minutes("period,count", "1200", "600", "1800"),
		"spreadsheet":       "\ufeffTraffic\r\nDate;Time;Requests\r\n24.06.1998;00:00;1.200\r\n24.06.1998;00:01;600\r\n24.06.1998;00:02;1.800\r\nTotal;Total;3.600\r\n",
		"newest first":      "COUNT\tTimestamp\n1800\t1700000120\n600\t1700000060\n1200\t1700000000\n",
		"no header":         "0,1200\n60,600\n120,1800\n",
		"spaces":            "0 1200\n60 600\n120 1800\n",
		"minutes":           "minute,requests\n0,1200\n1,600\n2,1800\n",
		"rates":             minutes("time,req/s", "20", "10.0", "30"),
		"rates a minute":    "time,RPM\n0,1200\n60,600\n120,1800\n",
		"words":             minutes("time,Page views", "1200", "600", "1800"),
		"errors beside":     minutes("time,requests,errors", "1200,7", "600,0", "1800,9"),
		"error rate beside": minutes("time,shop rps,error rps", "20,1", "10,0", "30,2"),
		"long, by status":   "time,status,count\n0,200,1000\n0,500,200\n60,200,600\n120,200,1800\n",
		"long, by path":     "time,path,count,bytes\n0,/a,1000,5\n0,/b,200,5\n60,/a,600,5\n120,/a,1800,5\n",
		"long, with total":  "Series;Time;Value\n200;0;15\ntotal;0;20\n200;60;5\ntotal;60;10\n200;120;30\ntotal;120;30\n",
		"long, of metrics":  "metric,time,value\nrps,0,20\ncpu,0,3\nrps,60,10\ncpu,60,3\nrps,120,30\ncpu,120,4\n",
		"long, out of step": "Series,Time,Value\na,0,15\nb,20,5\na,60,5\nb,80,5\na,120,20\nb,140,10\n",
		"wide, by status":   minutes(`"Time","2xx","5xx"`, "19,1", "10,", "28,2"),
		"wide, with total":  minutes(`"Time","200","500","Total"`, "19,1,20", "10,0,10", "28,2,30"),
		"wide, by pod":      minutes(`"Time","shop-5d-a","shop-5d-b"`, "10.5,9.5", "5,5", "undefined,30"),
		"wide, by labels":   minutes(`"Time","{path=""/size""}","{path=""/b""}"`, "19,1", "9,1", "29,1"),
		"same names":        minutes(`"Time","rps","rps"`, "10,10", "5,5", "15,15"),
		"units":             minutes(`"Time","shop"`, "20 req/s", "0.01K req/s", "30 reqps"),
		"units a minute":    minutes(`"Time","Requests"`, "1.2K req/min", "600 req/min", "1.8K req/min"),
		"counts with K":     minutes(`"Time","Requests"`, "1.2 K", "600", "1.8 K"),
		"query":             minutes(`"Time","sum(rate(http_request_duration_seconds_count{path=""/a""}[5m]))"`, "20", "10", "30"),
		"query a minute":    minutes(`"Time","sum(rate(http_total[5m])) * 60"`, "1200", "600", "1800"),
		"increase":          minutes(`"Time","sum(increase(http_total[5m]))"`, "6000.0", "3000", "9000"),
		"counter":           minutes(`"Time","http_requests_total"`, "5000", "6200", "6800", "8600"),
		"JSON Lines":        `{"time":0,"count":1200}` + "\n" + `{"time":60,"count":600}` + "\n" + `{"time":120,"count":1800}`,
		"Prometheus": matrix(`{"metric":{"code":"200"},"values":[[1700000000,"19"],[1700000060,"10"],[1700000120,"30"]]}`,
			`{"metric":{"code":"500"},"values":[[1700000000,"1"],[1700000060,"NaN"]]}`),
		"Prometheus, indented": strings.NewReplacer("{", "{\n  ", ",", ",\n  ", ":", ": ").Replace(
			matrix(`{"metric":{},"values":[[1700000000,"20"],[1700000060,"10"],[1700000120,"30"]]}`)),
		"Prometheus, a counter with a restart": matrix(`{"metric":{"__name__":"http_requests_total"},"values":` +
			`[[1700000000,"90000"],[1700000060,"91200"],[1700000120,"600"],[1700000180,"2400"]]}`),
		"an hourly rate":         minutes("time,Requests per hour", "72000", "36000", "108000"),
		"a rate of five minutes": minutes(`time,"rate(count(*), 5 minutes)"`, "6000.0", "3000", "9000"),
		"views per minute":       minutes("time,Page views per minute", "1200", "600", "1800"),
		"JSON, records deep down": `{"took":3,"answer":{"by":{"rows":[{"at":"2024-05-01T00:02:00Z","count":1800},{"at":"2024-05-01T00:00:00Z","count":1200},` +
			`{"at":"2024-05-01T00:01:00Z","count":600}]}}}`,
		"JSON, with a date of its own":    `{"from":"2024-05-01T00:00:00Z","points":[{"time":0,"count":1200},{"time":60,"count":600},{"time":120,"count":1800}]}`,
		"JSON, a list of times":           "{\n" + `"t":[1700000000,1700000060,1700000120],"cpu":[3,4,5],"requests":[1200,600,1800]}`,
		"JSON, named columns":             `{"all":[{"title":"hits","Stamps":["2024-05-01 00:00","2024-05-01 00:01","2024-05-01 00:02"],"Values":[1200,600,1800]}]}`,
		"JSON, columns in a list":         `{"frames":[{"about":{"query":"sum(rate(served[1m]))"},"data":[[1700000000000,1700000060000,1700000120000],[20,10,30]]}]}`,
		"JSON, values in a list of lists": `{"name":"requests","times":[1700000000,1700000060,1700000120],"values":[[1200,600,1800]]}`,
		"JSON, the value first":           `[{"target":"shop.rps","datapoints":[[20,1700000000],[10,1700000060],[30,1700000120]]}]`,
		"JSON, rows with a header": `{"tables":[{"columns":[{"name":"day"},{"name":"cpu"},{"name":"requests"}],` +
			`"rows":[["2024-05-01T00:00:00Z",1,1200],["2024-05-01T00:01:00Z",1,600],["2024-05-01T00:02:00Z",1,1800]]}]}`,
		"promtool": `[{"metric":{},"values":[[1700000000,"20"],[1700000060,"10"],[1700000120,"30"]]}]`,
	}
}

func TestOneSeriesInManyForms(t *testing.T) {
	for name, text := range forms() {
		s, err := read(text, series.Options{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff([]float64{1200, 600, 1800}, s.Counts(time.Minute), cmpopts.EquateApprox(1e-9, 0)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestAnAnswerLongerThanALineIsRead(t *testing.T) {
	var values []string
	for i := range 20_000 {
		values = append(values, fmt.Sprintf(`[%d,"2"]`, 1700000000+60*i))
	}
	s, err := read(matrix(`{"metric":{},"values":[`+strings.Join(values, ",")+`]}`), series.Options{})
	if err != nil || s.Requests() != 20_000*120 {
		t.Errorf("got %v", err)
	}
}

func TestARunningTotalIsToldFromARamp(t *testing.T) {
	for text, want := range map[string]float64{
		minutes("time,requests", "7000000", "7000900", "7002100", "7002700", "7004500", "7005000", "7006100"): 6100,
		minutes("time,requests", "100", "200", "300", "400", "500", "600", "700"):                             2800,
	} {
		if s, err := read(text, series.Options{}); err != nil || math.Abs(s.Requests()-want) > 1e-6 {
			t.Errorf("%q gives %+v, %v", text, s, err)
		}
	}
}

func TestResponseTimesAndPodsAreRead(t *testing.T) {
	for _, text := range []string{
		minutes("time,rps,latency_ms,p99 latency,replicas", "20,40,900,3", "10,1500,900,4"),
		minutes(`"Time","200","Mean latency","Ready pods"`, "20,40 ms,3", "10,1.5 s,4"),
		"metric,time,value\nrps,0,20\nlatency_s,0,0.04\npods,0,3\nrps,60,10\nlatency_s,60,1.5\npods,60,4\n",
	} {
		s, err := read(text, series.Options{})
		if err != nil {
			t.Fatal(err)
		}
		want := []series.Point{{Length: time.Minute, Rate: 20, Mean: 0.04, Pods: 3}, {Length: time.Minute, Rate: 10, Mean: 1.5, Pods: 4}}
		if diff := cmp.Diff(want, s.Points, cmpopts.IgnoreFields(series.Point{}, "Start"), cmpopts.EquateApprox(1e-9, 0)); diff != "" {
			t.Errorf("%q: %s", text, diff)
		}
	}
}

func TestGapsEmptyACountButNotARate(t *testing.T) {
	const rows = "0,60\n60,60\n120,\n180,60\n240,60\n"
	for header, want := range map[string][]float64{"time,count\n": {60, 60, 0, 60, 60}, "time,rps\n": {3600, 3600, 3600, 3600, 3600}} {
		s, err := read(header+rows, series.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, s.Counts(time.Minute)); diff != "" || len(s.Warnings) == 0 {
			t.Errorf("%q: %s, with the warnings %q", header, diff, s.Warnings)
		}
	}
}

func TestAColumnThatBeginsLateIsRead(t *testing.T) {
	const empty = datafile.SampleLines + 10
	for name, c := range map[string]struct {
		header, early, late string
		requests            float64
	}{
		"the only column": {"time,rps", "", "2", 3 * 2 * 60},
		"every pod":       {`"Time","web-a","web-b"`, ",", "1,2", 3 * 3 * 60},
		"a status":        {`"Time","200","500"`, "1,", "1,2", (empty + 3*3) * 60},
		"a note":          {"time,rps,note", "1,", "1,release", (empty + 3) * 60},
		"one never used":  {"time,count,rps", ",1", ",1", (empty + 3) * 60},
	} {
		text := minutes(c.header, append(slices.Repeat([]string{c.early}, empty), c.late, c.late, c.late)...)
		if s, err := read(text, series.Options{}); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if math.Abs(s.Requests()-c.requests) > 1e-6 {
			t.Errorf("%s: %g requests, want %g", name, s.Requests(), c.requests)
		}
	}
}

func TestLogsAreNotTakenForSeries(t *testing.T) {
	for _, text := range []string{
		"TIMESTAMP,ContextTokens,GeneratedTokens\n2023-11-16 18:17:03.97,4808,10\n2023-11-16 18:17:04.03,3180,8\n",
		"0.1\n0.7\n2.5\n",
		"0.1,300\n0.7,200\n2.5,100\n2.6,100\n9,100\n",
		"time,bytes\n1,300\n2,200\n3,100\n",
		"time,url,n\n0.1,/a,1\n0.7,/b,2\n2.5,/c,3\n",
		"time,path,status,duration_ms,retry_count\n1,/a,200,40,0\n2,/a,200,41,2\n3,/a,200,42,0\n",
		`{"time":1,"RequestCount":41,"DownstreamStatus":200,"Duration":5}` + "\n" + `{"time":2,"RequestCount":42,"DownstreamStatus":200,"Duration":5}`,
		`10.0.0.1 - - [01/Aug/1995:00:00:01 -0400] "GET /count HTTP/1.0" 200 1839` + "\n",
	} {
		if _, err := read(text, series.Options{}); !errors.Is(err, series.ErrNotSeries) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestWhatCouldBeMisreadIsRefusedWithItsFix(t *testing.T) {
	for _, c := range []struct {
		text, fix string
		options   series.Options
		requests  float64
	}{
		{minutes("Time,Requests", "20.25", "10.25"), "--rate-column", series.Options{RateColumn: "requests"}, 1830},
		{minutes("timestamp,value", "20", "10"), "--count-column", series.Options{CountColumn: "value"}, 30},
		{minutes("timestamp,east,west", "20,1", "10,2"), "--count-column all", series.Options{CountColumn: series.All}, 33},
		{minutes(`"Time","sum(rate(a[1m]))","sum(rate(a{code=""500""}[1m]))"`, "20,1", "10,2"), "same requests", series.Options{RateColumn: "sum(rate(a[1m]))"}, 1800},
		{minutes("Time,latency,cpu", "20,1", "10,2"), "no rate series", series.Options{RateColumn: "latency,cpu"}, 1980},
		{minutes("Time,shop", "500001", "500100", "500200", "500300", "500400"), "like a counter", series.Options{CountColumn: "shop"}, 2501001},
		{minutes("time,requests", "900", "2100", "2700", "4500", "5000", "6100"), "--total-column", series.Options{TotalColumn: "requests"}, 5200},
		{minutes("Date,App throughput", "1200.5", "599.5"), "--rate-unit min", series.Options{RateUnit: time.Minute}, 1800},
		{minutes("time,requests", "20.125", "10.375"), "--rate-column", series.Options{RateColumn: "requests"}, 1830},
		{"time\trequests\n0\t1.250\n60\t2.250\n", "--decimal", series.Options{Clock: datafile.Clock{Decimal: datafile.Comma}}, 3500},
		{`{"points":[[1700000000,20],[1700000060,10]]}`, "--count-column", series.Options{CountColumn: "value"}, 30},
		{"time,rps\n0,20\n60000,10\n", "--time-unit", series.Options{Clock: datafile.Clock{Unit: time.Millisecond}}, 1800},
		{"time;rps\n0;1,250\n60;2,250\n", "--decimal", series.Options{Clock: datafile.Clock{Decimal: datafile.Comma}}, 210},
	} {
		if _, err := read(c.text, series.Options{}); err == nil || !strings.Contains(err.Error(), c.fix) {
			t.Errorf("%q gives %v, want %s", c.text, err, c.fix)
		}
		if s, err := read(c.text, c.options); err != nil || math.Abs(s.Requests()-c.requests) > 1e-6 {
			t.Errorf("%q with %+v gives %+v, %v", c.text, c.options, s, err)
		}
	}
}

func TestBadSeriesIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"time,count\n0,5\n60,-1\n":               "line 3: the count or rate is -1",
		"time,count\n0,5\n60,many\n120,5\n":      "line 3: the count or rate",
		"time,count\n0,5\n60,5\nsoon,5\n180,5\n": "line 4: the time",
		"time,rps\n0,5 req/s\n60,5 req/min\n":    "line 3: the count or rate",
		"time,count\n0,\n60,\n120,\n":            `no row has a number under "count"`,
		"time,sum,unit\n0,5,Bytes\n60,7,Bytes\n": "is named as requests",
		"time,count\n0,5\n":                      "two times at least",
		"time,count\n0,0\n60,0\n":                "no requests",
		"date,count\n2020-01-01,5\n2024-01-01,5": "the most is a year",
	} {
		if _, err := read(text, series.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestFilesAreJoinedWhereTheyAgree(t *testing.T) {
	join := func(later string) (*series.Series, error) {
		a, errA := read("time,count\n"+later, series.Options{})
		b, errB := read("time,count\n0,60\n60,120\n120,180\n", series.Options{})
		if err := errors.Join(errA, errB); err != nil {
			t.Fatal(err)
		}
		return series.Join([]*series.Series{a, b})
	}
	if s, err := join("60,120\n120,180\n180,240\n"); err != nil || s.Requests() != 600 {
		t.Errorf("an overlap gives %+v, %v", s, err)
	}
	if _, err := join("60,7\n120,7\n"); err == nil || !strings.Contains(err.Error(), "differ at 1970-01-01T00:01:00Z") {
		t.Errorf("a disagreement gives %v", err)
	}
}

func FuzzSeries(f *testing.F) {
	for _, text := range forms() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := read(text, series.Options{})
		if err != nil {
			return
		}
		for i, p := range s.Points {
			if !(p.Rate >= 0) || math.IsInf(p.Rate, 0) || p.Length <= 0 || p.End().After(s.StandsUntil(i)) {
				t.Errorf("point %d is %+v", i, p)
			}
		}
	})
}

func TestArrivalsBesideAnEmptyColumnAreNoSeries(t *testing.T) {
	arrivals := func(count int, second func(int) int) string {
		text := "time,tenant\n"
		for i := range count {
			text += fmt.Sprintf("%d,\n", 1714521600+second(i))
		}
		return text
	}
	for name, text := range map[string]string{
		"a few, evenly spaced":  arrivals(20, func(i int) int { return i }),
		"several in one second": arrivals(3000, func(i int) int { return i / 3 }),
		"unevenly spaced":       arrivals(3000, func(i int) int { return 7*i + i*i%5 }),
	} {
		file, err := datafile.Open(datafile.Stdin, strings.NewReader(text))
		if err != nil {
			t.Fatal(err)
		}
		if series.Is(file.Lines, series.Options{}) {
			t.Errorf("%s: taken for a series", name)
		}
		file.Close()
	}
}
