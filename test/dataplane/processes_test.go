// Package dataplane_test runs the built programs, as a user or the kubelet would.
// Package dataplane_test runs real dispatchers and sidecars as processes.
package dataplane_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const patience = 30 * time.Second

var lab launch.Lab

func TestMain(m *testing.M) {
	var err error
	if lab, err = launch.NewLab(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(lab.Dir)
	m.Run()
}

// startApp answers with its name, after the time in the query's "work".
func startApp(t *testing.T, name string) *httptest.Server {
	t.Helper()
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		work, _ := time.ParseDuration(r.URL.Query().Get("work"))
		time.Sleep(work)
		fmt.Fprint(w, name)
	}))
	t.Cleanup(app.Close)
	return app
}

func addressOf(app *httptest.Server) string { return app.Listener.Addr().String() }

var client = &http.Client{Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: 32}}

// call returns the status and the body, or the error.
func call(method, target string) string {
	request, _ := http.NewRequest(method, "http://"+target, nil)
	reply, err := client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(reply.StatusCode, " ", string(body))
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never came true that", what)
		}
	}
}

func awaitAdmin(t *testing.T, p *launch.Process, path, want string) {
	t.Helper()
	until(t, path+" has "+want, func() bool { return strings.Contains(call(http.MethodGet, p.Addresses["admin-listen"]+path), want) })
}

func awaitMetric(t *testing.T, p *launch.Process, name string, want int) {
	t.Helper()
	awaitAdmin(t, p, "/metrics", fmt.Sprintf("\nserverfarm_%s %d\n", name, want))
}

const clients = 4

// load posts until it is stopped, and then returns what failed. progress returns when more have been answered.
func load(t *testing.T, address string) (progress func(), stop func() []string) {
	t.Helper()
	var running sync.WaitGroup
	var answered atomic.Int32
	var failures [clients][]string
	ctx, cancel := context.WithCancel(t.Context())
	for i := range clients {
		running.Go(func() {
			for ; ctx.Err() == nil; answered.Add(1) {
				if got := call(http.MethodPost, address+"/?work=5ms"); !strings.HasPrefix(got, "200") {
					failures[i] = append(failures[i], got)
				}
			}
		})
	}
	progress = func() {
		goal := answered.Load() + 50
		until(t, "the load makes progress", func() bool { return answered.Load() >= goal })
	}
	return progress, func() (all []string) {
		cancel()
		running.Wait()
		for _, some := range failures {
			all = append(all, some...)
		}
		return all
	}
}

// run returns a program's output and exit code.
func run(t *testing.T, program string, args ...string) (string, int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	command := exec.CommandContext(ctx, program, args...)
	command.Env = []string{"PATH=" + os.Getenv("PATH")} // so that it never finds the cluster that the tests may run in
	output, err := command.CombinedOutput()
	if command.ProcessState == nil {
		t.Fatal(err)
	}
	return string(output), command.ProcessState.ExitCode()
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
