package frontend_test

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func failFast(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) }

func crash(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	panic(http.ErrAbortHandler)
}

func TestPodThatFailsFastIsEjected(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 3)
	f.pods[0].handle(failFast)
	for range 60 {
		f.post(f.fronts[0].url)
	}
	// One run of five ejects it. A slow machine may see it come back once.
	if got := f.pods[0].seen.Load(); got > 10 {
		t.Errorf("the broken pod got %d of 60 requests", got)
	}
}

func TestPodThatHangsIsEjectedBeforeItsRequestsTimeOutAndReturnsWithAReply(t *testing.T) {
	settings := routing(policy.RoundRobin)
	settings.RequestTimeout = time.Hour
	f := newFarm(t, settings, 1, 2)
	d, hung := f.fronts[0], f.pods[0]
	hung.handle(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-f.release:
		case <-r.Context().Done():
		}
	})
	f.until("the hung pod is out", func() bool {
		f.postLater(d.url)
		time.Sleep(50 * time.Millisecond)
		return d.Counts().Available == 1
	})
	for range 20 {
		if got := f.post(d.url); got.body != "pod1" {
			t.Fatalf("got %+v", got)
		}
	}
	close(f.release)
	f.await("servers available", 2, func() int { return d.Counts().Available })
}

func TestFarmThatHangsAsAWholeEjectsNobody(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 2)
	f.post(f.fronts[0].url)
	for range 6 {
		f.postLater(f.fronts[0].url + "/hold")
	}
	f.awaitHolding(6)

	// Once another frontend has ejected a pod that hung later, the first has had time enough to do so.
	hung, sound := f.addPod(), f.addPod()
	hung.handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	other := f.addFront(frontend.Config{Key: f.key}, []frontend.Endpoint{hung.endpoint, sound.endpoint})
	f.until("the other frontend has ejected its pod", func() bool {
		f.postLater(other.url)
		time.Sleep(50 * time.Millisecond)
		return other.Counts().Available == 1
	})
	if got := metric(t, f.fronts[0], "ejections_total"); got != 0 {
		t.Errorf("%v ejections", got)
	}
}

func TestMostOfTheFarmIsNeverEjected(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 5)
	d := f.fronts[0]
	for _, p := range f.pods[1:] {
		p.handle(failFast)
		for range 150 {
			f.post(d.url)
			if got := d.Counts().Available; got < 3 {
				t.Fatalf("only %d of 5 servers are left", got)
			}
		}
	}
	if metric(t, d, "ejections_total") < 2 {
		t.Error("the limit was never reached")
	}
}

func TestRequestsThatFailEverywhereEjectNobody(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 4)
	for _, p := range f.pods {
		p.handle(failFast)
	}
	for range 100 {
		f.expect(f.post(f.fronts[0].url), http.StatusInternalServerError)
	}
	if got := metric(t, f.fronts[0], "ejections_total"); got != 0 {
		t.Errorf("%v ejections", got)
	}
}

func TestFailedConnectionIsRetriedElsewhere(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 4)
	var plain []frontend.Endpoint
	for i, p := range f.pods {
		plain = append(plain, frontend.Endpoint{Name: p.endpoint.Name, Traffic: p.app.Addr, Ready: true})
		if i < 3 {
			p.stopApp()
		}
	}
	f.addFront(frontend.Config{}, plain)
	// A sidecar's dispatcher keeps only so much of a body. One that could not connect has read none of it.
	for i, size := range []int{50 << 10, 1 << 20} {
		body := strings.Repeat("x", size)
		for range 2 {
			if got := f.send(http.MethodPost, f.fronts[i].url, body); got.body != "pod3"+body {
				t.Errorf("frontend %d: status %d, with %d bytes", i, got.status, len(got.body))
			}
		}
		if r := f.fronts[i].Report(); r.Arrivals != 2 || r.Misses != 0 {
			t.Errorf("frontend %d measured %+v", i, r)
		}
	}
}

