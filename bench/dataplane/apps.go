package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/sampleapp"
)

const poolWorkers, waitingParallelism = 4, 64

// loopWait is how long an event loop's request waits for another service, before its work.
const loopWait = 150 * time.Millisecond

// startSelf runs this program in one of its other roles.
func startSelf(args ...string) (*launch.Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return launch.Announcing(self, args...)
}

func startApp(kind string) (*launch.Process, error) {
	if kind != "burning" {
		return startSelf("app", kind)
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return launch.Announcing("taskset", "--cpu-list", "0", self, "app", kind)
}

// leaveFirstCPU keeps this process, and those that it starts, off the CPU that an app is to burn.
func leaveFirstCPU() error {
	if runtime.NumCPU() < 2 {
		return errors.New("this benchmark needs two CPUs")
	}
	rest := fmt.Sprint("1-", runtime.NumCPU()-1)
	if output, err := exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", rest, strconv.Itoa(os.Getpid())).CombinedOutput(); err != nil {
		return fmt.Errorf("taskset: %w: %s", err, output)
	}
	return nil
}

// serveApp is one server. Each request states its own work.
func serveApp(kind string) error {
	var app http.Handler
	switch kind {
	case "narrow":
		app = sampleapp.New(predictor.Workload{}, 1)
	case "waiting":
		app = sampleapp.New(predictor.Workload{Parallelism: waitingParallelism}, 1)
	case "sharing":
		app = sampleapp.New(predictor.Workload{Parallelism: 2}, 1)
	case "worker":
		app = working(pool(1, 0))
	case "workers":
		app = working(pool(poolWorkers, 0))
	case "loop":
		app = working(pool(1, loopWait))
	case "burning":
		// Each request gets a thread, so that the kernel shares the CPU among them.
		runtime.GOMAXPROCS(64)
		app = working(burn)
	default:
		return fmt.Errorf("there is no app of the kind %q", kind)
	}
	return serve(app)
}

// serve announces its address as the dispatcher does.
func serve(handler http.Handler) error {
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		return err
	}
	slog.New(slog.NewJSONHandler(os.Stderr, nil)).Info("listening", "listen", listener.Addr().String())
	return http.Serve(listener, handler)
}

// pool works on so many requests at once, after a wait that takes no worker. It doesn't notice that a client has left.
func pool(workers int, wait time.Duration) func(work time.Duration) {
	free := make(chan struct{}, workers)
	return func(work time.Duration) {
		time.Sleep(wait)
		free <- struct{}{}
		time.Sleep(work)
		<-free
	}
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
