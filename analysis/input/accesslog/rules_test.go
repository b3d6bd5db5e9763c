package accesslog_test

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// five writes the lines of five requests, which take 200 ms on average and span 9 s.
func five(header, format string) string {
	text := header
	for i, one := range []struct{ second, ms int }{{0, 300}, {2, 100}, {3, 250}, {7, 150}, {9, 200}} {
		at, took := noon.Add(time.Duration(one.second)*time.Second), time.Duration(one.ms)*time.Millisecond
		text += strings.NewReplacer(
			"<iso>", at.Format(time.RFC3339), "<clf>", at.Format("02/Jan/2006:15:04:05 -0700"), "<day>", at.Format(time.DateTime),
			"<nanos>", fmt.Sprint(at.UnixNano()), "<end>", fmt.Sprint(at.Add(took).UnixNano()), "<micros>", fmt.Sprint(at.UnixMicro()),
			"<ms>", fmt.Sprint(one.ms), "<part>", fmt.Sprint(one.ms/3), "<s>", fmt.Sprintf("%.3f", took.Seconds()),
			"<url>", "/"+"abcde"[i:i+1], "<id>", fmt.Sprint("r", i), "<odd>", []string{"", ` "-"`}[i%2],
		).Replace(format) + "\n"
	}
	return text
}

func wantFive(t *testing.T, text string, options accesslog.Options, copies int) {
	t.Helper()
	got, source, err := read(text, options)
	if err != nil || len(got) != 5*copies {
		t.Fatalf("got %d requests from %+v, and error %v", len(got), source, err)
	}
	var seconds float64
	for _, r := range got {
		if seconds += r.Duration; r.Time.Before(noon) || r.Time.After(noon.Add(9*time.Second)) {
			t.Errorf("a request is at %v", r.Time)
		}
	}
	if mean := seconds / float64(len(got)); math.Abs(mean-0.2) > 1e-6 {
		t.Errorf("the mean is %g, from %+v", mean, source)
	}
}

const (
	clf      = `10.0.0.1 - - [<clf>] "GET <url> HTTP/1.1" 200 5`
	otlpSpan = `{"spanId":"0a","kind":%d,"startTimeUnixNano":"<nanos>","endTimeUnixNano":"<end>","events":[{"timeUnixNano":"<nanos>"}],"attributes":[%s]}`
)

func otlp() string {
	attributes := `{"key":"url.path","value":{"stringValue":"<url>"}},{"key":"http.response.status_code","value":{"intValue":"200"}}`
	return five("", `{"resourceSpans":[{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"shop"}}]},"scopeSpans":[{"spans":[`+
		fmt.Sprintf(otlpSpan, 3, attributes)+","+fmt.Sprintf(otlpSpan, 2, attributes)+","+fmt.Sprintf(otlpSpan, 1, "")+`]}]}]}`)
}

func TestOnlyTheServicesRequestsCountWithTheirWholeTimes(t *testing.T) {
	for name, text := range map[string]string{
		"OTLP's spans":               otlp(),
		"spans in a table":           five("time,span.kind,duration_ms\n", "<iso>,client,<part>\n<iso>,server,<ms>\n<iso>,internal,1"),
		"spans with lists of tags":   five("", `{"start":<micros>,"duration_ms":<ms>,"tags":[{"key":"span.kind","value":"server"}]}`+"\n"+`{"start":<micros>,"duration_ms":1,"tags":[{"key":"span.kind","value":"client"}]}`),
		"spans whose calls say more": five("", `{"traceID":"a","kind":"SERVER","start":<micros>,"duration_ms":<ms>}`+"\n"+`{"traceID":"a","kind":"CLIENT","start":<micros>,"duration_ms":1,"url":"/x","status":200}`),
		"messages with a span's id":  five("", `{"spanId":"a","time":"<iso>","url":"<url>","status":200,"duration_ms":<ms>}`+"\n"+`{"spanId":"a","time":"<iso>","msg":"saved"}`),
		"a long prefix":              five("", "<day>.000 INFO 1 --- [worker-1] a.b.Filter : uri=<url> status=200 duration=<ms>ms"),
		"an edge's hits":             five("time,url,edge_cache,took_ms\n", "<iso>,<url>,TCP_MISS,<ms>\n<iso>,/logo,TCP_HIT,1"),
		"nginx's hits":               five("", clf+" <s> MISS\n"+clf+" 0.000 HIT"),
		"a first byte beside":        five("time,latency_ms,elapsed_ms\n", "<iso>,<part>,<ms>"),
		"a total in a unit":          five("", `{"time":"<iso>","uri":"<url>","status":200,"handler_ms":<part>,"total_ms":<ms>}`),
		"marks of types":             five("Time [UTC],url_s,durationMs_d\n", "<day>,<url>,<ms>"),
		"a field more":               five("", clf+` "-" "a"<odd> <s>`),
		"a bare referer":             five("", clf+` - "a" 7 "shop@file" "http://10.0.0.2:80" <ms>ms`),
		"a unit for a key":           five("", clf+` ms:<ms> "-" "a"`),
		"a logger's prefix":          five("", "W [<day>,000 #3] web: path=<url> status=200 duration_ms=<ms>"),
		"two layers' formats":        five("", "app: "+clf+"\n<iso> router: path=<url> status=200 took=<ms>ms"),
	} {
		t.Run(name, func(t *testing.T) { wantFive(t, text, accesslog.Options{}, 1) })
	}
}

