package report

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"
	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const markup = `/<script>alert(1)</script><img/src=//example.com/a>`

// smallReport is of 10 requests a second for two minutes, each of an exponential 100ms, and a mean of 160ms to keep.
func smallReport(t *testing.T) *Report {
	t.Helper()
	log := bytes.NewBufferString("time,url\n<b>soon</b>,/\n")
	for i := range 1200 {
		fmt.Fprintf(log, "%.1f,%s\n", float64(i)/10, markup)
	}
	traffic, err := fit.Read(t.Context(), fit.Input{Paths: []string{"-"}, Stdin: log})
	if err != nil {
		t.Fatal(err)
	}
	service, _ := traffic.Service(fit.Costs{Mean: 100 * time.Millisecond})
	goal, _ := convert.Goal(v1alpha1.ServerFarmSpec{})
	goal.Workload, goal.Target = service.Workload(10), predictor.Target{ResponseTime: 160 * time.Millisecond, Statistic: predictor.Mean}
	r, err := New(t.Context(), Input{Name: "<i>shop", Goal: goal, Traffic: traffic, Service: service, Progress: func(string) {}})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestPage(t *testing.T) {
	r := smallReport(t)
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	document, err := html.Parse(bytes.NewReader(page.Bytes()))
	if err != nil {
		t.Fatal(err)
	}
	var texts []string
	for node := range document.Descendants() {
		if node.Type == html.TextNode {
			texts = append(texts, node.Data)
		}
		if node.Type == html.ElementNode && slices.Contains([]string{"script", "img", "link", "iframe", "object"}, node.Data) {
			t.Errorf("the page has a <%s>", node.Data)
		}
		for _, a := range node.Attr {
			if a.Key == "src" || a.Key == "href" && !strings.HasPrefix(a.Val, "#") {
				t.Errorf("the page refers to %s", a.Val)
			}
		}
	}
	for _, text := range []string{markup, "ServerFarm report: <i>shop", "target mean 160ms", "standard input:2"} {
		if !slices.Contains(texts, text) {
			t.Errorf("the page lacks the text %q", text)
		}
	}
	// ZgotmplZ is what the template writes for a value that it finds unsafe.
	for _, text := range []string{"url(", "@import", "NaN", "Inf", "ZgotmplZ", "%!"} {
		if strings.Contains(page.String(), text) {
			t.Errorf("the page holds %q", text)
		}
	}

	// Under random routing each of K servers is M/M/1, with a mean of 100ms/(1 - 1/K).
	random := r.curves[0]
	if random.plan.Farm.Servers != 3 || len(random.seconds) < 4 {
		t.Errorf("random routing needs %d servers, on a curve of %d points", random.plan.Farm.Servers, len(random.seconds))
	}
	for servers, got := range random.seconds {
		if want := 0.1 / (1 - 1/float64(servers)); math.Abs(got/want-1) > 0.01 {
			t.Errorf("%d servers give %g, want %g", servers, got, want)
		}
	}
	if o := r.day.outcomes[0]; math.Abs(float64(o.ours.Requests)-1200) > 150 || o.ours.Requests != o.peers[0].Requests {
		t.Errorf("the replays had %d and %d requests, want the same 1200 or so", o.ours.Requests, o.peers[0].Requests)
	}
	if grounds := strings.Join(r.Grounds(), " "); !strings.Contains(grounds, "run 1 to 16 requests") || !strings.Contains(grounds, "Give --pods") {
		t.Errorf("with nothing known of the pods, the grounds are %q", grounds)
	}
}

func TestALongLogIsCutToTheDayOfItsPeak(t *testing.T) {
	week := fit.Series{Step: time.Hour, Rates: make([]float64, 7*24)}
	week.Rates[10], week.Rates[11], week.Rates[80], week.Rates[100] = 8, 8, 1, 9
	if day := aroundPeak(week, 24*time.Hour); len(day.Rates) != 24 || floats.Sum(day.Rates) != 10 {
		t.Errorf("got %v", day.Rates)
	}
}

func TestSmoothingKeepsTheRequests(t *testing.T) {
	day := typicalDay(100)
	if peak, night := slices.Max(day.Rates), slices.Min(day.Rates); peak != 100 || night != 25 {
		t.Errorf("the assumed day runs from %g to %g", night, peak)
	}
	step, counts := smoothed(fit.Series{Step: 10 * time.Minute, Rates: []float64{1, 3, 2}})
	if step != time.Minute || len(counts) != 30 || math.Abs(floats.Sum(counts)-6*600) > 1e-6 {
		t.Errorf("got %v every %v", counts, step)
	}
}
