// Package sampleapp is an HTTP app of a stated capacity, for the demo, tests and benchmarks.
//
// It keeps to that capacity with timers and not with work, so that two cores can host many.
package sampleapp

import (
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// WorkHeader lets a client state a request's size, such as 35ms. Without it, the app draws one.
const WorkHeader = "Sample-Work"

// App is an [http.Handler].
type App struct {
	workload predictor.Workload

	mu      sync.Mutex
	random  *rand.Rand
	jobs    []*job // oldest first
	updated time.Time
	timer   *time.Timer
}

type job struct {
	remaining time.Duration
	done      chan struct{}
}

// New returns an app with the workload's service time, parallelism, discipline and sizes.
func New(workload predictor.Workload, seed uint64) *App {
	app := &App{workload: workload.WithDefaults(), random: rand.New(rand.NewPCG(seed, 0))}
	app.timer = time.AfterFunc(time.Hour, func() { app.change(func() {}) })
	app.timer.Stop()
	return app
}

func (a *App) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	work := &job{done: make(chan struct{})}
	stated, err := time.ParseDuration(r.Header.Get(WorkHeader))
	a.change(func() {
		work.remaining = stated
		if err != nil {
			work.remaining = time.Duration(a.workload.Sizes.Sample(a.random) * float64(a.workload.ServiceTime))
		}
		a.jobs = append(a.jobs, work)
	})
	select {
	case <-work.done:
		_, _ = io.WriteString(w, "ok\n")
	case <-r.Context().Done():
		a.change(func() { a.jobs = slices.DeleteFunc(a.jobs, func(other *job) bool { return other == work }) })
	}
}

// change brings the jobs up to the present, edits them, and sets the timer for the next to finish.
func (a *App) change(edit func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	a.advance(now.Sub(a.updated))
	a.updated = now
	edit()
	if len(a.jobs) > 0 {
		a.timer.Reset(a.untilNextFinish())
	}
}

// advance goes from finish to finish, so that a late timer delays a reply but costs no capacity.
func (a *App) advance(elapsed time.Duration) {
	for len(a.jobs) > 0 && elapsed > 0 {
		step := min(elapsed, a.untilNextFinish())
		running, speed := a.running()
		for _, work := range running {
			work.remaining -= time.Duration(float64(step) * speed)
		}
		a.jobs = slices.DeleteFunc(a.jobs, func(work *job) bool {
			finished := work.remaining < time.Microsecond
			if finished {
				close(work.done)
			}
			return finished
		})
		elapsed -= step
	}
}

func (a *App) untilNextFinish() time.Duration {
	running, speed := a.running()
	least := running[0].remaining
	for _, work := range running {
		least = min(least, work.remaining)
	}
	return time.Duration(float64(max(least, 0)) / speed)
}

// running returns the jobs that are advancing, and the speed of each.
func (a *App) running() ([]*job, float64) {
	slots := min(len(a.jobs), a.workload.Parallelism)
	if a.workload.Discipline == predictor.FCFS {
		return a.jobs[:slots], 1
	}
	return a.jobs, float64(slots) / float64(len(a.jobs))
}
