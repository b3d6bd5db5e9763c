package accesslog_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

func read(text string, options accesslog.Options) (requests []accesslog.Request, source accesslog.Source, err error) {
	file, err := datafile.Open(datafile.Stdin, strings.NewReader(text))
	if err != nil {
		return nil, source, err
	}
	defer file.Close()
	source, err = accesslog.Read(file, options, func(r accesslog.Request) error {
		requests = append(requests, r)
		return nil
	})
	return requests, source, err
}

// Every sample is one request: for /a at this time, with 512 bytes in reply, in 40 ms.
var noon = time.Date(2024, 5, 21, 12, 0, 0, 0, time.UTC)

const (
	common   = `192.0.2.1 - ann [21/May/2024:14:00:00 +0200] "GET /a HTTP/1.1" 200 512`
	combined = common + ` "https://example.com/" "Agent \"x\" 1.5 (a; b)"`
	envoyEnd = ` 77 512 40 38 "192.0.2.1" "agent" "an-id" "shop" "10.0.0.1:80"`
	albEnd   = ` app/lb/50dc 192.0.2.1:2817 10.0.0.1:80 0.001 0.037 0.002 200 200 77 512 "GET /a HTTP/1.1" "agent" - -`
)

type sample struct {
	format, header, line, upstream string
	untimed                        bool
}

func samples() map[string]sample {
	return map[string]sample{
		"common":             {format: "common", line: common, untimed: true},
		"combined":           {format: "combined", line: combined, untimed: true},
		"forwarded for":      {format: "combined", line: "shop:80 " + combined + ` "10.1.2.3"`, untimed: true},
		"bytes in and out":   {format: "combined", line: combined + " 77 700", untimed: true},
		"request time":       {format: "combined", line: combined + " 0.040"},
		"common with time":   {format: "common", line: common + " 0.040"},
		"two times":          {format: "combined", line: combined + ` "-" "2.75" 0.040 0.038 .`},
		"keys":               {format: "combined", line: combined + ` uct="0.001" rt=0.040 urt="0.038"`},
		"Traefik":            {format: "Traefik", line: combined + ` 17 "shop@file" "http://10.0.0.1:80" 40ms`, upstream: "shop@file"},
		"ingress-nginx":      {format: "ingress-nginx", line: combined + " 77 0.040 [ns-shop-80] [] 10.0.0.1:80 512 0.038 200 abc", upstream: "ns-shop-80"},
		"ingress with retry": {format: "ingress-nginx", line: combined + " 77 0.040 [s] [] 10.0.0.1:80, 10.0.0.2:80 0, 512 0.001, 0.038 502, 200 abc", upstream: "s"},
		"Envoy":              {format: "Envoy or Istio", line: `[2024-05-21T12:00:00.000Z] "GET /a HTTP/2" 200 -` + envoyEnd},
		"Istio": {
			format: "Envoy or Istio", upstream: "inbound|80||",
			line: `[2024-05-21T12:00:00.000Z] "GET /a HTTP/1.1" 200 - via_upstream - "-"` + envoyEnd + " inbound|80|| 127.0.0.6:4 10.0.0.1:80 10.0.0.9:5 - default",
		},
		"HAProxy": {
			format: "HAProxy", upstream: "shop",
			line: `May 21 12:00:00 lb haproxy[7]: 192.0.2.1:331 [21/May/2024:12:00:00.000] in~ shop/s1 1/0/2/35/40 200 512 - - ---- 1/1/1/1/0 0/0 {a b} "GET /a HTTP/1.1"`,
		},
		"ALB": {
			format: "AWS ALB", upstream: "shop",
			line: "h2 2024-05-21T12:00:00.040000Z" + albEnd + ` arn:aws:elasticloadbalancing:us-east-2:1:targetgroup/shop/73e2 "Root=1" "-" "-" 0 2024-05-21T12:00:00.000000Z`,
		},
		"Classic ELB": {format: "AWS ALB", line: "2024-05-21T12:00:00.040000Z" + albEnd},
		"Istio JSON": {
			format: "JSON Lines", upstream: "inbound|80||",
			line: `{"start_time":"2024-05-21T12:00:00.000Z","path":"/a","response_code":200,"response_flags":"-","bytes_received":77,"bytes_sent":512,` +
				`"duration":40,"upstream_service_time":"38","upstream_cluster":"inbound|80||","upstream_host":"10.0.0.1:80","route_name":null}`,
		},
		"nginx JSON": {format: "JSON Lines", line: `{"msec":"1716292800.000","request":"GET /a HTTP/1.1","status":"200","body_bytes_sent":"512","request_time":"0.040"}`},
		"dispatcher": {format: "JSON Lines", line: `{"time":"2024-05-21T12:00:00Z","method":"GET","path":"/a","status":200,"bytes":512,"durationSeconds":0.04,"server":"shop-5d","attempts":1}`},
		"nested":     {format: "JSON Lines", line: `{"timestamp":"2024-05-21T12:00:00Z","httpRequest":{"requestUrl":"/a","requestSize":"77","responseSize":"512","latency":"0.04s"}}`},
		"CSV":        {format: "CSV", header: "Timestamp,URL,Bytes,Duration (ms)\n", line: `2024-05-21 12:00:00,"/a",512,40`},
		"TSV":        {format: "TSV", header: "time\turl\tbytes\tlatency_us\n", line: "1716292800\t/a\t512\t40000"},
		"spreadsheet": {
			format: "CSV", header: "Export of requests\n\nDate;Time;Path;Size;Response time [s]\n", line: "21.05.2024;12:00:00;/a;512;0,04",
		},
	}
}

