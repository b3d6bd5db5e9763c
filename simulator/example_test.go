package simulator_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func ExampleRun() {
	scenario := simulator.Scenario{
		Farm: predictor.Farm{
			Workload: predictor.Workload{Rate: 50, ServiceTime: 40 * time.Millisecond},
			Policy:   policy.Config{Name: policy.JSQ},
			Servers:  4,
		},
		Requests: 200_000,
	}
	result, err := simulator.Run(context.Background(), scenario, simulator.Options{})
	if err != nil {
		log.Fatal(err)
	}
	p95, _ := result.Of(predictor.P95)
	fmt.Printf("p95 %.2f s, servers %.0f%% busy\n", p95, 100*result.Utilization)
	// Output: p95 0.14 s, servers 50% busy
}
