package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// A pinned count is measured once the queues of the last have gone.
	pinSettling, pinLength = 30 * time.Second, 105 * time.Second
	// mostPins ends a search for a target that can't be kept.
	mostPins = 8
)

// savedCounts keeps the fewest pods for later runs. A change to an app or a stage changes its key.
type savedCounts struct {
	path   string
	mu     sync.Mutex
	counts map[string]int
}

func loadCounts(path string) (*savedCounts, error) {
	s := &savedCounts{path: path, counts: map[string]int{}}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	if err == nil {
		err = json.Unmarshal(text, &s.counts)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the saved counts: %w; remove %s to find them again", err, path)
	}
	return s, nil
}

func (s *savedCounts) get(key string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts[key]
}

func (s *savedCounts) put(key string, count int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[key] = count
	text, err := json.MarshalIndent(s.counts, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(s.path, text, 0o644)
}

func (t *trial) key(a app, s stage) (string, error) {
	source, err := os.ReadFile(filepath.Join(t.folder, "apps", a.Source))
	digest := sha256.Sum256(fmt.Append(source, a, s))
	return fmt.Sprintf("%s/%s/%x", a.Name, s.Name, digest[:4]), err
}

// findFewest pins an app in each stage that has no saved count.
func (t *trial) findFewest(ctx context.Context, a app) error {
	for _, s := range stages {
		key, err := t.key(a, s)
		if err != nil {
			return err
		}
		if t.saved.get(key) > 0 {
			continue
		}
		count, err := t.search(ctx, a, s)
		if err != nil {
			return err
		}
		if err := t.saved.put(key, count); err != nil {
			return err
		}
	}
	return nil
}

// search goes up from the fewest pods that could be stable.
func (t *trial) search(ctx context.Context, a app, s stage) (int, error) {
	first := a.fewestStable(s)
	a.Name += "-pinned-" + s.Name
	f, err := t.startFarm(ctx, manifest{app: a, Slowness: s.Slowness, Replicas: first, Reference: true})
	if err != nil {
		return 0, err
	}
	defer f.stop()
	f.traffic.setRate(ctx, a.Rate*s.Traffic)
	for count := first; count < first+mostPins; count++ {
		seen, err := f.measureAt(ctx, count, func(sofar requests) bool {
			// So many are late already that the rest can't make up for them.
			return sofar.late(a.Target)*float64(len(sofar)) > 1.1*lateShare*a.Rate*s.Traffic*pinLength.Seconds()
		})
		if err != nil {
			return 0, err
		}
		say("%s on %d: p95 %.2f s of %v, %.2f%% failed", a.Name, count, seen.p95(), a.Target, 100*seen.failed())
		if seen.keep(a.Target, fullTerms.mostFailed) {
			f.stop()
			_, err := t.cluster.Kubectl(ctx, "delete", "serverfarm", a.Name, "--wait=false")
			return count, err
		}
	}
	return 0, fmt.Errorf("%s missed its target on every count from %d to %d", a.Name, first, first+mostPins-1)
}

// measureAt pins a count and returns its requests. It ends early if they are enough.
func (f *farm) measureAt(ctx context.Context, count int, enough func(requests) bool) (requests, error) {
	if err := f.pin(ctx, count); err != nil {
		return nil, err
	}
	from := time.Now().Add(pinSettling + f.Cold)
	for to := from.Add(step); ; to = to.Add(step) {
		// A request that is still under way by then is late.
		if err := sleep(ctx, time.Until(to.Add(2*f.Target))); err != nil {
			return nil, err
		}
		if seen := f.traffic.seen().between(from, to); to.Sub(from) >= pinLength || enough(seen) {
			return seen, nil
		}
	}
}