func TestASpanHasItsServiceAndPath(t *testing.T) {
	if got, _, err := read(otlp(), accesslog.Options{}); err != nil || got[0].Upstream != "shop" || got[0].URL != "/a" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestSampledRowsCountByTheirWeights(t *testing.T) {
	for name, weight := range map[string]string{"SampleRate": "8", "sample_rate": "0.125", "sampling_percentage": "12.5"} {
		t.Run(name, func(t *testing.T) {
			text := five("time,url,took_ms,"+name+"\n", "<iso>,<url>,<ms>,"+weight)
			wantFive(t, text, accesslog.Options{}, 8)
			wantFive(t, text, accesslog.Options{WeightColumn: accesslog.None}, 1)
		})
	}
}

var offered = regexp.MustCompile(`--(where|pattern) '(.*?)'[.,;\s]|--(where|pattern) '(.*)'$`)

func TestTheFlagThatARefusalOffersWorks(t *testing.T) {
	for name, text := range map[string]string{
		"two containers":       five("", "[pod/shop-1/web] "+clf+" 0.050\n[pod/shop-1/proxy] "+clf+" <s>"),
		"two rows for one id":  five("time,request_id,layer,took_ms\n", "<iso>,<id>,app,<ms>\n<iso>,<id>,edge,<ms>"),
		"a row for a metric":   five("metric,time,url,took_ms\n", "http_duration,<iso>,<url>,<ms>\nhttp_connecting,<iso>,<url>,1"),
		"a cache of some kind": five("time,cache,took_ms\n", "<iso>,miss,<ms>\n<iso>,hit,1"),
		"a layout of its own":  five("<iso> started\n", `<day> INFO 10.0.0.9:80 - "GET <url> HTTP/1.1" 200 OK in <ms> ms`),
	} {
		t.Run(name, func(t *testing.T) {
			_, _, err := read(text, accesslog.Options{})
			parts := offered.FindStringSubmatch(fmt.Sprint(err))
			if parts == nil {
				t.Fatalf("no flag is offered: %v", err)
			}
			var options accesslog.Options
			if value := parts[2] + parts[4]; parts[1]+parts[3] == "pattern" {
				options.Pattern = regexp.MustCompile(value)
			} else if condition, err := accesslog.ParseCondition(value); err == nil {
				options.Where = append(options.Where, condition)
			}
			wantFive(t, text, options, 1)
		})
	}
}

func TestWhatStaysOpenIsAsked(t *testing.T) {
	for _, c := range []struct {
		text, fix string
		options   accesslog.Options
	}{
		{five("", clf+" <ms>.000"), "--duration-unit", accesslog.Options{DurationUnit: time.Millisecond}},
		{five("", "web-1 | "+clf+" <s>\nproxy-1 | "+clf+" <s>"), "--upstream", accesslog.Options{Pattern: regexp.MustCompile("^web")}},
		{five("", clf+" <s> app\n"+clf+" <s> edge"), "in twos", accesslog.Options{Pattern: regexp.MustCompile("app$")}},
		{five("", "<ms>|<url>|<iso>|a b"), "--pattern", accesslog.Options{Pattern: regexp.MustCompile(`^(?P<duration_ms>\d+)\|.*\|(?P<time>.*)\|`)}},
	} {
		if _, _, err := read(c.text, accesslog.Options{}); err == nil || !strings.Contains(err.Error(), c.fix) {
			t.Errorf("%q gives %v, want %s", c.text, err, c.fix)
		}
		wantFive(t, c.text, c.options, 1)
	}
}

func TestADocumentLargerThanALineIsRead(t *testing.T) {
	const records = datafile.MaxLine / 20
	record := `{"time":"2024-05-21T12:00:00Z","url":"/a","took_ms":40}`
	got, _, err := read(`{"next":null,"page":{"items":[`+strings.Repeat(record+",", records-1)+record+`]}}`, accesslog.Options{})
	if err != nil || len(got) != records {
		t.Errorf("got %d requests, and %v", len(got), err)
	}
}
