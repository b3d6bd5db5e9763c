package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const (
	// restPatience outlasts the idle time of every connection that the farm opens.
	restPatience = 2 * time.Minute
	// heapAllowance is for what the runtime never gives back, such as the records of ended goroutines.
	// Over ten minutes it is some 70 bytes for each request at a dispatcher.
	heapAllowance = 1 << 20
)

// counts must be at the end exactly as at the start, each summed over the farm.
var counts = []string{
	"dispatcher_requests_in_flight", "dispatcher_requests_held", "dispatcher_streams", "dispatcher_servers", "dispatcher_servers_available",
	"dispatcher_control_streams", "dispatcher_listings", "sidecar_requests_in_flight", "sidecar_requests_held", "sidecar_streams", "sidecar_control_streams",
	"dispatcher_budget_used_ratio", "sidecar_budget_used_ratio",
}

// resources may be no more than at the start, each summed over the farm.
var resources = []string{"go_goroutines", "process_open_fds"}

// usage is the farm at rest.
type usage struct {
	totals map[string]float64
	// heaps holds the live bytes of each lasting process.
	heaps map[string]float64
}

func (f *farm) connected(now usage) bool {
	listings := serverCount * f.settings(restingPolicy, "").Parallelism
	return now.totals["sidecar_control_streams"] == float64(serverCount*len(f.dispatchers)) && now.totals["dispatcher_listings"] == float64(listings)
}

func (u usage) backTo(before usage) bool {
	return !slices.ContainsFunc(counts, func(name string) bool { return u.totals[name] != before.totals[name] }) &&
		!slices.ContainsFunc(resources, func(name string) bool { return u.totals[name] > before.totals[name] })
}

func (u usage) judge(targets *gauge.Targets, before usage) {
	var moved []string
	for _, name := range counts {
		if u.totals[name] != before.totals[name] {
			moved = append(moved, fmt.Sprintf("%s went from %v to %v", name, before.totals[name], u.totals[name]))
		}
	}
	judgeFaults(targets, "Counts that did not return", moved)
	for _, name := range resources {
		targets.Judge(name+" at the end", u.totals[name], before.totals[name])
	}
	for _, name := range slices.Sorted(maps.Keys(u.heaps)) {
		const kiB = 1 << 10
		targets.Judge(fmt.Sprintf("KiB added to the %.0f live in %s", before.heaps[name]/kiB, name), (u.heaps[name]-before.heaps[name])/kiB, heapAllowance/kiB)
	}
}

// awaitRest returns the first usage that passes the check, or the last one that it had patience for.
func (f *farm) awaitRest(ctx context.Context, check func(usage) bool) (now usage, err error) {
	for deadline := time.Now().Add(restPatience); pause(ctx, time.Second); {
		if now.totals, err = f.totals(); err != nil {
			return now, err
		}
		if check(now) || time.Now().After(deadline) {
			break
		}
	}
	now.heaps = map[string]float64{}
	for name, process := range f.lasting() {
		if now.heaps[name], err = liveHeap(process); err != nil {
			return now, err
		}
	}
	return now, ctx.Err()
}

func (f *farm) totals() (map[string]float64, error) {
	processes, totals := slices.Clone(f.dispatchers), map[string]float64{}
	for _, s := range f.servers {
		processes = append(processes, s.sidecar)
	}
	for _, process := range processes {
		metrics, err := scrape(process)
		if err != nil {
			return nil, err
		}
		for name, value := range metrics {
			totals[name] += value
		}
	}
	for _, name := range slices.Concat(counts, resources) {
		if _, found := totals[name]; !found {
			return nil, fmt.Errorf("no process has the metric %s", name)
		}
	}
	return totals, nil
}

// liveHeap scrapes until the garbage of that has caused enough collections to empty every sync.Pool.
func liveHeap(process *launch.Process) (least float64, err error) {
	const collections, cycles = "go_gc_duration_seconds_count", 4
	least = math.Inf(1)
	metrics, err := scrape(process)
	for goal := metrics[collections] + cycles; err == nil && metrics[collections] < goal; metrics, err = scrape(process) {
		least = min(least, metrics["go_memstats_heap_alloc_bytes"])
	}
	return least, err
}

// scraper keeps one connection to each process, so that it adds the same to every reading.
var scraper = &http.Client{Timeout: time.Minute, Transport: &http.Transport{IdleConnTimeout: time.Minute}}

// scrape returns the metrics that have no labels.
func scrape(process *launch.Process) (map[string]float64, error) {
	reply, err := scraper.Get("http://" + process.Addresses["admin-listen"] + contract.MetricsPath)
	if err != nil {
		return nil, fmt.Errorf("%w, and its log is: %s", err, process.Log())
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	metrics := map[string]float64{}
	for line := range strings.Lines(string(text)) {
		name, figure, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(figure, 64); err == nil {
			metrics[strings.TrimPrefix(name, "serverfarm_")] = value
		}
	}
	return metrics, err
}
