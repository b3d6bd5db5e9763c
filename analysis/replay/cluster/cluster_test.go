package cluster_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/simulator"
	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 100) }

var app = cluster.Template{Revision: "app"}

// offer brings Poisson arrivals of exponential size, with a mean of 10 ms.
func offer(c *cluster.Cluster, rng *rand.Rand, rate float64, length time.Duration) (taken int) {
	end := c.Now() + length
	gap := func() time.Duration { return time.Duration(rng.ExpFloat64() / rate * float64(time.Second)) }
	for at := c.Now() + gap(); at < end; at += gap() {
		if c.Offer(at, time.Duration(rng.ExpFloat64()*float64(10*time.Millisecond))) {
			taken++
		}
	}
	c.RunUntil(end)
	return taken
}

func TestMeanResponseTimesMatchExactQueues(t *testing.T) {
	held := policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait, MaxWait: time.Hour}
	const load = 0.6
	for name, c := range map[string]struct {
		routing cluster.Routing
		want    float64
	}{
		"a Service makes four M/M/1 queues": {cluster.Service(), 0.01 / (1 - load)},
		"two activators make two M/M/2 queues": {
			cluster.Routing{Routes: simulator.Routes{Policy: held, Dispatchers: 2, Divided: true}}, 0.01 / (1 - load*load),
		},
	} {
		farm := cluster.New(cluster.Config{})
		farm.Route(c.routing)
		farm.Fill(app, 4)
		offer(farm, rand.New(rand.NewPCG(1, 1)), 400*load, 10*time.Minute)
		mean, usage := farm.Read().Intervals[0].ResponseTimes.Mean(), farm.Usage()
		if math.Abs(mean/c.want-1) > 0.04 || math.Abs(usage.Busy/usage.Ready/load-1) > 0.02 {
			t.Errorf("%s: mean %.4f s, want %.4f; busy %.3f, want %v", name, mean, c.want, usage.Busy/usage.Ready, load)
		}
		if littles := usage.InFlight / 600 / (400 * load); math.Abs(littles/c.want-1) > 0.04 {
			t.Errorf("%s: the requests in flight give a mean of %.4f s, want %.4f", name, littles, c.want)
		}
	}
}

func TestPodsCostFromTheirStartUntilTheyHaveDrained(t *testing.T) {
	farm := cluster.New(cluster.Config{Startup: 3 * time.Second})
	farm.Scale(app, 1)
	farm.Offer(0, 4*time.Second)
	for second := 1; second <= 10; second++ {
		farm.RunUntil(time.Duration(second) * time.Second)
		if second == 5 {
			farm.Scale(app, 0)
		}
	}
	// The request is held for 3 s, and served until 7 s.
	usage, reply := farm.Usage(), farm.Read().Intervals[0].ResponseTimes.Mean()
	if usage.Servers != 7 || usage.Ready != 2 || reply != 7 {
		t.Errorf("usage %+v and a reply after %v s, want 7 s in all, 2 s ready and 7 s", usage, reply)
	}
}

func TestNoChangeOfPodsOrRoutingLosesARequest(t *testing.T) {
	policies := []policy.Config{
		{Name: policy.JIQ}, {Name: policy.JIQ, Fallback: policy.FallbackWait, MaxWait: time.Hour}, {Name: policy.JSQ}, {Name: policy.PowerOfTwo},
	}
	rapid.Check(t, func(t *rapid.T) {
		replies, taken := 0, 0
		farm := cluster.New(cluster.Config{
			SessionOptions: simulator.SessionOptions{ControlDelay: 5 * time.Millisecond}, Startup: 100 * time.Millisecond,
			Replied: func(_, _ time.Duration) { replies++ },
		})
		farm.AddSidecars()
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for range 10 {
			farm.Scale(app, rapid.IntRange(0, 6).Draw(t, "pods"))
			farm.Route(cluster.Routing{Lean: rapid.IntRange(0, 3).Draw(t, "lean"), Routes: simulator.Routes{
				Policy:      rapid.SampledFrom(policies).Draw(t, "policy"),
				Dispatchers: rapid.IntRange(1, 4).Draw(t, "dispatchers"), Divided: rapid.Bool().Draw(t, "divided"),
			}})
			taken += offer(farm, rng, 200, 100*time.Millisecond)
		}
		farm.Fill(app, 6)
		farm.RunUntil(time.Minute)
		var completions uint64
		for _, service := range farm.Read().Intervals[0].Services {
			for _, level := range service.Levels {
				completions += level.Completions
			}
		}
		if replies != taken || completions != uint64(taken) || farm.InFlight() != 0 {
			t.Fatalf("%d requests gave %d replies and %d completions", taken, replies, completions)
		}
	})
}
