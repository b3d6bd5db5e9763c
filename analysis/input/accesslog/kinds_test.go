package accesslog_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
)

// moreSamples are the layouts whose last line may be cut anywhere unseen, or that have a header of several lines.
func moreSamples() map[string]sample {
	const jsonLines = "JSON Lines"
	return map[string]sample{
		"two spaces":         {format: "combined", line: strings.Replace(combined, `] "`, `]  "`, 1) + " 0.040"},
		"time before":        {format: "combined", line: strings.Replace(combined, `] "`, `] 0.040 "`, 1)},
		"host before":        {format: "combined", line: strings.Replace(combined, `] "`, `] "shop.example" "`, 1) + " 0.040"},
		"connect time first": {format: "combined", line: combined + " 0.001 0.030 0.040"},
		"upstream time only": {format: "combined", line: combined + ` uct="0.001" urt="0.040"`},
		"quoted tries":       {format: "combined", line: combined + ` uct="0.001, 0.001" urt="0.010, 0.030"`},
		"bare tries":         {format: "combined", line: combined + ` upstream_response_time=0.010, - : 0.030 cache=-`},
		"logfmt":             {format: "logfmt", line: `ts=2024-05-21T12:00:00Z level=info msg="done \"a\"" path=/a status=200 bytes=512 took=40ms`},
		"Heroku":             {format: "logfmt", line: `2024-05-21T12:00:00.000+00:00 heroku[router]: at=info path="/a" dyno=web.1 connect=1ms service=40ms status=200 bytes=512`},
		"start and end":      {format: "CSV", header: "begin,finished,url,size\n", line: "2024-05-21T12:00:00Z,2024-05-21T12:00:00.040Z,/a,512"},
		"end beside no unit": {format: jsonLines, line: `{"start":1716292800000,"end":1716292800040,"latency":40,"url":"/a","size":512}`},
		"another's duration": {format: jsonLines, line: `{"time":1716292800,"db":{"duration_ms":3},"latency_ms":40,"url":"/a","size":512}`},
		"IIS":                {format: "W3C", header: "#Software: IIS\n#Fields: date time cs-uri-stem sc-status sc-bytes cs-bytes time-taken\n", line: "2024-05-21 12:00:00 /a 200 512 77 40"},
		"CloudFront":         {format: "W3C", header: "#Version: 1.0\n#Fields: date time sc-bytes cs-uri-stem sc-status time-taken\n", line: "2024-05-21\t12:00:00\t512\t/a\t200\t0.040"},
		"Traefik JSON": {
			format: jsonLines, upstream: "shop@file",
			line: `{"DownstreamContentSize":512,"DownstreamStatus":200,"Duration":40000000,"RequestCount":7,"RequestPath":"/a","ServiceName":"shop@file","StartUTC":"2024-05-21T12:00:00Z"}`,
		},
		"Kong": {
			format: jsonLines, upstream: "shop",
			line: `{"request":{"uri":"/a","size":77},"response":{"size":512,"status":200},"route":{"created_at":1600000000},"service":{"name":"shop","path":"/"},` +
				`"latencies":{"request":40,"kong":1,"proxy":39},"tries":[{"ip":"10.0.0.1"}],"started_at":1716292800000}`,
		},
		"Cloudflare": {
			format: jsonLines,
			line: `{"ClientRequestURI":"/a","EdgeStartTimestamp":1716292800000000000,"EdgeEndTimestamp":1716292800040000000,` +
				`"EdgeResponseBytes":512,"EdgeResponseStatus":200,"OriginResponseDurationMs":30}`,
		},
		"Cloudflare in whole seconds": {
			format: jsonLines,
			line: `{"ClientRequestPath":"/a","EdgeStartTimestamp":"2024-05-21T12:00:00Z","EdgeEndTimestamp":"2024-05-21T12:00:00Z",` +
				`"EdgeResponseBytes":512,"EdgeResponseStatus":200,"OriginResponseDurationMs":40}`,
		},
		"Elastic": {
			format: jsonLines,
			line:   `{"@timestamp":"2024-05-21T12:00:00Z","event.duration":40000000,"http":{"request":{"body":{"bytes":77}},"response":{"status_code":200,"body":{"bytes":512}}},"url":{"path":"/a"}}`,
		},
		"Caddy": {format: jsonLines, line: `{"level":"info","ts":1716292800,"msg":"handled request","request":{"uri":"/a"},"bytes_read":77,"duration":0.04,"size":512,"status":200}`},
		"GKE":   {format: jsonLines, line: `{"timestamp":"2024-05-21T12:00:00Z","jsonPayload":{"uri":"/a","status":200,"bytes_sent":512,"request_time":0.04}}`},
	}
}

