package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

const (
	proxyRounds     = 5
	busyConnections = 64
	lightRate       = 2000
	proxyRunTime    = 2 * time.Second
)

// hop is one process under measurement.
type hop struct {
	name    string
	process *launch.Process

	busyCPU, lightCPU []float64 // microseconds, one for each round
}

// chain is hops that each request crosses in turn, on its way to the origin.
type chain struct {
	url     string
	hops    []*hop
	latency []float64 // microseconds added, one for each round
}

func chainOf(scheme string, hops ...*hop) *chain {
	return &chain{url: scheme + "://" + hops[0].process.Address() + "/", hops: hops}
}

func (b *bench) proxy(ctx context.Context, names []string) error {
	parts := map[string]func(context.Context, string, launch.Certificate) error{"hops": b.hops, "idle": b.idleConnections}
	known := slices.Sorted(maps.Keys(parts))
	if err := checkSuites(names, known); err != nil {
		return err
	}
	certificate, err := launch.WriteCertificate(b.Path("tls.pem"), 24*time.Hour)
	// The variable makes loadgen's clients trust it.
	if err := errors.Join(err, os.Setenv("SSL_CERT_FILE", certificate.File)); err != nil {
		return err
	}
	var g group
	defer g.kill()
	origin := g.add(b.Nginx("", `location / { return 200 "ok\n"; }`)).Address()
	for _, name := range known {
		if g.err == nil && (len(names) == 0 || slices.Contains(names, name)) {
			g.err = parts[name](ctx, origin, certificate)
		}
	}
	return g.err
}

func (b *bench) hops(ctx context.Context, origin string, certificate launch.Certificate) error {
	var g group
	defer g.kill()
	named := func(name string, p *launch.Process) *hop { return &hop{name: name, process: p} }
	haproxy := named("HAProxy", g.add(b.haproxy([]string{origin}, haproxyOptions{})))
	library := named("httputil.ReverseProxy", g.add(startSelf("reverse-proxy", origin)))
	dispatcher := named("Dispatcher", g.add(b.Dispatcher("--servers", origin)))
	sidecar := named("Sidecar", g.add(b.Sidecar(origin)))
	listing := named("That sidecar", g.add(b.Sidecar(origin)))
	ending, sending, receiving := haproxyTLS(certificate)
	farPeer := named("That HAProxy", g.add(b.haproxy([]string{origin}, receiving)))
	closed := named("That sidecar", g.add(b.Sidecar(origin, "--require-encryption")))
	peerTLS := chainOf("https", named("HAProxy, ending TLS", g.add(b.haproxy([]string{origin}, ending))))
	ourTLS := chainOf("https", named("Dispatcher, ending TLS", g.add(b.Dispatcher(append(certificate.Flags(), "--servers", origin)...))))
	peerMutual := chainOf("http", named("HAProxy, with mutual TLS to another", g.add(b.haproxy([]string{farPeer.process.Address()}, sending))), farPeer)
	ourMutual := chainOf("http",
		named("Dispatcher, with mutual TLS to a sidecar", g.add(b.Dispatcher("--sidecars", closed.process.Endpoint(), "--encryption", "mutual"))), closed)
	chains := []*chain{
		chainOf("http", haproxy), chainOf("http", dispatcher), chainOf("http", sidecar),
		chainOf("http", named("nginx", g.add(b.nginx([]string{origin})))), chainOf("http", library),
		chainOf("http", named("Dispatcher, with JIQ to a sidecar", g.add(b.Dispatcher("--sidecars", listing.process.Endpoint(), "--policy", "jiq"))), listing),
		peerTLS, ourTLS, peerMutual, ourMutual,
	}
	if g.err != nil {
		return g.err
	}
	if err := measureChains(ctx, origin, chains); err != nil {
		return err
	}
	memory, err := printChains(chains)
	if err != nil {
		return err
	}
	fmt.Printf("- httputil.ReverseProxy's CPU over a dispatcher's: %.2f\n", cpuRatio([]*hop{library}, []*hop{dispatcher}))
	fmt.Printf("- Ending TLS, our CPU over HAProxy's: %.2f\n", cpuRatio(ourTLS.hops, peerTLS.hops))
	fmt.Printf("- With mutual TLS, our CPU at both ends over HAProxy's: %.2f\n", cpuRatio(ourMutual.hops, peerMutual.hops))
	gauge.Note("A dispatcher's CPU over HAProxy's", cpuRatio([]*hop{dispatcher}, []*hop{haproxy}), 1.5)
	gauge.Note("A sidecar's CPU over HAProxy's", cpuRatio([]*hop{sidecar}, []*hop{haproxy}), 1.5)
	b.Judge("A sidecar's peak MiB", max(memory[sidecar], memory[listing], memory[closed]), 25)
	return nil
}

