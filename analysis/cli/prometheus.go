package cli

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/prometheus"
)

// prometheusFlags name a service's metrics, in place of a file.
type prometheusFlags struct {
	connection prometheus.Connection
	request    prometheus.Request
	family     *value[string]
	timeout    *value[time.Duration]
}

var prometheusOnlyFlags = []string{
	"namespace", "service", "deployment", "selector", "metrics", "rate-query", "duration-query", "pods-query",
	"prometheus-token-file", "prometheus-user", "prometheus-password-file", "prometheus-ca", "prometheus-header", "prometheus-timeout",
}

func (f *logFlags) addPrometheus() {
	flags, c, r := f.cmd.Flags(), &f.prometheus.connection, &f.prometheus.request
	flags.StringVar(&c.URL, "prometheus", "", "read the traffic from the Prometheus at this `URL`, for the last week or --since and --until")
	flags.StringVarP(&r.Namespace, "namespace", "n", "default", "Prometheus: the service's `NAMESPACE`")
	flags.StringVar(&r.Service, "service", "", "Prometheus: the service's `NAME`")
	flags.StringVar(&r.Deployment, "deployment", "", "Prometheus: `NAME` of its Deployment or StatefulSet (default: the service's)")
	flags.Func("selector", "Prometheus: further `MATCHERS` for the series, such as cluster=east; may be repeated", func(text string) error {
		selector, err := prometheus.ParseSelector(text)
		r.Selector = append(r.Selector, selector...)
		return err
	})
	f.prometheus.family = choiceFlag(f.cmd, "metrics", "Prometheus: whose metrics to read (default: the first found)", prometheus.Families()...)
	flags.StringVar(&r.Rate, "rate-query", "", "Prometheus: your own `QUERY` for the requests a second")
	flags.StringVar(&r.Mean, "duration-query", "", "Prometheus: your own `QUERY` for the mean response time, in seconds")
	flags.StringVar(&r.Pods, "pods-query", "", "Prometheus: your own `QUERY` for the ready pods")
	flags.StringVar(&c.TokenFile, "prometheus-token-file", "", "`FILE` with a bearer token")
	flags.StringVar(&c.User, "prometheus-user", "", "`NAME` for basic authentication")
	flags.StringVar(&c.PasswordFile, "prometheus-password-file", "", "`FILE` with that user's password")
	flags.StringVar(&c.CAFile, "prometheus-ca", "", "PEM `FILE` with the authority of the server's certificate")
	flags.StringArrayVar(&c.Headers, "prometheus-header", nil, "a further `HEADER`, such as 'X-Scope-OrgID: shop'; may be repeated")
	f.prometheus.timeout = durationFlag(f.cmd, "prometheus-timeout", "time to wait for one query (default 2m)")
}

// connect also returns the request that the flags make.
func (f *logFlags) connect(progress func(step string)) (*prometheus.Server, prometheus.Request, error) {
	connection, request := f.prometheus.connection, f.prometheus.request
	connection.Timeout, request.Family, request.Progress = cmp.Or(f.prometheus.timeout.v, 2*time.Minute), f.prometheus.family.v, progress
	request.Until = cmp.Or(f.until.v, time.Now())
	request.Since = cmp.Or(f.since.v, request.Until.Add(-prometheus.UsualPeriod))
	if len(f.paths()) > 0 {
		return nil, request, errors.New("both a file and --prometheus are given: leave out one")
	}
	if err := refuseFlags(f.cmd, "with --prometheus", slices.Concat(requestFlags, fileOnlyFlags)...); err != nil {
		return nil, request, err
	}
	server, err := prometheus.Connect(connection)
	return server, request, err
}

func (f *logFlags) readPrometheus(progress *progress) (*fit.Traffic, error) {
	server, request, err := f.connect(progress.show)
	switch {
	case err != nil:
	case request.Service == "" && request.Rate == "":
		err = errors.New("--prometheus needs a service: give --namespace and --service, or --rate-query")
	case request.Rate != "":
		err = refuseFlags(f.cmd, "with --rate-query", "metrics", "selector")
	}
	if err != nil {
		return nil, err
	}
	history, err := server.Read(f.cmd.Context(), request)
	if err != nil {
		return nil, err
	}
	return fit.FromSeries(history)
}