func (s sample) check(t *testing.T, text string, requests int, skipped int64) {
	t.Helper()
	got, source, err := read(text, accesslog.Options{})
	if err != nil || source.Format != s.format || len(got) != requests || source.Skipped != skipped {
		t.Fatalf("got %d requests from %+v, and error %v, for\n%.900s", len(got), source, err, text)
	}
	want := accesslog.Request{Time: noon, Duration: 0.04, Bytes: 512, URL: "/a", Upstream: s.upstream}
	if s.untimed {
		want.Duration = accesslog.Unknown
	}
	for _, one := range got {
		if diff := cmp.Diff(want, one, cmpopts.IgnoreFields(want, "Pod", "PodDuration", "AtEnd"), cmpopts.EquateApprox(1e-9, 0), cmpopts.EquateApproxTime(time.Microsecond)); diff != "" {
			t.Fatal(diff)
		}
	}
}

func TestEveryFormatGivesTheSameRequest(t *testing.T) {
	for name, s := range samples() {
		t.Run(name, func(t *testing.T) {
			s.check(t, s.header+s.line, 1, 0)
			line := s.line + "\n"
			noise := "2024/05/21 12:00:01 [error] 7#7: *1 connect() failed, request: \"GET /b HTTP/1.1\"\n" +
				`{"level":"info","time":"2024-05-21T12:00:01Z","msg":"started","status":"ok"}` + "\n" +
				strings.Repeat("x", datafile.MaxLine+1) + "\n"
			s.check(t, s.header+line+noise+line+line, 3, 3)
		})
	}
}

func TestThePodAndItsOwnTimeAreRead(t *testing.T) {
	for name, want := range map[string]accesslog.Request{
		"combined":           {PodDuration: accesslog.Unknown},
		"ingress-nginx":      {Pod: "10.0.0.1:80", PodDuration: 0.038, AtEnd: true},
		"ingress with retry": {Pod: "10.0.0.2:80", PodDuration: 0.038, AtEnd: true},
		"Traefik":            {Pod: "10.0.0.1:80", PodDuration: accesslog.Unknown},
		"Envoy":              {Pod: "10.0.0.1:80", PodDuration: 0.038},
		"Istio JSON":         {Pod: "10.0.0.1:80", PodDuration: 0.038},
		"HAProxy":            {Pod: "s1", PodDuration: 0.039},
		"ALB":                {Pod: "10.0.0.1:80", PodDuration: 0.037},
		"dispatcher":         {Pod: "shop-5d", PodDuration: accesslog.Unknown},
	} {
		all, _, err := read(samples()[name].line+"\n", accesslog.Options{})
		if err != nil {
			t.Fatal(name, err)
		}
		got := accesslog.Request{Pod: all[0].Pod, PodDuration: all[0].PodDuration, AtEnd: all[0].AtEnd}
		if diff := cmp.Diff(want, got, cmpopts.EquateApprox(1e-9, 0)); diff != "" {
			t.Error(name, diff)
		}
	}
}

func TestALastLineThatIsCutOffIsSkipped(t *testing.T) {
	for name, s := range samples() {
		t.Run(name, func(t *testing.T) {
			// A cut in the last field can't be told from a whole line, nor can one in the fields that a retry adds.
			whole := strings.LastIndexAny(s.line, " ,;\t")
			if s.format == "ingress-nginx" {
				whole = strings.Index(s.line, "10.0.0.1")
			}
			for cut := 1; cut < whole; cut++ {
				s.check(t, s.header+strings.Repeat(s.line+"\n", 3)+s.line[:cut], 3, 1)
			}
		})
	}
}

func TestPrefixesAreTakenOff(t *testing.T) {
	const stamp = "2024-05-21T12:00:07.123456789Z "
	for name, s := range samples() {
		if s.header != "" {
			continue
		}
		docker, _ := json.Marshal(map[string]string{"log": s.line + "\n", "stream": "stdout", "time": stamp})
		for _, line := range []string{
			stamp + s.line,
			"[pod/shop-5d/app] " + stamp + s.line,
			"web-1  | " + s.line,
			stamp + "stdout F " + s.line,
			stamp + "stdout P " + s.line[:40] + "\n" + stamp + "stdout F " + s.line[40:],
			string(docker),
		} {
			s := s
			if strings.HasPrefix(line, "web-1") && s.upstream == "" {
				s.upstream = "web"
			}
			t.Run(name, func(t *testing.T) { s.check(t, line+"\n"+line+"\n", 2, 0) })
		}
	}
}