// measureChains takes the chains in turn in each round, so that a change in the machine's speed touches all alike.
func measureChains(ctx context.Context, origin string, chains []*chain) error {
	for round := range proxyRounds {
		fmt.Printf("Round %d of %d\n", round+1, proxyRounds)
		_, baseline, err := wrk(ctx, "http://"+origin+"/", 1)
		if err != nil {
			return err
		}
		for _, c := range chains {
			if err := c.measure(ctx, baseline); err != nil {
				return fmt.Errorf("%s: %w", c.hops[0].name, err)
			}
		}
	}
	return nil
}

func printChains(chains []*chain) (peakMiB map[*hop]float64, err error) {
	fmt.Printf("\n| Hop | CPU a request, %d connections | CPU a request, %d a second | Added latency | Peak memory |\n", busyConnections, lightRate)
	fmt.Println("| --- | --- | --- | --- | --- |")
	peakMiB = map[*hop]float64{}
	for _, c := range chains {
		latency := fmt.Sprintf("%.0f µs", median(c.latency))
		if len(c.hops) > 1 {
			latency += " for both"
		}
		for _, h := range c.hops {
			if peakMiB[h], err = gauge.PeakMiB(h.process.PID()); err != nil {
				return nil, err
			}
			fmt.Printf("| %s | %.1f µs | %.0f µs | %s | %.1f MiB |\n", h.name, median(h.busyCPU), median(h.lightCPU), latency, peakMiB[h])
			latency = ""
		}
	}
	fmt.Println()
	return peakMiB, nil
}

// cpuRatio compares within each round, which is seconds, and not over the whole run.
func cpuRatio(over, under []*hop) float64 {
	ratios := make([]float64, proxyRounds)
	for round := range ratios {
		total := func(hops []*hop) (cpu float64) {
			for _, h := range hops {
				cpu += h.busyCPU[round]
			}
			return cpu
		}
		ratios[round] = total(over) / total(under)
	}
	return median(ratios)
}

func (c *chain) measure(ctx context.Context, baseline time.Duration) error {
	busy, busyErr := c.cpuPerRequest(func() (int, error) {
		requests, _, err := wrk(ctx, c.url, busyConnections)
		return requests, err
	})
	light, lightErr := c.cpuPerRequest(func() (requests int, err error) {
		loadgen.Run(ctx, []loadgen.Phase{loadgen.Steady("", proxyRunTime, lightRate)}, 1, loadgen.Post(c.url), func(r loadgen.Result) {
			if requests = int(r.ResponseTimes.Count()); r.Failed > 0 {
				err = errors.New(r.FirstFailure)
			}
		})
		return requests, err
	})
	_, latency, err := wrk(ctx, c.url, 1)
	for i, h := range c.hops {
		h.busyCPU, h.lightCPU = append(h.busyCPU, busy[i]), append(h.lightCPU, light[i])
	}
	c.latency = append(c.latency, (latency-baseline).Seconds()*1e6)
	return errors.Join(busyErr, lightErr, err)
}

// cpuPerRequest returns the microseconds of each hop.
func (c *chain) cpuPerRequest(load func() (requests int, err error)) ([]float64, error) {
	before, beforeErr := c.cpuTimes()
	requests, err := load()
	used, afterErr := c.cpuTimes()
	for i := range used {
		used[i] = (used[i] - before[i]) * 1e6 / float64(requests)
	}
	return used, errors.Join(beforeErr, err, afterErr)
}

func (c *chain) cpuTimes() (seconds []float64, failures error) {
	for _, h := range c.hops {
		used, err := gauge.CPUTime(h.process.PID())
		seconds, failures = append(seconds, used.Seconds()), errors.Join(failures, err)
	}
	return seconds, failures
}

var (
	wrkReport = regexp.MustCompile(`(?s)\s50%\s+(\S+).*?(\d+) requests in`)
	wrkErrors = regexp.MustCompile(`Non-2xx|Socket errors`)
)

// wrk keeps the connections busy, and returns the number of requests and their median time.
func wrk(ctx context.Context, url string, connections int) (int, time.Duration, error) {
	length := proxyRunTime
	if connections == 1 {
		length = time.Second
	}
	output, err := exec.CommandContext(ctx, "wrk", "--latency", "-t1", "-c", strconv.Itoa(connections), "-d", length.String(), url).CombinedOutput()
	found := wrkReport.FindSubmatch(output)
	if err != nil || found == nil || wrkErrors.Match(output) {
		return 0, 0, errors.Join(fmt.Errorf("wrk failed: %s", output), err)
	}
	requests, _ := strconv.Atoi(string(found[2]))
	latency, err := time.ParseDuration(string(found[1]))
	return requests, latency, err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
