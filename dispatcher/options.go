package dispatcher

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/kube"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// farmOptions say where the servers and the settings come from.
type farmOptions struct {
	servers, sidecars []string
	speeds            []float64
	settings          contract.Settings
	settingsFile      string

	namespace, service, configMap, credentials string
}

// settingsFlags are those that a settings file or a ConfigMap replaces.
var settingsFlags = []string{
	"policy", "threshold", "choices", "order", "fallback", "max-wait", "warm-up", "size-header", "parallelism",
	"request-timeout", "max-concurrency", "max-queue", "queue-timeout", "target", "max-servers", "dispatchers", "access-log", "encryption",
	"streams", "until", "too-many-requests",
}

func (o *farmOptions) register(command *cobra.Command) {
	flags, defaults, s := command.Flags(), contract.Settings{}.WithDefaults(), &o.settings
	flags.StringSliceVar(&o.sidecars, "sidecars", nil, "servers that have sidecars, as `HOST:PORT/CONTROL_PORT,...`")
	flags.Float64SliceVar(&o.speeds, "speeds", nil, "relative `speeds`, repeated over the servers")
	flags.StringVar((*string)(&s.Routing.Name), "policy", string(defaults.Routing.Name), fmt.Sprintf("routing `policy`, one of %v", policy.Names()))
	flags.IntVar(&s.Routing.Threshold, "threshold", 0, "JIQ: a server lists itself this many requests before it has room; LARD: the imbalance allowed")
	flags.IntVar(&s.Routing.Choices, "choices", 0, "JIQ: dispatchers that a server may offer a listing to (default 2)")
	flags.StringVar((*string)(&s.Routing.Order), "order", "", "JIQ: `order` of the idle queue, fifo (default) or lifo")
	flags.StringVar((*string)(&s.Routing.Fallback), "fallback", "", "JIQ: `choice` with no listing: least-outstanding (default), random or wait")
	flags.DurationVar(&s.Routing.MaxWait, "max-wait", 0, "JIQ: how long the wait fallback holds a request (default 10 mean response times)")
	flags.DurationVar(&s.Routing.WarmUp, "warm-up", 0, "time in which a server that comes back rises to its full share")
	flags.StringVar(&s.SizeHeader, "size-header", "", "request `header` that states a request's size, such as 35ms (default: learn sizes)")
	flags.IntVar(&s.Parallelism, "parallelism", defaults.Parallelism, "requests that a server runs at full speed")
	flags.DurationVar(&s.RequestTimeout, "request-timeout", defaults.RequestTimeout, "limit on the wait for a reply, on each pause in it, and on a drain's wait for subscriptions")
	flags.IntVar(&s.MaxConcurrency, "max-concurrency", defaults.MaxConcurrency, "most requests that a server is given at once")
	flags.IntVar(&s.MaxQueue, "max-queue", defaults.MaxQueue, "most requests held here, and at each sidecar")
	flags.DurationVar(&s.QueueTimeout, "queue-timeout", 0, "limit on the wait for a ready server with room (default: while waiting may save the request)")
	flags.DurationVar(&s.Target, "target", 0, "response time to keep: under overload, requests that still can go first (default: found from the traffic)")
	flags.IntVar(&s.MaxServers, "max-servers", 0, "most servers that the farm can grow to: while it has fewer, an overload is waited out")
	flags.IntVar(&s.Dispatchers, "dispatchers", 1, "dispatchers that share the servers")
	flags.StringVar((*string)(&s.Streams), "streams", string(contract.StreamsAuto), "`kind` of event streams and gRPC streams: auto, work or subscription")
	flags.StringVar((*string)(&s.Until), "until", string(contract.UntilLastByte), "`end` of a measured response time: last-byte or first-byte")
	flags.StringVar((*string)(&s.TooManyRequests), "too-many-requests", string(contract.TooManyIsOverload), "`meaning` of an app's 429: overload or quota")
	flags.BoolVar(&s.AccessLog, "access-log", false, "write a line of JSON for each request to standard output")
	flags.StringVar((*string)(&s.Encryption), "encryption", string(contract.EncryptionNone), "`mode` of the requests to sidecars: none, or mutual for TLS from the key")
	flags.StringVar(&o.settingsFile, "settings-file", "", "JSON `file` of settings, in place of the flags above; changes apply at once")
	flags.StringVar(&o.namespace, "namespace", "", "Kubernetes: the farm's `namespace`")
	flags.StringVar(&o.service, "server-service", "", "Kubernetes: `name` of the headless Service of the servers")
	flags.StringVar(&o.configMap, "settings-configmap", "", "Kubernetes: `name` of the ConfigMap of the settings")
	flags.StringVar(&o.credentials, "credentials-dir", "/var/run/secrets/kubernetes.io/serviceaccount", "Kubernetes: `directory` with token and ca.crt")
}

func (o *farmOptions) inKubernetes() bool { return o.service != "" }

func (o *farmOptions) named() bool {
	return len(o.servers) > 0 || len(o.sidecars) > 0 || o.inKubernetes()
}

