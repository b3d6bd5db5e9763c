package simulator

import (
	"flag"
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

var full = flag.Bool("full", false, "check every reference row and table, at full length")

// atLoad is a farm with a service time of 1 s, so that results are in service times.
func atLoad(name policy.Name, servers int, load float64) Scenario {
	return Scenario{Farm: predictor.Farm{
		Workload: predictor.Workload{Rate: load * float64(servers), ServiceTime: time.Second},
		Policy:   policy.Config{Name: name}, Servers: servers,
	}}
}

// withLoad sets the rate, once the servers are described.
func withLoad(s Scenario, load float64) Scenario {
	s.Rate *= load / s.Load()
	return s
}

// length chooses between the requests of the quick checks and those of the full ones.
func length(quick, long int64) int64 {
	if *full {
		return long
	}
	return quick
}

func mustRun(t *testing.T, s Scenario) Result {
	t.Helper()
	result, err := Run(t.Context(), s, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func mustSizes(t *testing.T, name string, scv float64) size.Distribution {
	t.Helper()
	sizes, err := size.New(name, scv)
	if err != nil {
		t.Fatal(err)
	}
	return sizes
}

func checkWithin(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.5g, want %.5g ± %.2g", what, got, want, tolerance)
	}
}
