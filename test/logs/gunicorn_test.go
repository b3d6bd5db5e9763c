//go:build e2e

// Package logs_test fits the log of a real nginx before real gunicorn and Node servers.
package logs_test

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// ingressFormat is ingress-nginx's default, whose clock has whole seconds.
const ingressFormat = `$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" ` +
	`$request_length $request_time [shop-web-80] [] $upstream_addr $upstream_response_length $upstream_response_time $upstream_status $request_id`

// learn fits the log that nginx writes of some load.
func learn(t *testing.T, upstream string, load func(address string)) (*fit.Traffic, fit.Service, fit.Farm) {
	t.Helper()
	lab := launch.Lab{Dir: t.TempDir()}
	nginx, err := lab.Nginx(fmt.Sprintf("log_format ingress '%s'; upstream pods { %s }", ingressFormat, upstream),
		fmt.Sprintf("access_log %s ingress; location / { proxy_pass http://pods; }", lab.Path("access.log")))
	if err != nil {
		t.Fatal(err)
	}
	load(nginx.Address())
	if err := nginx.Stop(); err != nil {
		t.Fatal(err)
	}
	traffic, err := fit.Read(t.Context(), fit.Input{Paths: []string{lab.Path("access.log")}})
	if err != nil {
		t.Fatal(err)
	}
	service, farm, err := traffic.Learn(t.Context(), fit.Costs{}, fit.Known{})
	if err != nil {
		t.Fatal(err)
	}
	return traffic, service, farm
}

func TestFitFindsGunicornsWorkers(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		pods, workers int
		directive     string
		balancing     fit.Balancing
	}{{5, 3, "", fit.RoundRobin}, {3, 5, "random;", fit.Random}} {
		t.Run(string(c.balancing), func(t *testing.T) {
			t.Parallel()
			upstream, truth := c.directive, 0.0
			for range c.pods {
				upstream += "server " + gunicorn(t, c.workers) + ";"
			}
			_, service, farm := learn(t, upstream, func(address string) { truth = send(t, address) })
			t.Logf("%v pods, %s, that run %v. The service time is %v for a true %.3fs. %s",
				farm.Pods.Peak, farm.Balancing, farm.Parallelism, service.Mean, truth, farm.Check.Verdict())
			if p := farm.Parallelism; farm.Pods.Peak != c.pods || p.Estimate != c.workers || p.Discipline != predictor.FCFS || farm.Balancing != c.balancing {
				t.Errorf("want %d pods of %d workers, %s", c.pods, c.workers, c.balancing)
			}
			if math.Abs(service.Mean.Seconds()/truth-1) > 0.07 {
				t.Error("want the service time within 7%")
			}
		})
	}
}

func gunicorn(t *testing.T, workers int) (address string) {
	t.Helper()
	address = launch.FreeAddress()
	p, err := launch.Listening(address, "env", "PYTHONDONTWRITEBYTECODE=1",
		"gunicorn", "--preload", "--chdir", "testdata", "--workers", strconv.Itoa(workers), "--bind", address, "app:app")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Stop() }) // the log has been written by then
	get(t, "http://"+address+"/healthz")
	return address
}

// send keeps eleven workers busy, and returns the mean work in seconds. Requests are long, so that a slow machine adds little to them.
func send(t *testing.T, address string) (mean float64) {
	t.Helper()
	const requests, rate = 4000, 45
	var sent sync.WaitGroup
	rng, next := rand.New(rand.NewPCG(1, 1)), time.Now()
	for i := range requests {
		path, seconds := "item", 0.1+0.2*rng.Float64()
		switch i % 10 {
		case 0:
			path, seconds = "healthz", 0
		case 5:
			path, seconds = "report", 4*seconds
		}
		mean += seconds / requests
		next = next.Add(time.Duration(rng.ExpFloat64() / rate * float64(time.Second)))
		time.Sleep(time.Until(next))
		sent.Go(func() { get(t, fmt.Sprintf("http://%s/%s?%.4f", address, path, seconds)) })
	}
	sent.Wait()
	return mean
}

func get(t *testing.T, url string) {
	t.Helper()
	reply, err := http.Get(url)
	if err != nil {
		t.Error(err)
		return
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode != http.StatusOK {
		t.Errorf("%s gave %s and error %v", url, reply.Status, err)
	}
}