func (o *farmOptions) source(key control.KeyFile, given func(flag string) bool) (source, error) {
	named := slices.DeleteFunc([]bool{len(o.servers) > 0, len(o.sidecars) > 0, o.inKubernetes()}, func(set bool) bool { return !set })
	if len(named) != 1 {
		return nil, errors.New("name the servers in one way: --servers HOST:PORT,..., --sidecars or --server-service (see --help)")
	}
	if len(o.servers) == 0 {
		if err := checkKey(key); err != nil {
			return nil, err
		}
	}
	if at := slices.IndexFunc(settingsFlags, given); at >= 0 && (o.inKubernetes() || o.settingsFile != "") {
		return nil, fmt.Errorf("--%s would be ignored: set it in the settings file or the ConfigMap", settingsFlags[at])
	}
	if o.inKubernetes() {
		return o.clusterSource()
	}
	// In a file, zero stands for the default. On a command line it would be taken for "none" or "no limit".
	s := o.settings
	for flag, value := range map[string]int64{
		"parallelism": int64(s.Parallelism), "max-concurrency": int64(s.MaxConcurrency), "max-queue": int64(s.MaxQueue),
		"request-timeout": int64(s.RequestTimeout), "queue-timeout": int64(s.QueueTimeout),
	} {
		if value == 0 && given(flag) {
			return nil, fmt.Errorf("--%s is 0: give a positive value, or leave it out for the default", flag)
		}
	}
	return o.staticSource()
}

func checkKey(key control.KeyFile) error {
	if key == "" {
		return errors.New("--key-file is missing: dispatchers and sidecars need a shared key, as from `openssl rand -hex 32`")
	}
	if err := key.Check(); err != nil {
		return fmt.Errorf("--key-file: %w", err)
	}
	return nil
}

func (o *farmOptions) clusterSource() (source, error) {
	if o.namespace == "" || o.configMap == "" {
		return nil, errors.New("--server-service needs --namespace and --settings-configmap")
	}
	if o.settingsFile != "" || len(o.speeds) > 0 {
		return nil, errors.New("--settings-file and --speeds would be ignored: with --server-service, settings come from the ConfigMap")
	}
	client, err := kube.NewClient(o.namespace, o.credentials)
	return clusterSource{client: client, service: o.service, configMap: o.configMap}, err
}

func (o *farmOptions) staticSource() (source, error) {
	from := staticSource{settings: o.settings, file: o.settingsFile, plain: len(o.servers) > 0}
	var err error
	if from.endpoints, err = o.endpoints(); err != nil {
		return nil, err
	}
	if from.file != "" {
		if from.settings, err = readSettings(from.file); err != nil {
			return nil, fmt.Errorf("--settings-file: %w", err)
		}
	}
	if from.settings, err = checked(from.settings); err != nil {
		return nil, err
	}
	if from.plain {
		err = checkPlain(from.settings)
	}
	return from, err
}

// checkPlain refuses the settings that need sidecars.
func checkPlain(settings contract.Settings) error {
	if settings.Encryption == contract.EncryptionMutual {
		return errors.New("mutual encryption needs a sidecar at the other end, and plain --servers have none: use --sidecars")
	}
	routing := settings.Routing
	if routing.Name == policy.JIQ && routing.Fallback == policy.FallbackWait {
		return errors.New("--fallback wait would hold every request, since plain --servers never list themselves: use --sidecars")
	}
	if routing.Name == policy.JIQ || routing.Name == policy.JSQ || routing.Name == policy.GJSQ {
		slog.Warn("plain --servers report no load, so the policy sees only this dispatcher's requests", "policy", routing.Name)
	}
	return nil
}

func (o *farmOptions) endpoints() ([]frontend.Endpoint, error) {
	flag, addresses, parse := "servers", o.servers, parseServer
	if len(o.sidecars) > 0 {
		flag, addresses, parse = "sidecars", o.sidecars, parseSidecar
	}
	if at := slices.IndexFunc(o.speeds, func(speed float64) bool { return !(speed > 0) || math.IsInf(speed, 0) }); at >= 0 {
		return nil, fmt.Errorf("--speeds: %v is no speed: use positive numbers, such as 1,2.5", o.speeds[at])
	}
	endpoints, seen := make([]frontend.Endpoint, len(addresses)), map[string]bool{}
	for i, address := range addresses {
		endpoint, err := parse(strings.TrimSpace(address))
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
		if seen[endpoint.Name] {
			return nil, fmt.Errorf("--%s: %s is there twice: list it once, and weigh it with --speeds", flag, endpoint.Name)
		}
		if len(o.speeds) > 0 {
			endpoint.Speed = o.speeds[i%len(o.speeds)]
		}
		endpoints[i], seen[endpoint.Name] = endpoint, true
	}
	return endpoints, nil
}

func parseServer(address string) (frontend.Endpoint, error) {
	return frontend.Endpoint{Name: address, Traffic: address, Ready: true}, checkAddress(address)
}

func parseSidecar(address string) (frontend.Endpoint, error) {
	traffic, controlPort, _ := strings.Cut(address, "/")
	endpoint, err := parseServer(traffic)
	if err != nil || !isPort(controlPort) {
		return frontend.Endpoint{}, fmt.Errorf("%q is not HOST:PORT/CONTROL_PORT, such as 10.0.0.1:17080/17081", address)
	}
	host, _, _ := net.SplitHostPort(traffic)
	endpoint.Control = net.JoinHostPort(host, controlPort)
	return endpoint, nil
}

func checkAddress(address string) error {
	if host, port, err := net.SplitHostPort(address); err != nil || !isPort(port) || strings.ContainsAny(host, " \t\r\n/") {
		return fmt.Errorf("%q is not HOST:PORT, such as 10.0.0.1:8080", address)
	}
	return nil
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port > 0
}
