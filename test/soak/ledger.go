package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
)

const (
	// aftermath is how long a thawed server may take to learn which of its connections were given up meanwhile.
	aftermath = time.Second
	// shownFaults is enough to see a pattern.
	shownFaults = 20
)

type outcome struct {
	job
	began, ended time.Time
	// sends counts the client's own attempts.
	sends     int
	cancelled bool
	err       error
}

type harm struct {
	victim       string
	began, ended time.Time
}

// ledger records what clients and apps saw.
type ledger struct {
	mu         sync.Mutex
	outcomes   []outcome
	deliveries map[uint64]int
	harms      []harm
	wrongs     []string
	// slowConnections are the HTTP/2 connections over slow links, by their clients' addresses.
	slowConnections map[string]bool
}

func newLedger() *ledger {
	return &ledger{deliveries: map[uint64]int{}, slowConnections: map[string]bool{}}
}

func (l *ledger) delivered(j job) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.deliveries[j.id]++
}

func (l *ledger) wrong(j job, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.wrongs = append(l.wrongs, fmt.Sprintf("%s %v: %v", time.Now().Format(time.TimeOnly), j, err))
}

func (l *ledger) ended(o outcome) {
	if errors.Is(o.err, errWrong) {
		l.wrong(o.job, o.err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outcomes = append(l.outcomes, o)
}

func (l *ledger) harmed(victim string, began, ended time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.harms = append(l.harms, harm{victim, began, ended.Add(aftermath)})
}

// logEntry is a dispatcher's word on where a request went last.
type logEntry struct {
	Path, Server, Failure string
	Attempts              int
}

// heldByVictim takes a request that was at several servers during a harm to have been at the victim first,
// where it may have used up its time or its one repeat.
func (l *ledger) heldByVictim(o outcome, entry logEntry) bool {
	return slices.ContainsFunc(l.harms, func(h harm) bool {
		return o.began.Before(h.ended) && o.ended.After(h.began) && (entry.Server == h.victim || entry.Attempts > 1)
	})
}

// mayArrive follows the documented retries: a second time only for an idempotent method.
func (o outcome) mayArrive() int {
	if o.method == http.MethodPost {
		return o.sends
	}
	return 2 * o.sends
}

type tally struct{ whole, cancelled, held, lost int }

func (l *ledger) judge(targets *gauge.Targets, accessLog string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entries := map[string]logEntry{}
	for line := range strings.Lines(accessLog) {
		if entry := (logEntry{}); json.Unmarshal([]byte(line), &entry) == nil {
			entries[entry.Path] = entry
		}
	}
	tallies := map[kind]*tally{}
	for _, k := range mix {
		tallies[k] = new(tally)
	}
	var lost, repeated []string
	for _, o := range l.outcomes {
		entry, count := entries[fmt.Sprint("/", o.id)], tallies[o.kind]
		switch {
		case o.err == nil:
			count.whole++
		case o.cancelled:
			count.cancelled++
		case l.heldByVictim(o, entry):
			count.held++
		default:
			count.lost++
			lost = append(lost, fmt.Sprintf("%s %v, after %v: %v; logged as %+v", o.began.Format(time.TimeOnly), o.job, o.ended.Sub(o.began), o.err, entry))
		}
		if l.deliveries[o.id] > o.mayArrive() {
			repeated = append(repeated, fmt.Sprintf("%v arrived %d times", o.job, l.deliveries[o.id]))
		}
	}

	fmt.Println("\n| Kind | Whole | Cancelled by the client | Lost at a victim | Lost otherwise |\n| --- | --- | --- | --- | --- |")
	unproved := 0
	for _, k := range slices.Sorted(maps.Keys(tallies)) {
		count := tallies[k]
		fmt.Printf("| %s | %d | %d | %d | %d |\n", k, count.whole, count.cancelled, count.held, count.lost)
		if count.whole == 0 {
			unproved++
		}
	}
	fmt.Println()
	targets.Judge("Kinds of which none came through", float64(unproved), 0)
	judgeFaults(targets, "Wrong, crossed or hung requests", l.wrongs)
	judgeFaults(targets, "Lost requests that no victim held", lost)
	judgeFaults(targets, "Requests that reached apps too often", repeated)
}

func judgeFaults(targets *gauge.Targets, what string, faults []string) {
	targets.Judge(what, float64(len(faults)), 0)
	for _, fault := range faults[:min(len(faults), shownFaults)] {
		fmt.Println("  -", fault)
	}
}
