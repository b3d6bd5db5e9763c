package sampleapp

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestRequestsFinishWhenTheDisciplineSays(t *testing.T) {
	// Requests of 4, 2 and 1 s arrive at 0, 1 and 1.5 s.
	arrivals := []time.Duration{0, time.Second, 1500 * time.Millisecond}
	sizes := []string{"4s", "2s", "1s"}
	for name, c := range map[string]struct {
		workload predictor.Workload
		finishes [3]float64
	}{
		"shared":      {predictor.Workload{}, [3]float64{7, 6, 4.5}},
		"in line":     {predictor.Workload{Discipline: predictor.FCFS}, [3]float64{4, 6, 7}},
		"two workers": {predictor.Workload{Discipline: predictor.FCFS, Parallelism: 2}, [3]float64{4, 3, 4}},
		"two cores":   {predictor.Workload{Parallelism: 2}, [3]float64{4.5, 3.5, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				app, start := New(c.workload, 1), time.Now()
				var finishes [3]float64
				var requests sync.WaitGroup
				for i := range finishes {
					requests.Go(func() {
						time.Sleep(arrivals[i])
						request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
						request.Header.Set(WorkHeader, sizes[i])
						app.ServeHTTP(httptest.NewRecorder(), request)
						finishes[i] = time.Since(start).Round(time.Millisecond).Seconds()
					})
				}
				requests.Wait()
				if finishes != c.finishes {
					t.Errorf("finished at %v s, want %v", finishes, c.finishes)
				}
			})
		})
	}
}
