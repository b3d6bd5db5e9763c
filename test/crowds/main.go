// Command crowds sets crowds of slow clients on a dispatcher and on a sidecar, on loopback. It fails if a process passes
// its default memory limit, if a client that it served before is refused meanwhile, or if it doesn't serve all afterwards.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const (
	dispatcherMiB, sidecarMiB = 512, 256
	sidecarCount              = 4
	// stay is how long a crowd stays once all of it has come.
	stay = 10 * time.Second
	// recovery is how long a process may take to notice that a crowd has gone.
	recovery = time.Minute
)

func main() {
	only := flag.String("only", "", "run the crowds whose names hold this `text`")
	flag.Parse()
	if err := launch.Within(func(ctx context.Context, lab launch.Lab) error { return measure(ctx, lab, *only) }); err != nil {
		fmt.Fprintln(os.Stderr, "crowds:", err)
		os.Exit(1)
	}
}

type outcome struct {
	dispatcher, sidecar float64 // peak MiB
	asked, refused      int     // of the regular clients' requests
	recovered           bool
}

func measure(ctx context.Context, lab launch.Lab, only string) error {
	fmt.Println("| Crowd | Dispatcher | Fullest of its 4 sidecars | Regulars' requests refused | A sidecar on its own |\n| --- | --- | --- | --- | --- |")
	var worst outcome
	stuck := 0
	for _, c := range crowds {
		if !strings.Contains(c.name, only) {
			continue
		}
		farm, farmErr := withstand(ctx, lab, c, true)
		alone, aloneErr := withstand(ctx, lab, c, false)
		if err := errors.Join(farmErr, aloneErr, ctx.Err()); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		fmt.Printf("| %s | %.0f MiB | %.0f MiB | %d of %d | %.0f MiB |\n", c.name, farm.dispatcher, farm.sidecar, farm.refused, farm.asked, alone.sidecar)
		worst.dispatcher, worst.sidecar = max(worst.dispatcher, farm.dispatcher), max(worst.sidecar, farm.sidecar, alone.sidecar)
		if !c.returning {
			worst.refused += farm.refused
		}
		if !farm.recovered || !alone.recovered {
			stuck++
		}
	}
	fmt.Println()
	var targets gauge.Targets
	targets.Judge("A dispatcher's peak MiB", worst.dispatcher, dispatcherMiB)
	targets.Judge("A sidecar's peak MiB", worst.sidecar, sidecarMiB)
	targets.Judge("Regulars' requests that were refused beside newcomers", float64(worst.refused), 0)
	targets.Judge("Crowds after which new clients were not served", float64(stuck), 0)
	return targets.Err()
}

// withstand lifts the limits on requests, so that only the budget stands in the crowd's way.
func withstand(ctx context.Context, lab launch.Lab, c crowd, withDispatcher bool) (o outcome, err error) {
	app, err := startApp(c.appSpeaks2)
	if err != nil {
		return o, err
	}
	defer app.close()
	var endpoints []string
	var processes []*launch.Process
	defer func() {
		for _, process := range processes {
			process.Kill()
		}
	}()
	for range sidecarCount {
		sidecar, err := lab.Sidecar(app.address, "--memory-limit", fmt.Sprint(sidecarMiB<<20))
		if err != nil {
			return o, err
		}
		processes, endpoints = append(processes, sidecar), append(endpoints, sidecar.Endpoint())
	}
	flags := []string{"--sidecars", strings.Join(endpoints, ","), "--memory-limit", fmt.Sprint(dispatcherMiB << 20), "--max-concurrency", "100000", "--max-queue", "100000"}
	if c.tls {
		certificate, err := launch.WriteCertificate(lab.Path("tls.pem"), time.Hour)
		if err != nil {
			return o, err
		}
		flags = append(append(flags, certificate.Flags()...), "--tls-allow-plain") // for the regulars
	}
	dispatcher, err := lab.Dispatcher(flags...)
	if err != nil {
		return o, err
	}
	processes = append(processes, dispatcher)
	address := processes[0].Address()
	if withDispatcher {
		address = dispatcher.Address()
	}
	if !awaitService(ctx, dispatcher.Address()) {
		return o, errors.New("the farm did not serve before the crowd came")
	}
	o.asked, o.refused = besideRegulars(ctx, dispatcher.Address(), func() { c.visit(ctx, address) })
	o.recovered = awaitService(ctx, address)
	for _, process := range processes {
		o.sidecar = max(o.sidecar, o.dispatcher) // the dispatcher comes last
		if o.dispatcher, err = gauge.PeakMiB(process.PID()); err != nil {
			return o, err
		}
	}
	return o, nil
}

// newClients returns one for each version of HTTP.
func newClients() (clients [2]*http.Client) {
	for i := range clients {
		var protocols http.Protocols
		protocols.SetHTTP1(i == 0)
		protocols.SetUnencryptedHTTP2(i == 1)
		clients[i] = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{Protocols: &protocols}}
	}
	return clients
}

func served(client *http.Client, url string) bool {
	reply, err := client.Get(url)
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	_, err = io.Copy(io.Discard, reply.Body)
	return err == nil && reply.StatusCode == http.StatusOK
}

// besideRegulars has clients that were served before go on asking, for as long as the visit lasts.
func besideRegulars(ctx context.Context, address string, visit func()) (asked, refused int) {
	regulars := newClients()
	ask := func() {
		for _, regular := range regulars {
			if asked++; !served(regular, "http://"+address) {
				refused++
			}
		}
	}
	ask()
	ctx, done := context.WithCancel(ctx)
	go func() {
		defer done()
		visit()
	}()
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		ask()
	}
	for _, regular := range regulars {
		regular.CloseIdleConnections()
	}
	return asked, refused
}

// awaitService waits until new clients get 20 downloads in a row.
func awaitService(ctx context.Context, address string) bool {
	inRow := 0
	for deadline := time.Now().Add(recovery); inRow < 20 && time.Now().Before(deadline) && ctx.Err() == nil; {
		client := newClients()[inRow%2]
		if inRow++; !served(client, "http://"+address+downloadPath) {
			inRow = 0
			time.Sleep(100 * time.Millisecond)
		}
		client.CloseIdleConnections()
	}
	return inRow == 20
}
