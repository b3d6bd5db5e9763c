package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
)

// brokenOfEachKind is more than the operator has workers, so that farms which blocked one would block them all.
const brokenOfEachKind = 10

type trial struct {
	program       string
	settle, watch time.Duration
}

type figures struct {
	farms, pods                    int
	planned, replanned             time.Duration
	cores, peakMiB, writes         float64
	reaction, reactionBesideBroken time.Duration
}

func (t trial) run(ctx context.Context, count int) (f figures, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	api, err := startAPIServer(ctx)
	if err != nil {
		return f, err
	}
	defer api.stop()
	r := &run{trial: t, api: api, figures: figures{farms: count}}
	defer func() { r.operator.stop() }()
	for _, step := range []struct {
		name string
		take func(context.Context) error
	}{
		{"planning", r.plan}, {"starting pods and traffic", r.measure}, {"waiting for rest", r.rest},
		{"restarting the operator", r.restart}, {"adding broken farms", r.disturb},
	} {
		fmt.Printf("%d farms: %s\n", count, step.name)
		if err := step.take(ctx); err != nil {
			return f, fmt.Errorf("%s: %w", step.name, err)
		}
	}
	return r.figures, nil
}

type run struct {
	trial
	figures
	api      *apiServer
	node     *node
	operator *operator
}

// Validation is off, because there is nothing here to run its Jobs.
const farmSpec = `{target: {responseTime: 200ms}, maxReplicas: 100, port: 8080, validation: {enabled: false},
  workload: {requestsPerSecond: %d, serviceTime: 40ms}, template: {spec: {containers: [{name: %s, image: "shop:1"}]}}}`

func (r *run) create(ctx context.Context, prefix string, count int, container string) error {
	var creators errgroup.Group
	creators.SetLimit(8)
	for i := range count {
		creators.Go(func() error {
			farm := &v1alpha1.ServerFarm{}
			farm.Namespace, farm.Name = namespace, fmt.Sprint(prefix, "-", i)
			if err := yaml.UnmarshalStrict(fmt.Appendf(nil, farmSpec, 50+37*i%200, container), &farm.Spec); err != nil {
				return err
			}
			return r.api.Create(ctx, farm)
		})
	}
	return creators.Wait()
}

func (r *run) plan(ctx context.Context) (err error) {
	if err := r.create(ctx, "shop", r.farms, "app"); err != nil {
		return err
	}
	start := time.Now()
	if r.operator, err = startOperator(ctx, r.program, r.api.kubeconfig); err != nil {
		return err
	}
	// A status is written after all of its farm's objects.
	err = r.api.awaitFarms(ctx, r.farms, func(s *v1alpha1.ServerFarmStatus) bool { return s.Plan.RecommendedServers > 0 })
	r.planned = time.Since(start)
	return err
}

func (r *run) measure(ctx context.Context) error {
	r.node = startNode(ctx, r.api)
	return r.api.awaitFarms(ctx, r.farms, func(s *v1alpha1.ServerFarmStatus) bool {
		return s.Workload.Source == v1alpha1.SourceMeasured && meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionReady)
	})
}

func (r *run) rest(ctx context.Context) error {
	if err := pause(ctx, r.settle); err != nil {
		return err
	}
	before, err := r.operator.usage(ctx)
	if err != nil {
		return err
	}
	if err := pause(ctx, r.watch); err != nil {
		return err
	}
	after, err := r.operator.usage(ctx)
	if err != nil {
		return err
	}
	r.cores, r.writes, r.pods = (after.cpuSeconds-before.cpuSeconds)/r.watch.Seconds(), after.writes-before.writes, r.node.pods()
	r.peakMiB, err = gauge.PeakMiB(r.operator.command.Process.Pid)
	return err
}

func (r *run) restart(ctx context.Context) (err error) {
	r.operator.stop()
	start := time.Now()
	if r.operator, err = startOperator(ctx, r.program, r.api.kubeconfig); err != nil {
		return err
	}
	err = poll(ctx, time.Second, func() bool {
		now, err := r.operator.usage(ctx)
		return err == nil && now.measuredFarms == r.farms
	})
	r.replanned = time.Since(start)
	return err
}

func (r *run) disturb(ctx context.Context) (err error) {
	// A restarted operator checks each object once, which is no part of what is measured here.
	if err := pause(ctx, r.planned); err != nil {
		return err
	}
	if r.reaction, err = r.timeReaction(ctx, 101); err != nil {
		return err
	}
	// The schema of a farm lets this name pass, and that of a Deployment doesn't.
	if err := r.create(ctx, "refused", brokenOfEachKind, "Not_A_Name"); err != nil {
		return err
	}
	if err := r.create(ctx, deadPrefix, brokenOfEachKind, "app"); err != nil {
		return err
	}
	err = r.api.awaitFarms(ctx, 2*brokenOfEachKind, func(s *v1alpha1.ServerFarmStatus) bool {
		measuring := meta.FindStatusCondition(s.Conditions, v1alpha1.ConditionMeasuring)
		return meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionStalled) || measuring != nil && measuring.Reason == "DispatcherSilent"
	})
	if err != nil {
		return err
	}
	r.reactionBesideBroken, err = r.timeReaction(ctx, 102)
	return err
}

// timeReaction changes the specs of sound farms one by one, and returns the median time until the status has followed.
func (r *run) timeReaction(ctx context.Context, maxReplicas int) (time.Duration, error) {
	var times []time.Duration
	for i := range min(r.farms, 40) {
		farm := &v1alpha1.ServerFarm{}
		farm.Namespace, farm.Name = namespace, fmt.Sprint("shop-", i)
		start := time.Now()
		if err := r.api.Patch(ctx, farm, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"spec": {"maxReplicas": %d}}`, maxReplicas))); err != nil {
			return 0, err
		}
		generation := farm.Generation
		err := poll(ctx, time.Millisecond, func() bool {
			return r.api.Get(ctx, client.ObjectKeyFromObject(farm), farm) == nil && farm.Status.ObservedGeneration >= generation
		})
		times = append(times, time.Since(start))
		if err := errors.Join(err, pause(ctx, 250*time.Millisecond)); err != nil {
			return 0, err
		}
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err()
}

func poll(ctx context.Context, interval time.Duration, done func() bool) error {
	return wait.PollUntilContextTimeout(ctx, interval, 5*time.Minute, true, func(context.Context) (bool, error) { return done(), nil })
}
