package dispatcher

import (
	"context"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

var frontendLimits = proxy.Limits{
	HeaderBytes:   64 << 10,
	HeaderTimeout: 10 * time.Second,
	// A balancer that finds an idle connection closed under a request answers 502. Google's keep theirs for 10 minutes,
	// Cloudflare for 15 and Envoy for 60. Age never closes an idle connection: it only marks a reply as the last.
	IdleTimeout:  65 * time.Minute,
	WriteTimeout: 30 * time.Second,
}

type dispatcherOptions struct {
	farm                   farmOptions
	tls                    clientTLS
	process                processOptions
	listen, admin, keyFile string
}

func (o *dispatcherOptions) register(command *cobra.Command) {
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.listen, "listen", portAddress(contract.TrafficPort), "`address` for clients' requests")
	flags.StringVar(&o.admin, "admin-listen", "", "`address` for health, metrics and measurements (default "+portAddress(contract.AdminPort)+" in Kubernetes, else none)")
	flags.StringVar(&o.keyFile, "key-file", "", "`file` with the key that dispatchers and sidecars share")
	flags.StringSliceVar(&o.farm.servers, "servers", nil, "plain HTTP servers, as `HOST:PORT,...`")
	o.process.register(command, dispatcherMemory)
	o.tls.register(command)
	o.farm.register(command)
}

func runDispatcher(ctx context.Context, options dispatcherOptions, given func(flag string) bool) error {
	if err := options.process.apply(dispatcherMemory); err != nil {
		return err
	}
	key := control.KeyFile(options.keyFile)
	source, err := options.farm.source(key, given)
	if err != nil {
		return err
	}
	if err := options.tls.load(given); err != nil {
		return err
	}
	if options.farm.inKubernetes() && !given("admin-listen") {
		options.admin = portAddress(contract.AdminPort)
	}
	if len(options.farm.servers) > 0 {
		key = ""
	}
	var ports listeners
	defer ports.close()
	traffic, adminPort := ports.open("listen", "tcp", options.listen), ports.openIfSet("admin-listen", "tcp", options.admin)
	if ports.err != nil {
		return ports.err
	}
	front := openFront(traffic, &options.tls, &options.process, frontend.Config{Key: key}, source)
	defer serveAdmin(adminPort, front.ready, front, front.collectors(), nil)()
	ports.announce()
	<-ctx.Done()
	front.shutDown(time.Now(), options.farm.inKubernetes())
	return nil
}

// front is a Frontend with its listener, and the source of its servers and settings.
type front struct {
	frontend   *frontend.Frontend
	server     *proxy.Server
	tls        *clientTLS
	grace      proxy.Grace
	budget     []prometheus.Collector
	source     source
	feed       *feed
	stopSource context.CancelFunc
	following  sync.WaitGroup
}

func openFront(listener net.Listener, tls *clientTLS, process *processOptions, config frontend.Config, from source) *front {
	config.AccessLog = os.Stdout
	f := &front{frontend: frontend.New(config), tls: tls, grace: proxy.Grace(process.grace), source: from}
	f.feed = &feed{frontend: f.frontend}
	var ctx context.Context
	ctx, f.stopSource = context.WithCancel(context.Background())
	from.start(ctx, f.feed, &f.following)
	limits := frontendLimits
	limits.Budget, limits.ConnectionAge = process.budget, process.connectionAge
	metrics, refused := process.overBudget("dispatcher")
	f.budget, limits.Refused = metrics, func() {
		refused()
		f.frontend.TurnedAway()
	}
	f.server = proxy.Serve(tls.listen(listener), limits, f.frontend.Serve)
	return f
}

// ready holds while the API server is away, or its outage would take every dispatcher out of its Service at once.
func (f *front) ready(context.Context) error { return f.feed.synced() }

func (f *front) report() telemetry.Report {
	report := f.frontend.Report()
	f.tls.describe(&report.Encryption)
	stale, reason := f.source.staleness()
	report.StaleSeconds, report.StaleReason = stale.Seconds(), reason
	return report
}

func (f *front) collectors() []prometheus.Collector {
	stale := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "serverfarm_dispatcher_stale_seconds", Help: "Time for which the servers or the settings could not be read from the API server.",
	}, func() float64 {
		age, _ := f.source.staleness()
		return age.Seconds()
	})
	return slices.Concat(f.frontend.Collectors(), f.tls.collectors(), f.budget, []prometheus.Collector{stale})
}

// shutDown goes on following the servers to the end, since a held request may yet get one.
func (f *front) shutDown(began time.Time, behindService bool) {
	slog.Info("finishing the requests in flight")
	f.server.Retire()
	settings := f.frontend.Settings()
	stop := f.grace.Stop(began, settings.RequestTimeout)
	ctx, cancel := context.WithDeadline(context.Background(), stop.Deadline)
	defer cancel()
	if behindService {
		pause(ctx, settings.StopDelay)
	}
	stopped := make(chan struct{})
	go stop.Await(stopped, f.server.EndSubscriptions)
	f.server.Shutdown(ctx)
	close(stopped)
	f.stopSource()
	f.following.Wait()
	f.frontend.Close()
}