func TestMoreLayoutsGiveTheSameRequest(t *testing.T) {
	for name, s := range moreSamples() {
		t.Run(name, func(t *testing.T) { s.check(t, s.header+s.line+"\n", 1, 0) })
	}
}

func quoted(text string) string {
	data, _ := json.Marshal(text)
	return string(data)
}

func TestCollectorsEnvelopesAreTakenOff(t *testing.T) {
	const stamp = "2024-05-21T12:00:07.123Z"
	twice := func(record string) string { return record + "\n" + record + "\n" }
	fluentBit := func(line string) string {
		return `{"date":1716292807,"log":` + quoted(line) + `,"kubernetes":{"pod_name":"proxy"}}`
	}
	cloudWatch := func(line string) string { return `{"timestamp":1716292807000,"message":` + quoted(line) + `}` }
	for name, wrap := range map[string]func(line string) string{
		"Fluent Bit":          func(l string) string { return twice(fluentBit(l)) },
		"Fluent Bit over CRI": func(l string) string { return twice(fluentBit(stamp + " stdout F " + l)) },
		"Container Insights":  func(l string) string { return twice(cloudWatch(fluentBit(l + "\n"))) },
		"CloudWatch's API": func(l string) string {
			return "{\n  \"events\": [\n" + cloudWatch(l) + ",\n" + cloudWatch(l) + "\n  ],\n  \"nextToken\": \"f/1\"\n}\n"
		},
		"Logs Insights": func(l string) string {
			row := `[{"field":"@timestamp","value":"2024-05-21 12:00:07"},{"field":"@message","value":` + quoted(l) + `}]`
			return `{"results":[` + row + "," + row + `],"status":"Complete"}`
		},
		"gcloud": func(l string) string {
			entry := `{"insertId":"a","textPayload":` + quoted(l) + `,"timestamp":"` + stamp + `"}`
			return "[\n  " + entry + ",\n  " + entry + "\n]\n"
		},
		"logcli": func(l string) string { return twice(stamp + ` {app="in", note="a} b"} ` + l) },
		"logcli jsonl": func(l string) string {
			return twice(`{"labels":{"app":"in"},"line":` + quoted(l) + `,"timestamp":"` + stamp + `"}`)
		},
		"Loki's API": func(l string) string {
			value := `["1716292807000000000",` + quoted(l) + `]`
			return `{"status":"success","data":{"resultType":"streams","result":[{"stream":{"app":"in"},"values":[` + value + "," + value + `]}]}}`
		},
		"Grafana's CSV": func(l string) string {
			return "\"Time\",\"Line\"\n" + twice(`2024-05-21 12:00:07,"`+strings.ReplaceAll(l, `"`, `""`)+`"`)
		},
	} {
		for _, s := range []sample{samples()["ingress with retry"], samples()["Istio"], samples()["nginx JSON"], moreSamples()["logfmt"]} {
			t.Run(name, func(t *testing.T) { s.check(t, wrap(s.line), 2, 0) })
		}
	}
	untimed := sample{format: "JSON Lines"}
	untimed.check(t, `{"timestamp":1716292800000,"message":`+quoted(`{"url":"/a","size":512,"took_ms":40}`)+"}\n", 1, 0)
}

func TestMessagesBeforeTheRequestsAreNoHeader(t *testing.T) {
	s := moreSamples()["Caddy"]
	s.upstream = "caddy"
	start := "db-1     | start time 3 s\n" + strings.Repeat(`caddy-1  | {"level":"info","ts":1716292790,"msg":"waits for its period to pass"}`+"\n", 9)
	s.check(t, start+"caddy-1  | "+s.line+"\n", 1, 10)
}

