// Command sample is the demo's app ("sample serve") and its load generator ("sample load").
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/sampleapp"
)

func main() {
	commands := map[string]func([]string) error{"serve": serve, "load": load}
	if len(os.Args) < 2 || commands[os.Args[1]] == nil {
		log.Fatal("usage: sample serve|load [flags]")
	}
	if err := commands[os.Args[1]](os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

// serve handles no signal, so it dies at once on SIGTERM: the hardest kind of app to stop safely.
func serve(args []string) error {
	var workload predictor.Workload
	flags := flag.NewFlagSet("serve", flag.ExitOnError)
	listen := flags.String("listen", ":8080", "address to serve on")
	flags.DurationVar(&workload.ServiceTime, "service-time", 20*time.Millisecond, "mean time of a request when idle")
	flags.IntVar(&workload.Parallelism, "parallelism", 1, "requests that run at full speed")
	discipline := flags.String("discipline", "ps", "ps or fcfs")
	speed := flags.Float64("speed", 1, "divides the service time, as a faster machine would")
	scv := flags.Float64("scv", 1, "squared coefficient of variation of request sizes")
	err := flags.Parse(args)
	if err != nil {
		return err
	}
	workload.ServiceTime = time.Duration(float64(workload.ServiceTime) / *speed)
	workload.Discipline = predictor.Discipline(*discipline)
	if workload.Sizes, err = size.ForSCV(*scv); err != nil {
		return err
	}
	server := http.Server{Addr: *listen, Handler: sampleapp.New(workload, rand.Uint64()), ReadHeaderTimeout: time.Minute}
	return server.ListenAndServe()
}

// load prints one line of JSON as each phase ends.
func load(args []string) error {
	flags := flag.NewFlagSet("load", flag.ExitOnError)
	url := flags.String("url", "", "where to send requests")
	schedule := flags.String("phases", "", "the phases, as a JSON list, in place of --rate and --for")
	rate := flags.Float64("rate", 100, "requests a second")
	length := flags.Duration("for", 5*time.Minute, "how long to send them")
	seed := flags.Uint64("seed", 1, "seed of the arrival times")
	if err := flags.Parse(args); err != nil {
		return err
	}
	var phases []loadgen.Phase
	if *schedule == "" {
		phases = append(phases, loadgen.Steady("steady", *length, *rate))
	} else if err := json.Unmarshal([]byte(*schedule), &phases); err != nil {
		return fmt.Errorf("--phases: %w", err)
	}
	err := loadgen.AwaitPort(context.Background(), *url)
	if err != nil {
		return err
	}
	loadgen.Run(context.Background(), phases, *seed, loadgen.Post(*url), func(result loadgen.Result) {
		err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(result))
	})
	return err
}
