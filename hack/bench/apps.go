package main

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"regexp"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/serverfarm-operator/serverfarm/internal/dataplane/launch"
	"github.com/serverfarm-operator/serverfarm/internal/sampleapp"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const poolWorkers, waitingParallelism = 4, 64

func startApp(kind string) (*launch.Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if kind != "burning" {
		return launch.Announcing(self, "app", kind)
	}
	allowed, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return nil, err
	}
	firstCPU := regexp.MustCompile(`Cpus_allowed_list:\s*(\d+)`).FindSubmatch(allowed)[1]
	return launch.Announcing("taskset", "--cpu-list", string(firstCPU), self, "app", kind)
}

// serveApp is one server. Each request states its own work.
func serveApp(kind string) error {
	var app http.Handler
	switch kind {
	case "narrow":
		app = sampleapp.New(predictor.Workload{}, 1)
	case "waiting":
		app = sampleapp.New(predictor.Workload{Parallelism: waitingParallelism}, 1)
	case "workers":
		free := make(chan struct{}, poolWorkers)
		app = working(func(work time.Duration) {
			free <- struct{}{}
			time.Sleep(work)
			<-free
		})
	case "burning":
		// Each request gets a thread, so that the kernel shares the CPU among them.
		runtime.GOMAXPROCS(64)
		app = working(burn)
	default:
		return fmt.Errorf("there is no app of the kind %q", kind)
	}
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		return err
	}
	slog.New(slog.NewJSONHandler(os.Stderr, nil)).Info("listening", "listen", listener.Addr().String())
	return http.Serve(listener, app)
}

func working(do func(work time.Duration)) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		if work, err := time.ParseDuration(r.Header.Get(sampleapp.WorkHeader)); err == nil {
			do(work)
		}
	}
}

// burn spins until its thread has had so much CPU time, however long that takes.
func burn(work time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	used := func() time.Duration {
		var clock unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &clock); err != nil {
			panic(err)
		}
		return time.Duration(clock.Nano())
	}
	for left, last := work, used(); left > 0; {
		now := used()
		left, last = left-(now-last), now
	}
}