func TestRequestThatMayHaveBeenActedOnIsRepeatedOnlyIfIdempotent(t *testing.T) {
	for method, want := range map[string]struct{ status, pods int }{"PUT": {http.StatusOK, 2}, "POST": {http.StatusBadGateway, 1}} {
		t.Run(method, func(t *testing.T) {
			f := newFarm(t, routing(policy.Random), 1, 2)
			var orders sync.Map
			var crashed atomic.Bool
			for _, p := range f.pods {
				p.handle(func(_ http.ResponseWriter, r *http.Request) {
					body, _ := io.ReadAll(r.Body)
					if orders.Store(p, string(body)); !crashed.Swap(true) {
						crash(nil, r)
					}
				})
			}
			f.expect(f.send(method, f.fronts[0].url, "order"), want.status)
			for _, body := range orders.Range {
				if want.pods--; body != "order" {
					t.Errorf("a pod got the body %q", body)
				}
			}
			if want.pods != 0 {
				t.Errorf("the number of pods that saw it is off by %d", -want.pods)
			}
			f.awaitRest()
		})
	}
}

func TestRequestGetsOneRetryAtMost(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 3)
	for _, p := range f.pods {
		p.handle(crash)
	}
	f.expect(f.send(http.MethodGet, f.fronts[0].url, ""), http.StatusBadGateway)
	if got := f.pods[0].seen.Load() + f.pods[1].seen.Load() + f.pods[2].seen.Load(); got != 2 || f.fronts[0].Report().Misses != 1 {
		t.Errorf("%d tries, and %d misses", got, f.fronts[0].Report().Misses)
	}
}

func TestRequestWaitsForTheFirstReadyServer(t *testing.T) {
	settings := routing(policy.JIQ)
	settings.QueueTimeout = patience
	f := newFarm(t, settings, 1, 0)
	early := f.postLater(f.fronts[0].url)
	f.awaitHeld(1)
	f.addPod()
	f.fronts[0].SetEndpoints(f.endpoints())
	f.expect(<-early, http.StatusOK)
}

func TestWaitForAServerIsBoundedAndIsAMiss(t *testing.T) {
	settings := routing(policy.JIQ)
	settings.QueueTimeout = 50 * time.Millisecond
	f := newFarm(t, settings, 1, 0)
	f.expect(f.post(f.fronts[0].url), http.StatusServiceUnavailable)
	if r := f.fronts[0].Report(); r.Arrivals != 1 || r.Misses != 1 {
		t.Errorf("got %+v", r)
	}
	f.awaitRest()
}

func TestOverloadGetsABoundedQueueAndThenAQuick503(t *testing.T) {
	settings := routing(policy.LeastOutstanding)
	settings.MaxConcurrency, settings.MaxQueue, settings.QueueTimeout = 2, 3, time.Hour
	f := newFarm(t, settings, 0, 1)
	d := f.addFront(frontend.Config{}, []frontend.Endpoint{{Name: "plain", Traffic: f.pods[0].app.Addr, Ready: true}})
	var accepted []<-chan answer
	for range 5 {
		accepted = append(accepted, f.postLater(d.url+"/hold"))
	}
	f.awaitHolding(2)
	f.awaitHeld(3)
	f.expect(f.post(d.url), http.StatusServiceUnavailable)
	close(f.release)
	for _, later := range accepted {
		f.expect(<-later, http.StatusOK)
	}
	f.awaitRest()
}

func TestSidecarEnforcesTheLimitOverAllFrontends(t *testing.T) {
	settings := routing(policy.JSQ)
	settings.MaxConcurrency, settings.MaxQueue, settings.QueueTimeout = 2, 1, time.Hour
	f := newFarm(t, settings, 4, 1)
	var accepted []<-chan answer
	for _, d := range f.fronts[:3] {
		accepted = append(accepted, f.postLater(d.url+"/hold"))
	}
	f.await("requests in the sidecar's queue", 1, func() int { return f.pods[0].Counts().Queued })
	f.awaitHolding(2)
	f.expect(f.post(f.fronts[3].url), http.StatusServiceUnavailable)
	close(f.release)
	for _, later := range accepted {
		f.expect(<-later, http.StatusOK)
	}
	f.awaitRest()
}

