package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

const (
	// Every app answers in idleTime while it has room. Clients wait five times that, and try three times.
	idleTime, clientPatience, clientTries = 250 * time.Millisecond, 1250 * time.Millisecond, 3
	calmLength, overloadLength            = 12 * time.Second, 40 * time.Second
	// settling is the part of an overload in which the limit is yet to be found.
	settling = 10 * time.Second
)

// overloadApp is a kind of server, with the limit that its owner would give HAProxy.
type overloadApp struct {
	name, kind    string
	servers, best int
	work          time.Duration
	capacity      float64
}

var overloadApps = []overloadApp{
	{"One worker", "worker", 4, 1, idleTime, 16},
	{"An event loop", "loop", 2, 3, idleTime - loopWait, 20},
	{"Two shared cores", "sharing", 2, 2, idleTime, 16},
}

// goodput is the replies that came in time, as a share of capacity, and the time until all did again.
type goodput struct {
	settled, whole float64
	recovery       time.Duration
}

func (g goodput) String() string {
	return fmt.Sprintf("%.0f%% (%.0f%%), %.1f s", 100*g.settled, 100*g.whole, g.recovery.Seconds())
}

func (b *bench) overload(ctx context.Context, kinds []string) error {
	if err := checkSuites(kinds, []string{"worker", "loop", "sharing"}); err != nil {
		return err
	}
	fmt.Println("| App | Load | JIQ | JSQ | Least outstanding | HAProxy, set by hand |\n| --- | --- | --- | --- | --- | --- |")
	least, slowest := math.Inf(1), time.Duration(0)
	for _, app := range overloadApps {
		if len(kinds) > 0 && !slices.Contains(kinds, app.kind) {
			continue
		}
		for _, load := range []float64{1.2, 2, 5} {
			results, err := b.overloadAll(ctx, app, load)
			if err != nil {
				return err
			}
			peer := slices.MaxFunc(results[3:], func(a, b goodput) int { return int(1000 * (a.settled - b.settled)) })
			fmt.Printf("| %s | %g | %v | %v | %v | %v |\n", app.name, load, results[0], results[1], results[2], peer)
			for _, ours := range results[:3] {
				least, slowest = min(least, ours.settled), max(slowest, ours.recovery)
			}
		}
	}
	fmt.Println()
	b.Judge("Our largest loss of capacity, in percent", 100*(1-least), 10)
	b.Judge("Our slowest recovery, in seconds", slowest.Seconds(), 5)
	return nil
}

// overloadAll runs our three policies and two settings of HAProxy side by side, each with apps of its own.
func (b *bench) overloadAll(ctx context.Context, app overloadApp, load float64) ([]goodput, error) {
	contenders := []contender{dedicated(jiq), dedicated(named(policy.JSQ)), dedicated(named(policy.LeastOutstanding))}
	for _, limit := range []int{app.best, app.best + 1} {
		contenders = append(contenders, contender{start: func(b *bench, g *group, apps []string, _ int) []string {
			options := haproxyOptions{server: fmt.Sprint("maxconn ", limit), proxy: "timeout queue 500ms\n  option abortonclose"}
			return []string{g.add(b.haproxy(apps, options)).Address()}
		}})
	}
	var g group
	defer g.kill()
	var entries []string
	for _, c := range contenders {
		var apps []string
		for range app.servers {
			apps = append(apps, g.add(startApp(app.kind)).Address())
		}
		entries = append(entries, c.start(b, &g, apps, 1)...)
	}
	if g.err != nil {
		return nil, g.err
	}
	results := make([]goodput, len(entries))
	var runs sync.WaitGroup
	for i, entry := range entries {
		runs.Go(func() { results[i] = app.offer(ctx, "http://"+entry, load) })
	}
	runs.Wait()
	return results, ctx.Err()
}

func (a overloadApp) offer(ctx context.Context, url string, load float64) (result goodput) {
	client := &http.Client{Timeout: clientPatience, Transport: &http.Transport{MaxIdleConnsPerHost: 1024}}
	defer client.CloseIdleConnections()
	var counting sync.Mutex
	begins := time.Now().Add(calmLength)
	ends := begins.Add(overloadLength)
	send := func(ctx context.Context, draw uint64) (err error) {
		// From three quarters of the mean to five quarters, so that no client leaves an idle server.
		work := time.Duration(float64(a.work) * (0.75 + rand.New(rand.NewPCG(draw, 0)).Float64()/2))
		for try := 0; try == 0 || err != nil && try < clientTries; try++ {
			sent := time.Now()
			err = post(ctx, client, url, work)
			counting.Lock()
			switch at := time.Since(begins); {
			case err != nil:
				result.recovery = max(result.recovery, sent.Sub(ends))
			case at > settling && at < overloadLength:
				result.settled += 1 / (a.capacity * (overloadLength - settling).Seconds())
				fallthrough
			case at > 0 && at < overloadLength:
				result.whole += 1 / (a.capacity * overloadLength.Seconds())
			}
			counting.Unlock()
		}
		return err
	}
	calm := loadgen.Steady("calm", calmLength, a.capacity/2)
	loadgen.Run(ctx, []loadgen.Phase{calm, loadgen.Steady("overload", overloadLength, load*a.capacity), calm}, 1, send, func(loadgen.Result) {})
	return result
}
