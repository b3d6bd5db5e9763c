package tracefile

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const clean = "time,url,bytes\n10,/a,100\n10.5,/b,0\n12,/a,100\n"

func TestOrdinaryFilesReadAsCleanOnes(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	want := simulator.Trace{Times: []float64{0, 0.5, 2}, Sizes: []float64{100, 0, 100}, URLs: []int32{0, 1, 0}}
	for name, text := range map[string]string{
		"clean":                clean,
		"byte order mark":      "\uFEFF" + clean,
		"UTF-16":               utf16,
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
		"capitals":             strings.ToUpper(clean),
		"tabs":                 strings.ReplaceAll(clean, ",", "\t"),
		"semicolons":           strings.ReplaceAll(clean, ",", "; "),
		"spreadsheet":          "sep=;\ntime;url;bytes\n10;/a;100\n;;\n10,5;/b;0\n12;/a;100\n",
		"comments, no end":     "# exported\n\n" + strings.TrimSpace(clean),
		"quotes":               "\"time\",\"url\",\"bytes\"\n10,\"/a,b\",100\n10.5,/\"b,-\n12,\"/a,b\",100\n",
		"out of order":         "time,url,bytes\n12,/a,100\n10,/a,100\n10.5,/b,0\n",
		"milliseconds of 1970": "ts,path,size\n1700000000000,/a,100\n1700000000500,/b,0\n1700000002000,/a,100\n",
		"dates and durations":  "Service_Time,URI,Timestamp\n100s,/a,2024-01-01 23:59:59\n0s,/b,2024-01-01T23:59:59.5Z\n1m40s,/a,2024-01-02T01:00:01+01:00\n",
	} {
		got, err := read(strings.NewReader(text), "")
		if diff := cmp.Diff(want, got, cmpopts.EquateApprox(0, 1e-6)); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestRequestsOfOneSecondAreSpreadOverIt(t *testing.T) {
	got, err := read(strings.NewReader("5\n5\n5\n7\n"), "")
	if times := got.Times; err != nil || len(slices.Compact(times)) != 4 || times[2] >= 1 || times[3] < 2 {
		t.Errorf("got %v, %v", times, err)
	}
}

func TestSizeColumnCanBeNamed(t *testing.T) {
	got, err := read(strings.NewReader("bytes,CPU Time\n1,3\n2,4\n"), "cpu_time")
	if err != nil || !slices.Equal(got.Sizes, []float64{3, 4}) || got.Times != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadFilesAreRefusedWithTheCause(t *testing.T) {
	for says, text := range map[string]string{
		"fewer than 2":         "time\n1\n",
		"no known column":      "a,b\n1,2\n",
		"counts":               "time,requests\n0,100\n60,120\n",
		"line 3: the time":     "time\n1\n#DIV/0!\n",
		"line 2: the size":     "size\n-4\n5\n",
		"line 3: it has 1 fie": "time,size\n1,2\n3\n",
		"over 1 MiB":           strings.Repeat("x", 2<<20),
	} {
		if _, err := read(strings.NewReader(text), ""); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(clean)
	f.Add("1\n1\n1e19\n")
	f.Add("url\tsize\n\"\t1h\n\xff\t-\n")
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := read(strings.NewReader(text), "")
		if err != nil {
			return
		}
		s := simulator.Scenario{Trace: trace, Farm: predictor.Farm{Workload: predictor.Workload{Rate: 1, ServiceTime: time.Millisecond}, Servers: 1}}
		// What it reads is fit to simulate, unless the data has no spread or an absurd one.
		if err := s.Validate(); err != nil && !strings.Contains(err.Error(), " all ") && !strings.Contains(err.Error(), "beyond") {
			t.Error(err)
		}
	})
}