func TestClientsThatLeaveReleaseEveryCount(t *testing.T) {
	settings := routing(policy.JIQ)
	settings.MaxConcurrency, settings.MaxQueue, settings.QueueTimeout = 1, 1, time.Hour
	f := newFarm(t, settings, 1, 1)
	f.client.Timeout = 500 * time.Millisecond
	// One is in the app, one in the sidecar's queue, and one at the frontend.
	var leaving []<-chan answer
	for range 3 {
		leaving = append(leaving, f.postLater(f.fronts[0].url+"/hold"))
	}
	for _, later := range leaving {
		<-later
	}
	f.awaitRest()
	f.awaitHolding(0)
	f.awaitListings(1)
}

func TestAServerWithNoSidecarGetsNothingUnderMutualEncryption(t *testing.T) {
	settings := routing(policy.RoundRobin)
	settings.QueueTimeout = time.Millisecond
	f := newFarm(t, settings, 0, 1)
	d := f.addFront(frontend.Config{Key: f.key}, []frontend.Endpoint{{Name: "plain", Traffic: f.pods[0].app.Addr, Ready: true}})
	f.expect(f.post(d.url), http.StatusOK)
	settings.Encryption = contract.EncryptionMutual
	d.Configure(control.Settings{Settings: settings})
	f.expect(f.post(d.url), http.StatusServiceUnavailable)
}

// One app is still at work on requests that were given up, and so is silent, when the other answers again.
func TestClientsThatLeaveAnOverloadedFarmEjectNobody(t *testing.T) {
	f := newFarm(t, routing(policy.RoundRobin), 1, 2)
	d := f.fronts[0]
	for range 20 {
		f.expect(f.post(d.url), http.StatusOK)
	}
	silent := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	f.pods[0].handle(silent)
	f.pods[1].handle(silent)
	impatient := &http.Client{Timeout: 200 * time.Millisecond}
	defer impatient.CloseIdleConnections()
	var clients sync.WaitGroup
	defer clients.Wait()
	send := func() {
		clients.Go(func() {
			if reply, err := impatient.Get(d.url); err == nil {
				reply.Body.Close()
			}
		})
		time.Sleep(10 * time.Millisecond)
	}
	f.until("the overload is noticed", func() bool { send(); return d.Counts().Room < contract.DefaultMaxConcurrency })
	f.pods[1].handler.Store(nil)
	for began := time.Now(); time.Since(began) < 3*time.Second; {
		send()
	}
	if ejected := metric(t, d, "ejections_total"); ejected > 0 {
		t.Errorf("%v were ejected", ejected)
	}
}

func TestAPodThatTurnsSlowIsLeftOutUnlessAllDo(t *testing.T) {
	for name, slowed := range map[string]int{"one": 1, "all": 3} {
		t.Run(name, func(t *testing.T) {
			settings := routing(policy.RoundRobin)
			// A busy machine must not make a quick reply slow.
			settings.Target, settings.Parallelism = 400*time.Millisecond, 100
			f := newFarm(t, settings, 1, 3)
			d := f.fronts[0]
			for range 90 {
				f.expect(f.post(d.url), http.StatusOK)
			}
			for _, p := range f.pods[:slowed] {
				p.handle(func(http.ResponseWriter, *http.Request) { time.Sleep(500 * time.Millisecond) })
			}
			var replies []<-chan answer
			for range 150 {
				replies = append(replies, f.postLater(d.url))
				time.Sleep(10 * time.Millisecond)
			}
			for _, reply := range replies {
				f.expect(<-reply, http.StatusOK)
			}
			if ejected := metric(t, d, "ejections_total") > 0; ejected != (slowed == 1) {
				t.Errorf("with %d slow of 3, the servers are %+v", slowed, d.Report().Servers)
			}
		})
	}
}
