package convert_test

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestASimulationTakesTheFarmsPodUnlessItStatesAnother(t *testing.T) {
	profileAt := func(rate float64) *predictor.Profile {
		return &predictor.Profile{Shares: []float64{0, 1}, Levels: []predictor.Level{{InFlight: 2, Rate: rate, Times: []float64{0.25, 0.5}}}}
	}
	type pod struct {
		Wait    time.Duration
		Profile *predictor.Profile
	}
	waiting, measured := pod{Wait: time.Second}, pod{Profile: profileAt(8)}
	for name, c := range map[string]struct {
		farm   pod
		stated v1alpha1.Scenario
		want   pod
	}{
		"the farm's wait":       {waiting, v1alpha1.Scenario{Servers: 9}, waiting},
		"the farm's profile":    {measured, v1alpha1.Scenario{Servers: 9}, measured},
		"a stated service time": {measured, v1alpha1.Scenario{Workload: v1alpha1.WorkloadFigures{ServiceTime: "1s"}}, pod{}},
		"a stated wait":         {measured, v1alpha1.Scenario{Workload: v1alpha1.WorkloadFigures{WaitTime: "1s"}}, waiting},
		"a stated profile":      {waiting, v1alpha1.Scenario{Profile: convert.ProfileOf(profileAt(8))}, measured},
	} {
		situation := autoscale.Situation{Target: predictor.Target{ResponseTime: time.Second}}
		situation.Farm = predictor.Farm{
			Workload: predictor.Workload{Rate: 10, ServiceTime: time.Second / 4, WaitTime: c.farm.Wait, Profile: c.farm.Profile},
			Policy:   policy.Config{Name: policy.JSQ}, Servers: 4,
		}
		spec := v1alpha1.FarmSimulationSpec{Scenario: c.stated}
		resolved, err := convert.Resolve(spec, convert.ScenarioOf(situation))
		if err != nil {
			t.Fatal(err)
		}
		run, err := convert.RunOf(spec, resolved)
		if diff := cmp.Diff(c.want, pod{run.WaitTime, run.Profile}); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}