func TestFormatStrings(t *testing.T) {
	for _, c := range []struct{ format, line, pod string }{
		{`$msec|$status|$upstream_connect_time|$request_time|$body_bytes_sent|$uri$is_args$args`, "1716292800.000|200|0.001|0.040|512|/a", ""},
		{`$time_local $request $status $bytes_sent ${request_time}s`, "21/May/2024:12:00:00 +0000 GET /a HTTP/1.1 200 512 0.040s", ""},
		{
			`log_format main escape=default '$remote_addr [$time_iso8601] "$request" '` + "\n" + `  '$upstream_addr $upstream_response_time $status $body_bytes_sent "$http_user_agent"';`,
			`192.0.2.1 [2024-05-21T12:00:00+00:00] "GET /a HTTP/1.1" 10.0.0.1:80, 10.0.0.2:80 : 10.0.0.3:80 0.010, 0.010 : 0.020 200 512 "a b"`, "10.0.0.3:80",
		},
		{`{"t":"$msec","u":"$request_uri","n":$body_bytes_sent,"d":$request_time}`, `{"t":"1716292800.000","u":"/a","n":512,"d":0.040}`, ""},
		{`%h %l %u %t %D \"%r\" %>s %b`, `192.0.2.1 - - [21/May/2024:12:00:00 +0000] 40000 "GET /a HTTP/1.1" 200 512`, ""},
		{`LogFormat "%{%Y-%m-%d %T}t.%{msec_frac}t\t%U%q\t%T\t%{ms}T\t%B\t100%%" timed`, "2024-05-21 12:00:00.000\t/a\t0\t40\t512\t100%", ""},
	} {
		for _, text := range []string{c.line, "2024-05-21T12:00:07.123Z stdout F " + c.line, `{"line":` + quoted(c.line) + `}`} {
			got, source, err := read(text+"\nan error\n"+text+"\n", accesslog.Options{Format: c.format})
			if err != nil || len(got) != 2 || source.Skipped != 1 {
				t.Errorf("%s gives %+v and %v for %q", c.format, source, err, text)
			} else if r := got[0]; !r.Time.Equal(noon) || math.Abs(r.Duration-0.04) > 1e-9 || r.Bytes != 512 || r.URL != "/a" || r.Pod != c.pod {
				t.Errorf("%s gives %+v", c.format, r)
			}
		}
	}
	for format, want := range map[string]string{
		` - [] "" `: "single quotes", `$status $request_time`: "no time", `$msec $status$request_time`: "nothing stands between", `$msec $status`: "no line fits",
	} {
		if _, _, err := read(combined, accesslog.Options{Format: format}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", format, err, want)
		}
	}
}

func lines(format string, values ...string) (text string) {
	for _, value := range values {
		text += fmt.Sprintf(format, value) + "\n"
	}
	return text
}

func TestAGuessIsCheckedAgainstTheWholeFile(t *testing.T) {
	const timed = `{"time":1716292800,"path":"/%s}`
	for text, fix := range map[string]string{
		lines(timed, append(slices.Repeat([]string{`a","duration":0.4`}, 3000), slices.Repeat([]string{`a","duration":80.5`}, 200)...)...): "--duration-unit",
		lines(timed, `healthz","duration":0.4`, `healthz","duration":0.3`, `a","duration":6.5`):                                            "--duration-unit",
		lines(`{"timestamp":%s,"input_length":5}`, "0", "3000", "3000", "41000"):                                                           "--time-unit",
		lines(combined+" %s", "0.500 0.001", "0.001 0.700"):                                                                                "--log-format",
		lines(combined+" %s", "0.040, 0.038", "0.050, 0.048"):                                                                              "--log-format",
		lines(combined+" rt=%s", "40.5", "12.5"):                                                                                           "--duration-unit",
		lines(`{"date":1716292800,"log":"%s"}`, "a|b|c", "a|b|d"):                                                                          "--log-format",
		"a|b|c\n": "--log-format",
	} {
		if _, _, err := read(text, accesslog.Options{}); err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("%.200q gives %v, want %s", text, err, fix)
		}
	}
}

func TestAKeyThatFewLinesHaveIsPassedOver(t *testing.T) {
	got, _, err := read(lines(`{"time":1716292800,"latency_ms":40%s}`, "", "", `,"duration_ms":7`), accesslog.Options{})
	if err != nil || slices.ContainsFunc(got, func(r accesslog.Request) bool { return r.Duration != 0.04 }) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestPodsAreFoundInOtherLayouts(t *testing.T) {
	for line, want := range map[string]string{
		combined + " 0.040 10.0.0.1:80 0.038":                    "10.0.0.1:80",
		combined + ` rt=0.040 ua="10.0.0.1:80, 10.0.0.2:80"`:     "10.0.0.2:80",
		moreSamples()["Kong"].line:                               "10.0.0.1",
		`{"time":1,"url":"/a","kubernetes":{"pod_name":"edge"}}`: "",
	} {
		if got, _, err := read(strings.Repeat(line+"\n", 2), accesslog.Options{}); err != nil || got[0].Pod != want {
			t.Errorf("%s gives %+v, %v", line, got, err)
		}
	}
}

func TestOptionsWithNoEffectAreNamed(t *testing.T) {
	options := accesslog.Options{DurationUnit: time.Second, URLColumn: "uri", SizeColumn: accesslog.None}
	got, source, err := read(samples()["Envoy"].line+"\n", options)
	if err != nil || !slices.Equal(source.Unused, []string{"url-column", "duration-unit"}) || got[0].Bytes != accesslog.Unknown {
		t.Errorf("got %+v from %+v, and %v", got, source, err)
	}
}

func FuzzFormatStrings(f *testing.F) {
	f.Add(`$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent`, common)
	f.Add(`%h %l %u %t "%r" %>s %b %{ms}T`, common+" 40")
	f.Fuzz(func(t *testing.T, format, text string) { checkSound(t, text, accesslog.Options{Format: format}) })
}
