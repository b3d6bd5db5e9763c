//go:build e2e

package logs_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// The app, the rate and the target are those of the trial's event loop once its traffic has doubled.
// There six pods were the fewest that kept the target, and the live farm ran six. The log is of one more.
func TestAnEventLoopIsSizedAsTheLiveFarmIs(t *testing.T) {
	t.Parallel()
	const pods, live, rate, requests = 7, 6, 40, 3500
	upstream := "random;"
	for range pods {
		address := launch.FreeAddress()
		_, port, _ := net.SplitHostPort(address)
		p, err := launch.Listening(address, "node", "testdata/loop.js", port)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = p.Stop() }) // the log has been written by then
		upstream += "server " + address + ";"
	}
	_, service, farm := learn(t, upstream, func(address string) {
		var sent sync.WaitGroup
		rng, next := rand.New(rand.NewPCG(2, 2)), time.Now()
		around := func(mean float64) float64 { return mean * math.Exp(0.5*rng.NormFloat64()-0.125) }
		for range requests {
			next = next.Add(time.Duration(rng.ExpFloat64() / rate * float64(time.Second)))
			url := fmt.Sprintf("http://%s/item?%.0f,%.0f", address, around(240), around(110))
			time.Sleep(time.Until(next))
			sent.Go(func() { get(t, url) })
		}
		sent.Wait()
	})
	// The farm plans for 5% more than it gets.
	w, model := service.Workload(1.05*rate), farm.Models[0]
	w.Parallelism, w.Discipline, w.Profile = model.Parallelism, model.Discipline, model.Profile
	plan, err := predictor.Plan(predictor.Request{
		Workload: w, Target: predictor.Target{ResponseTime: 1400 * time.Millisecond, Statistic: predictor.P95}, Dispatchers: predictor.Dispatchers{Min: 2},
	})
	t.Logf("the pods run %v, in %v. That takes %d. %s", farm.Parallelism, service.Mean, plan.Farm.Servers, farm.Check.Verdict())
	if err != nil || plan.Farm.Servers < live-1 || plan.Farm.Servers > live+1 || w.Profile == nil {
		t.Errorf("want %d pods to within one, from a profile; the error is %v", live, err)
	}
}
