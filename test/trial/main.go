// Command trial runs real servers as farms that declare nothing, and judges them by what a load generator sees.
// It runs beside the local cluster: see run.sh.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// The phases are the stages, and these before and after them.
const fewestPhase, predictPhase = "fewest", "predict"

type trial struct {
	apps   []app
	phases []string
	terms  terms
	// folder holds the apps, and gets the logs.
	folder  string
	saved   *savedCounts
	cluster rig.Cluster
	history history
}

func main() {
	appNames := flag.String("apps", "", "the apps to run, with commas between; the default is all")
	phases := flag.String("phases", "", "the phases to run, with commas between; the default is all")
	short := flag.Bool("short", false, "run three apps through one short stage")
	saved := flag.String("saved", "bin/trial/fewest.json", "the file that keeps the fewest pods between runs")
	check := flag.Bool("check", false, "only check the flags")
	flag.Parse()
	t := &trial{terms: fullTerms, cluster: rig.Cluster{Context: "local", Namespace: "trial"}, history: history{versions: map[string][]version{}}}
	if *short {
		*appNames, *phases, t.terms = "event-loop,shedder,streamer", stages[0].Name, shortTerms
	}
	err := t.choose(*appNames, *phases, *saved)
	if err == nil && !*check {
		err = t.run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "trial:", err)
		os.Exit(1)
	}
}

func (t *trial) choose(appNames, phases, saved string) (err error) {
	var known []string
	for _, a := range apps {
		known = append(known, a.Name)
	}
	names, err := pick("APPS", appNames, known)
	if err != nil {
		return err
	}
	t.apps = slices.DeleteFunc(slices.Clone(apps), func(a app) bool { return !slices.Contains(names, a.Name) })
	known = []string{fewestPhase}
	for _, s := range stages {
		known = append(known, s.Name)
	}
	if t.phases, err = pick("PHASES", phases, append(known, predictPhase)); err != nil {
		return err
	}
	if slices.Contains(t.phases, predictPhase) && !t.hasStage() {
		return errors.New("PHASES has predict, but no stage to take the predictions in: add one, such as steady")
	}
	if t.folder, err = filepath.Abs("bin/trial"); err != nil {
		return err
	}
	t.saved, err = loadCounts(saved)
	return err
}

func pick(setting, list string, known []string) ([]string, error) {
	names := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
	if len(names) == 0 {
		return known, nil
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("%s has %q: choose from %s", setting, name, strings.Join(known, ", "))
		}
	}
	return names, nil
}

func (t *trial) hasStage() bool {
	return slices.ContainsFunc(stages, func(s stage) bool { return slices.Contains(t.phases, s.Name) })
}

func (t *trial) run() error {
	if os.Getenv("SERVERFARM_LOCAL_CLUSTER") == "" {
		return errors.New("this needs the local cluster: run `make trial`")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := t.install(ctx); err != nil {
		return err
	}
	if slices.Contains(t.phases, fewestPhase) {
		if err := t.forEachApp(func(i int) error { return t.findFewest(ctx, t.apps[i]) }); err != nil {
			return err
		}
		say("The fewest pods are in %s", t.saved.path)
	}
	if !t.hasStage() {
		return nil
	}
	results := make([]result, len(t.apps))
	failure := t.forEachApp(func(i int) error {
		r, err := t.runApp(ctx, t.apps[i])
		if err == nil {
			results[i] = r
		}
		return err
	})
	say("Each farm's timeline and the operator's log are in %s", t.folder)
	file, err := os.Create(filepath.Join(t.folder, "results.txt"))
	if err != nil {
		return err
	}
	results = slices.DeleteFunc(results, func(r result) bool { return r.stages == nil })
	return errors.Join(failure, printResults(io.MultiWriter(os.Stdout, file), results, t.terms), file.Close())
}

// stagger keeps the farms from starting pods together, which two cores can't do quickly.
const stagger = 35 * time.Second

// forEachApp runs them side by side. One's failure stops no other.
func (t *trial) forEachApp(run func(i int) error) error {
	failures := make([]error, len(t.apps))
	var all sync.WaitGroup
	for i := range t.apps {
		if i > 0 {
			time.Sleep(stagger)
		}
		all.Go(func() {
			if failures[i] = run(i); failures[i] != nil {
				say("%s failed: %v", t.apps[i].Name, failures[i])
			}
		})
	}
	all.Wait()
	return errors.Join(failures...)
}

// install starts the operator, and follows its log and the farms.
func (t *trial) install(ctx context.Context) error {
	say("Deploying the operator")
	if err := t.cluster.InstallOperator(ctx); err != nil {
		return err
	}
	// The pods mount the machine's folders, which no restricted namespace allows.
	if _, err := t.cluster.Kubectl(ctx, "create", "namespace", t.cluster.Namespace); err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(t.folder, "operator.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	logs := exec.CommandContext(ctx, "kubectl", "logs", "--follow", "--namespace", "serverfarm-system", "deployment/serverfarm-operator")
	logs.Stdout = log
	if err := logs.Start(); err != nil {
		return err
	}
	// The API server ends a watch after half an hour or so.
	go func() {
		for ctx.Err() == nil {
			_ = t.watch(ctx)
			_ = sleep(ctx, time.Second)
		}
	}()
	return nil
}

func (t *trial) watch(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watch := exec.CommandContext(ctx, "kubectl", "get", "serverfarms", "--namespace", t.cluster.Namespace, "--watch", "--output", "json")
	output, err := watch.StdoutPipe()
	if err != nil {
		return err
	}
	if err := watch.Start(); err != nil {
		return err
	}
	err = t.history.follow(output)
	cancel()
	return errors.Join(err, watch.Wait())
}

func say(format string, values ...any) {
	fmt.Fprintf(os.Stderr, "==> %s %s\n", time.Now().Format(time.TimeOnly), fmt.Sprintf(format, values...))
}
