package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// subject is an app whose true workload the scaler must find.
type subject struct {
	title, kind string
	truth       predictor.Workload
	// servers is how many it starts with, and mostAtEnd how many it may be left with.
	servers, mostAtEnd int
}

var subjects = []subject{
	{"Burns one CPU", "burning", predictor.Workload{Rate: 20, ServiceTime: 30 * time.Millisecond, Parallelism: 1}, 1, 1},
	{"Fixed workers", "workers", predictor.Workload{Rate: 100, ServiceTime: 100 * time.Millisecond, Parallelism: poolWorkers, Discipline: predictor.FCFS}, 4, 4},
	// This is the work of 2.3 servers.
	{"Waits on others", "waiting", predictor.Workload{Rate: 300, ServiceTime: 500 * time.Millisecond, Parallelism: waitingParallelism}, 30, 4},
}

func (b *bench) estimates(ctx context.Context) error {
	const length = 150 * time.Second
	lognormal, err := size.New("lognormal", 2)
	if err = errors.Join(err, leaveFirstCPU()); err != nil {
		return err
	}
	fmt.Println("| App | Sizes | Service time | Parallelism | Discipline | Servers |\n| --- | --- | --- | --- | --- | --- |")
	var worstTime, worstParallelism, wrongDisciplines, spareServers float64
	for _, sizes := range []size.Distribution{{}, lognormal} {
		decisions, failures := make([]autoscale.Decision, len(subjects)), make([]error, len(subjects))
		var farms sync.WaitGroup
		for i, s := range subjects {
			s.truth.Sizes = sizes
			farms.Go(func() { decisions[i], failures[i] = b.scale(ctx, s, length) })
		}
		farms.Wait()
		if err := errors.Join(failures...); err != nil {
			return err
		}
		for i, s := range subjects {
			truth, found := s.truth.WithDefaults(), decisions[i].Workload
			fmt.Printf("| %s | %v | %.1f ms for %v | %d for %d | %s for %s | %d to %d |\n", s.title, sizes,
				1000*found.ServiceTime.Seconds(), truth.ServiceTime, found.Parallelism, truth.Parallelism,
				found.Discipline, truth.Discipline, s.servers, decisions[i].Servers)
			worstTime = max(worstTime, math.Abs(found.ServiceTime.Seconds()/truth.ServiceTime.Seconds()-1))
			worstParallelism = max(worstParallelism, math.Abs(float64(found.Parallelism)/float64(truth.Parallelism)-1))
			spareServers += float64(max(decisions[i].Servers-s.mostAtEnd, 0))
			if found.Discipline != truth.Discipline {
				wrongDisciplines++
			}
		}
	}
	fmt.Println()
	b.Judge("The largest error in a service time, in percent", 100*worstTime, 10)
	b.Judge("The largest error in a parallelism, in percent", 100*worstParallelism, 10)
	b.Judge("Disciplines told wrongly", wrongDisciplines, 0)
	b.Judge("Servers left over", spareServers, 0)
	return nil
}
