package proxy

import (
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func slowOK(w http.ResponseWriter, r *http.Request) {
	wait, _ := time.ParseDuration(r.URL.RawQuery)
	time.Sleep(wait)
	say(w, "ok")
}

// fillPools leaves several idle connections at each hop.
func (f *farm) fillPools() {
	var calls sync.WaitGroup
	for range 5 {
		calls.Go(func() { f.status(f.request(http.MethodGet, "/?10ms", nil)) })
	}
	calls.Wait()
	synctest.Wait()
}

func TestSilentHTTP2ConnectionToASidecarIsGivenUp(t *testing.T) {
	for method, want := range map[string]int{http.MethodGet: http.StatusOK, http.MethodPost: http.StatusBadGateway} {
		t.Run(method, func(t *testing.T) {
			onRoute(t, http2Route, func(t *testing.T, f *farm) {
				t.Helper()
				f.serve(slowOK)
				f.fillPools()
				f.sidecar.forget()
				if got, took := f.timed(f.request(method, "/", nil)); got.status != want || took > 6*time.Second {
					t.Errorf("got %d after %v, want %d within 6 s", got.status, took, want)
				}
			})
		})
	}
}

func TestSilentHTTP2ConnectionGetsNoMoreRequests(t *testing.T) {
	for _, hop := range []string{"sidecar", "app"} {
		t.Run(hop, func(t *testing.T) {
			onRoute(t, http2Route, func(t *testing.T, f *farm) {
				t.Helper()
				f.serve(slowOK)
				f.call(http.MethodGet, "/", nil) // or a burst might dial HTTP/2 twice
				f.fillPools()
				map[string]*memListener{"sidecar": f.sidecar, "app": f.app}[hop].forget()
				go f.status(f.request(http.MethodGet, "/", nil))
				time.Sleep(2 * time.Second)
				if got, took := f.timed(f.request(http.MethodPost, "/", nil)); got.status != http.StatusOK || took > 0 {
					t.Errorf("got %d after %v", got.status, took)
				}
			})
		})
	}
}

func TestOneSilentHTTP1ConnectionRetiresTheIdleOnes(t *testing.T) {
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(slowOK)
		f.fillPools()
		f.sidecar.forget()
		for _, want := range []int{http.StatusGatewayTimeout, http.StatusOK, http.StatusOK} {
			if got := f.call(http.MethodGet, "/", nil); got.status != want {
				t.Errorf("got %d, want %d", got.status, want)
			}
		}
	})
}

func TestQuietConnectionThatIsAliveIsKept(t *testing.T) {
	eachRoute(t, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(slowOK)
		for range 2 {
			if got := f.call(http.MethodPost, "/?19s", nil); got.body != "ok" || f.sidecar.dials() != 1 {
				t.Errorf("got %+v, on connection %d", got, f.sidecar.dials())
			}
		}
	})
}

func TestAbortBreaksWhatIsInFlightAndLeavesTheUpstreamUsable(t *testing.T) {
	eachRoute(t, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(slowOK)
		f.fillPools()
		time.AfterFunc(time.Second, f.toSidecar.Abort)
		if got, took := f.timed(f.request(http.MethodPost, "/?1h", nil)); got.status != http.StatusBadGateway || took != time.Second {
			t.Errorf("got %d after %v", got.status, took)
		}
		if got := f.call(http.MethodPost, "/", nil); got.body != "ok" {
			t.Errorf("afterwards: %+v", got)
		}
	})
}
