//go:build e2e

package prometheus_test

import (
	"flag"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/farmfile"
)

// A shop is a service whose pods each have one worker, behind a plain Service. So its times are those of M/M/1.
type shop struct {
	namespace, name            string
	peak, seconds, pods, cores float64
}

func (s shop) write(w io.Writer, length time.Duration) {
	labels := fmt.Sprintf("namespace=%q,service=%q", s.namespace, s.name)
	series := func(name string, each func(mean float64) float64) {
		total := 0.0
		for at := time.Duration(0); at <= length; at += time.Minute {
			fmt.Fprintf(w, "%s %.3f %d\n", name, total, start.Add(at).Unix())
			rate := s.peak * (0.6 - 0.4*math.Cos(2*math.Pi*float64(at)/float64(min(length, day))))
			total += 60 * rate * each(s.seconds/(1-rate*s.seconds/s.pods))
		}
	}
	series(nginx+"_count{"+labels+"}", func(float64) float64 { return 1 })
	series(nginx+"_sum{"+labels+"}", func(mean float64) float64 { return mean })
	series("nginx_ingress_controller_response_size_sum{"+labels+"}", func(float64) float64 { return 2000 })
	for _, bound := range append(slices.Clip(usualBounds), math.Inf(1)) {
		series(fmt.Sprintf(`%s_bucket{%s,le="%g"}`, nginx, labels, bound), func(mean float64) float64 { return 1 - math.Exp(-bound/mean) })
	}
	gauge(w, length, fmt.Sprintf("kube_deployment_status_replicas_available{namespace=%q,deployment=%q}", s.namespace, s.name), s.pods)
	for container, cores := range map[string]float64{"app": 0.75 * s.cores, "helper": 0.25 * s.cores} {
		gauge(w, length, fmt.Sprintf(`kube_pod_container_resource_requests{resource="cpu",namespace=%q,pod=%q,container=%q}`, s.namespace, s.name+"-5d8f7c6b9-x2x4z", container), cores)
	}
}

// watched returns the URL of a proxy to a server, and the most queries that it has had at once.
func watched(t *testing.T, server string) (address string, most func() int) {
	t.Helper()
	target, _ := url.Parse(server)
	proxy := httputil.NewSingleHostReverseProxy(target)
	var mu sync.Mutex
	var open, highest int
	count := func(change int) int {
		mu.Lock()
		defer mu.Unlock()
		open += change
		highest = max(highest, open)
		return highest
	}
	proxy.ModifyResponse = func(*http.Response) error { count(-1); return nil }
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		count(1)
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)
	return front.URL, func() int { return count(0) }
}

func TestAllServicesAreRanked(t *testing.T) {
	const odd = `../<b>a"b.*`
	server, most := watched(t, serve(t, backfill(t, func(w io.Writer) {
		for _, s := range []shop{
			{"retail", "cart", 60, 0.1, 12, 1}, {"retail", "search", 100, 0.1, 20, 2}, {"retail", "tiny", 4, 0.05, 1, 0.1}, {"media", odd, 30, 0.1, 6, 1},
		} {
			s.write(w, brief)
		}
		flow{nginx, `namespace="media",service="broken",status="503"`, 5, 0.001}.write(w, brief)
		flow{traefik, `service="media-no-pods-80@kubernetes"`, 5, 0.05}.write(w, brief)
	}), ""))
	page := filepath.Join(t.TempDir(), "all.html")
	args := append(period(brief), "report", "--prometheus", server, "--all", "-o", page, "--core-price", "$0.04")
	stdout, all, err := run(t, args...)
	for _, want := range []string{`^Moving 3 of 6 services.*\$\d+ a month. 1 could not be read`, `1\. retail/search: .* of 40 cores`, `2\. retail/cart: .* of 12 cores`, `media/broken.*failures`} {
		if err != nil || !regexp.MustCompile(want).MatchString(stdout) {
			t.Errorf("the output lacks %s:\n%s", want, all)
		}
	}
	text, _ := os.ReadFile(page)
	for _, want := range []string{"media/../&lt;b&gt;a&#34;b.*", "retail/tiny</a></dt><dd>It would take", "media/no-pods</a></dt><dd>No Deployment", "GB</td>"} {
		if !strings.Contains(string(text), want) {
			t.Errorf("the page lacks %s", want)
		}
	}
	links := regexp.MustCompile(`href="(\./all-services/[a-z0-9_-]+\.(html|yaml))"`).FindAllStringSubmatch(string(text), -1)
	if len(links) != 2*5 || most() > 4 {
		t.Errorf("the page has %d links to files, and %d queries ran at once", len(links), most())
	}
	for _, link := range links {
		path := filepath.Join(filepath.Dir(page), link[1])
		if _, err = os.Stat(path); link[2] == "yaml" {
			_, err = farmfile.Read(path, "", nil)
		}
		if err != nil {
			t.Error(err)
		}
	}
	farm, _ := os.ReadFile(filepath.Join(filepath.Dir(page), "all-services", "retail_cart.yaml"))
	if !regexp.MustCompile(`(?s)name: "cart-farm"\s+namespace: "retail".*kind: Deployment, name: "cart"`).Match(farm) {
		t.Errorf("the farm is\n%s", farm)
	}
	if stdout, all, _ := run(t, append(args, "-n", "media", "--metrics", "traefik")...); !strings.HasPrefix(stdout, "None of the 1 services") {
		t.Error(all)
	}
}

var keep = flag.String("report", "", "the file to which BenchmarkSixtyServices writes its ranking")

// BenchmarkSixtyServices reports on a week. It gives the CPU time of the report, without the server's, beside the time that passed.
func BenchmarkSixtyServices(b *testing.B) {
	const week = 7 * day
	start = start.Add(-week)
	server := serve(b, backfill(b, func(w io.Writer) {
		for i := range 60 {
			team, app := strings.Fields("retail media billing search accounts partners")[i%6], strings.Fields("api web cart feed images export auth events admin quotes")[i/6]
			peak, seconds, load := 5*math.Pow(1.08, float64(i*37%60)), 0.03+0.02*float64(i%7), 0.3+0.1*float64(i%5)
			shop{team, app, peak, seconds, math.Ceil(peak * seconds / load), []float64{0.25, 0.5, 1, 2}[i%4]}.write(w, week)
		}
	}), "")
	page := *keep
	if page == "" {
		page = filepath.Join(b.TempDir(), "all.html")
	}
	for b.Loop() {
		began := time.Now()
		cmd := exec.Command(program, append(period(week), "report", "--prometheus", server, "--all", "-o", page, "--core-price", "$0.04", "--zone-price", "0.02")...)
		out, err := cmd.CombinedOutput()
		if err != nil {
			b.Fatalf("%v: %s", err, out)
		}
		b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), "cpu-s")
		b.ReportMetric(float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, "MiB")
		if took := time.Since(began); took > 3*time.Minute {
			b.Logf("MISSED: it took %v, and the aim is three minutes on two idle cores", took)
		}
	}
}
