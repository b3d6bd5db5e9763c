// Command operator runs the ServerFarm controllers.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/metrics"

	"github.com/serverfarm-operator/serverfarm/controllers"
	"github.com/serverfarm-operator/serverfarm/internal/version"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "operator:", err)
		os.Exit(1)
	}
}

func run() error {
	options := controllers.Options{Namespace: os.Getenv("POD_NAMESPACE"), Metrics: metrics.Registry}
	// A farm at zero can't wake with no leader. One that stops hands over within about two seconds, and one that dies within twelve.
	base := manager.Options{
		LeaderElectionID: "serverfarm-operator", LeaderElectionReleaseOnCancel: true,
		LeaseDuration: new(8 * time.Second), RenewDeadline: new(6 * time.Second), RetryPeriod: new(time.Second),
	}
	base.Controller.EnableWarmup = new(true)
	flag.StringVar(&options.Image, "image", os.Getenv("SERVERFARM_IMAGE"), "image of dispatchers and sidecars, usually the operator's own")
	flag.IntVar(&options.MaxSimulations, "max-simulations", 4, "most simulation Jobs that run at once")
	flag.IntVar(&options.MaxUpgrades, "max-upgrades", 1, "most farms whose servers are replaced at once for a new image")
	flag.Func("namespaces", "watch only these, separated by commas (default: all)", func(list string) error {
		base.Cache.DefaultNamespaces = map[string]cache.Config{}
		for namespace := range strings.SplitSeq(list, ",") {
			base.Cache.DefaultNamespaces[strings.TrimSpace(namespace)] = cache.Config{}
		}
		return nil
	})
	var level slog.Level
	flag.TextVar(&level, "log-level", slog.LevelInfo, "debug, info, warn or error")
	flag.BoolVar(&base.LeaderElection, "leader-elect", true, "act only while holding the lease")
	flag.StringVar(&base.Metrics.BindAddress, "metrics-listen", ":8080", "address of /metrics, or 0 for none")
	flag.StringVar(&base.HealthProbeBindAddress, "health-listen", ":8081", "address of /healthz and /readyz")
	flag.StringVar(&options.Webhook, "webhook", "", "name of the MutatingWebhookConfiguration by which pods get their sidecar (default: none)")
	webhookAddress := flag.String("webhook-listen", ":9443", "address of that webhook")
	flag.Parse()
	if options.MaxSimulations < 1 || options.MaxUpgrades < 1 {
		return errors.New("--max-simulations and --max-upgrades must be at least 1")
	}

	if os.Getenv("GOGC") == "" {
		// Most of the heap is kept for as long as its farm, so the default would all but double the memory.
		debug.SetGCPercent(50)
	}

	logger := logr.FromSlogHandler(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: level}))
	ctrl.SetLogger(logger)
	klog.SetLogger(logger)
	logger.Info("Starting the operator", "version", version.String(), "image", options.Image)
	metrics.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "serverfarm_build_info", Help: "1, with the operator's version.", ConstLabels: prometheus.Labels{"version": version.String()},
	}, func() float64 { return 1 }))

	config, err := ctrl.GetConfig()
	if err != nil {
		return err
	}
	ctx := ctrl.SetupSignalHandler()
	if options.Webhook != "" {
		if options.WebhookListener, err = new(net.ListenConfig).Listen(ctx, "tcp", *webhookAddress); err != nil {
			return fmt.Errorf("--webhook-listen: %w", err)
		}
		// The API server calls a stopping pod until its Service has dropped it.
		ctx = outlast(ctx, 3*time.Second)
	}
	mgr, err := controllers.NewManager(ctx, config, base, options)
	if err != nil {
		return err
	}
	if err := mgr.AddHealthzCheck("running", healthz.Ping); err != nil {
		return err
	}
	if err := mgr.AddReadyzCheck("running", healthz.Ping); err != nil {
		return err
	}
	return mgr.Start(ctx)
}

func outlast(ctx context.Context, delay time.Duration) context.Context {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() { time.AfterFunc(delay, cancel) })
	return longer
}