func TestRequestsAfterALongStartAreFound(t *testing.T) {
	samples()["request time"].check(t, strings.Repeat("starting up\n", 4500)+combined+" 0.040\n", 1, 4500)
}

func TestWhatCouldBeMisreadIsRefusedWithItsFix(t *testing.T) {
	for _, c := range []struct {
		text, fix string
		options   accesslog.Options
		duration  float64
	}{
		{combined + " 40000", "--duration-unit us", accesslog.Options{DurationUnit: time.Microsecond}, 0.04},
		{combined + " 77", "--duration-column none", accesslog.Options{DurationColumn: accesslog.None}, accesslog.Unknown},
		{"time,duration\n1,40\n", "--duration-unit", accesslog.Options{DurationUnit: time.Millisecond}, 0.04},
		{`{"time":1,"latency":2.5}`, "--duration-unit", accesslog.Options{DurationUnit: time.Second}, 2.5},
		{"time;duration_s\n1;1,250\n", "--decimal", accesslog.Options{Decimal: datafile.Comma}, 1.25},
		{"time,took_s\n01/02/2024 10:00,1\n01/03/2024 10:00,1\n", "--date-order", accesslog.Options{DateOrder: datafile.MonthFirst}, 1},
		{"time,took_s\n45433.5,1\n", "--time-unit", accesslog.Options{TimeUnit: datafile.Day}, 1},
		{"wann,dauer_ms\n1,40\n", "--time-column", accesslog.Options{TimeColumn: "wann", DurationColumn: "dauer_ms"}, 0.04},
	} {
		if _, _, err := read(c.text, accesslog.Options{}); err == nil || !strings.Contains(err.Error(), c.fix) {
			t.Errorf("%q gives %v, want %s", c.text, err, c.fix)
		}
		if got, _, err := read(c.text, c.options); err != nil || got[0].Duration != c.duration {
			t.Errorf("%q with %s gives %v, %v", c.text, c.fix, got, err)
		}
	}
	for text, want := range map[string]string{
		"period,count\n2024-05-21 12:00,70\n": "count for each interval",
		"PK\x03\x04":                          "zip",
		"1,20\n2,30\n7,10\n7,50\n":            "add a header",
	} {
		if _, _, err := read(text, accesslog.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestFailuresAndStreamsAreMarked(t *testing.T) {
	all := samples()
	for _, c := range []struct {
		sample, old, new string
		failed, stream   bool
	}{
		{"request time", " 200 512", " 503 -", true, false},
		{"request time", " 200 ", " 101 ", false, true},
		{"request time", `"GET /a HTTP/1.1" 200`, `"\x16\x03" 400`, false, false},
		{"Envoy", " 200 -", " 0 DC", true, false},
		{"HAProxy", "1/0/2/35/40 200", "1/0/-1/-1/+40 -1", true, false},
		{"ALB", "10.0.0.1:80 0.001 0.037 0.002 200 200", "- -1 -1 -1 503 -", true, false},
		{"ALB", "h2 ", "wss ", false, true},
		{"dispatcher", `"attempts"`, `"stream":true,"attempts"`, false, true},
	} {
		line := all[c.sample].line
		got, _, err := read(strings.Repeat(line+"\n", datafile.SampleLines)+strings.Replace(line, c.old, c.new, 1)+"\n", accesslog.Options{})
		if err != nil || len(got) != datafile.SampleLines+1 || got[len(got)-1].Failed != c.failed || got[len(got)-1].Stream != c.stream {
			t.Errorf("%s with %q gives %+v, %v", c.sample, c.new, got[len(got)-1], err)
		}
	}
}

func fuzz(f *testing.F, wanted func(sample) bool) {
	f.Helper()
	for _, all := range []map[string]sample{samples(), moreSamples()} {
		for _, s := range all {
			if wanted(s) {
				f.Add(s.header+s.line+"\n", s.line)
			}
		}
	}
	// The start settles the format, and the rest meets its parser.
	f.Fuzz(func(t *testing.T, start, rest string) { checkSound(t, start+rest, accesslog.Options{}) })
}

func checkSound(t *testing.T, text string, options accesslog.Options) {
	t.Helper()
	requests, source, _ := read(text, options)
	if source.Requests != int64(len(requests)) || len(source.Examples) > 6 {
		t.Errorf("%d requests came from %+v", len(requests), source)
	}
	for _, r := range requests {
		sound := func(x float64) bool { return x == accesslog.Unknown || x >= 0 && x <= 1e15 }
		if !sound(r.Duration) || !sound(r.PodDuration) || !sound(r.Bytes) || r.Time.Year() < 1969 || r.Time.Year() > 2200 {
			t.Errorf("got %+v", r)
		}
	}
}

func FuzzTextLogs(f *testing.F) {
	fuzz(f, func(s sample) bool { return s.header == "" && s.format != "JSON Lines" })
}

func FuzzJSONLines(f *testing.F) { fuzz(f, func(s sample) bool { return s.format == "JSON Lines" }) }

func FuzzTables(f *testing.F) { fuzz(f, func(s sample) bool { return s.header != "" }) }
