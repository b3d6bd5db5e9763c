package predictor_test

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func ExamplePredict() {
	p, err := predictor.Predict(predictor.Farm{
		Workload: predictor.Workload{Rate: 320, ServiceTime: 40 * time.Millisecond},
		Policy:   policy.Config{Name: policy.JSQ},
		Servers:  16,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("load %.2f: mean %.2g s, p95 %.2g s\n", p.Load, p.ResponseTime.Mean, p.ResponseTime.P95)
	// Output: load 0.80: mean 0.048 s, p95 0.15 s
}

func ExampleOverloadError() {
	_, err := predictor.Predict(predictor.Farm{
		Workload: predictor.Workload{Rate: 450, ServiceTime: 40 * time.Millisecond},
		Servers:  16,
	})
	if overload, ok := errors.AsType[*predictor.OverloadError](err); ok {
		fmt.Println(overload.StableServers, "servers would keep up")
	}
	// Output: 19 servers would keep up
}

func ExamplePlan() {
	plan, err := predictor.Plan(predictor.Request{
		Workload:      predictor.Workload{Rate: 1000, ServiceTime: 40 * time.Millisecond},
		Target:        predictor.Target{ResponseTime: 180 * time.Millisecond, Statistic: predictor.P95},
		Dispatchers:   predictor.Dispatchers{Min: 2},
		CompareRandom: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(plan.Outcome, "by", plan.Farm.Servers, "servers under", plan.Farm.Policy.Name)
	fmt.Println("random routing needs over three times as many:", plan.RandomServers > 3*plan.Farm.Servers)
	// Output:
	// met by 44 servers under jiq
	// random routing needs over three times as many: true
}

func ExamplePlan_pools() {
	plan, err := predictor.Plan(predictor.Request{
		Workload: predictor.Workload{Rate: 500, ServiceTime: 40 * time.Millisecond},
		Target:   predictor.Target{ResponseTime: 200 * time.Millisecond},
		Pools: []predictor.Pool{
			{Name: "standard"},
			{Name: "spot", Cost: 0.3, Max: new(8)},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, pool := range plan.Pools {
		fmt.Printf("%s: %d servers, %.0f%% of the traffic\n", pool.Name, pool.Servers, 100*pool.Share)
	}
	// Output:
	// standard: 14 servers, 64% of the traffic
	// spot: 8 servers, 36% of the traffic
}

// The JSQ paper's Table 2 has 1.9295 for this farm.
func ExamplePredictWith() {
	p, err := predictor.PredictWith(predictor.Farm{
		Workload: predictor.Workload{Rate: 7.2, ServiceTime: time.Second},
		Servers:  8,
	}, predictor.Options{Method: predictor.SQA})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f requests at a server\n", p.QueueLength.Mean)
	// Output: 1.93 requests at a server
}

// Sizes spread evenly from 0 to 2 bring half their work below √2.
func ExampleSizeIntervals() {
	sizes, err := size.New("uniform", 0)
	if err != nil {
		log.Fatal(err)
	}
	intervals, err := predictor.SizeIntervals(sizes, 2)
	if err != nil {
		log.Fatal(err)
	}
	first := intervals[0]
	fmt.Printf("up to %.3f: %.1f%% of the requests, fitted by %d phases\n", first.High, 100*first.Share, len(first.Phases))
	// Output: up to 1.414: 70.7% of the requests, fitted by 3 phases
}
