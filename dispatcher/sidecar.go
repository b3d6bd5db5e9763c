package dispatcher

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/sidecar"
)

type sidecarOptions struct {
	app, keyFile, revision, hookDir     string
	listen, control, admin, drainSocket string
	frontend                            string
	podIPs                              []net.IP
	process                             processOptions
	requireEncryption                   bool
	tls                                 clientTLS
	farm                                farmOptions
}

func (o *sidecarOptions) register(command *cobra.Command) {
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.app, "app", "", "the app, as `HOST:PORT`")
	flags.IPSliceVar(&o.podIPs, "pod-ip", nil, "the pod's `addresses`, from which to connect to an app on loopback, so that it takes no client for a local one")
	flags.StringVar(&o.keyFile, "key-file", "", "`file` with the key that dispatchers and sidecars share")
	flags.BoolVar(&o.requireEncryption, "require-encryption", false, "serve only dispatchers that hold the key, which then send their requests over TLS")
	flags.StringVar(&o.revision, "revision", "", "`name` under which the app's measurements are summed")
	flags.StringVar(&o.hookDir, "hook-dir", "", "`directory` into which to copy the drain program")
	flags.StringVar(&o.listen, "listen", portAddress(contract.TrafficPort), "`address` for dispatchers' requests")
	flags.StringVar(&o.control, "control-listen", portAddress(contract.ControlPort), "`address` for dispatchers' control streams")
	flags.StringVar(&o.admin, "admin-listen", portAddress(contract.AdminPort), "`address` for health and metrics; empty for none")
	flags.StringVar(&o.drainSocket, "drain-socket", contract.DrainSocket, "Unix `socket` that takes the order to drain; empty for none")
	flags.StringVar(&o.frontend, "door-listen", portAddress(contract.FrontendPort), "`address` for clients' requests, if --sidecars or --server-service names the farm")
	o.process.register(command, sidecarMemory)
	o.tls.register(command)
	o.farm.register(command)
}

func (o *sidecarOptions) prepare() error {
	if err := checkAddress(o.app); err != nil {
		return fmt.Errorf("--app: %w", err)
	}
	if err := o.process.apply(sidecarMemory); err != nil {
		return err
	}
	if err := checkKey(control.KeyFile(o.keyFile)); err != nil {
		return err
	}
	if o.hookDir == "" {
		return nil
	}
	if err := installHook(o.hookDir); err != nil {
		return fmt.Errorf("--hook-dir: %w", err)
	}
	return nil
}

func runSidecar(ctx context.Context, options sidecarOptions, given func(flag string) bool) error {
	if err := options.prepare(); err != nil {
		return err
	}
	source, err := options.source(given)
	if err != nil {
		return err
	}
	if err := options.tls.load(given); err != nil {
		return err
	}
	var ports listeners
	defer ports.close()
	metrics, refused := options.process.overBudget("sidecar")
	config := sidecar.Config{
		App: options.app, Key: control.KeyFile(options.keyFile), Revision: options.revision, RequireEncryption: options.requireEncryption,
		PodIPs: options.podAddresses(), Grace: proxy.Grace(options.process.grace), Budget: options.process.budget, Refused: refused,
		Traffic: ports.open("listen", "tcp", options.listen), Control: ports.open("control-listen", "tcp", options.control),
	}
	drainPort, adminPort := ports.openIfSet("drain-socket", "unix", options.drainSocket), ports.openIfSet("admin-listen", "tcp", options.admin)
	var frontendPort net.Listener
	if source != nil {
		frontendPort = ports.open("door-listen", "tcp", options.frontend)
	}
	if ports.err != nil {
		return ports.err
	}
	s := sidecar.Start(config)
	if drainPort != nil {
		go s.ServeDrain(drainPort)
	}
	defer s.Shutdown()
	metrics = append(append(metrics, s.Collectors()...), handshakeFailures("sidecar", s.FailedHandshakes))
	if source == nil {
		defer serveAdmin(adminPort, s.Ready, nil, metrics, s)()
		ports.announce()
		<-ctx.Done()
		s.Drain()
		return nil
	}
	front := openFront(frontendPort, &options.tls, &options.process, frontend.Config{Key: config.Key, Local: localTo(s, config.Traffic)}, source)
	ready := func(ctx context.Context) error { return errors.Join(front.ready(ctx), s.Ready(ctx)) }
	defer serveAdmin(adminPort, ready, front, append(metrics, front.collectors()...), s)()
	ports.announce()
	<-ctx.Done()
	go s.Drain()
	front.shutDown(s.BeginStop(), options.farm.inKubernetes())
	return nil
}

func (o *sidecarOptions) podAddresses() (addresses []netip.Addr) {
	for _, ip := range o.podIPs {
		address, _ := netip.AddrFromSlice(ip) // the flag has parsed it
		addresses = append(addresses, address.Unmap())
	}
	return addresses
}

// source is nil for a sidecar that is not also a dispatcher.
func (o *sidecarOptions) source(given func(flag string) bool) (source, error) {
	if o.farm.inKubernetes() && os.Getenv("POD_NAME") == "" {
		return nil, errors.New("POD_NAME is not set: a sidecar that routes needs it, to find itself among the servers")
	}
	if o.farm.named() {
		return o.farm.source(control.KeyFile(o.keyFile), given)
	}
	if given("encryption") {
		return nil, errors.New("--encryption is a dispatcher's flag: give a sidecar --require-encryption")
	}
	flags := slices.Concat([]string{"door-listen", "connection-age", "speeds", "settings-file", "namespace", "settings-configmap"}, settingsFlags, tlsFlags)
	if at := slices.IndexFunc(flags, given); at >= 0 {
		return nil, fmt.Errorf("--%s would be ignored: set it on the dispatchers, or name the farm with --sidecars", flags[at])
	}
	return nil, nil
}

// localTo knows its own pod by name, or outside Kubernetes by the address that it listens on.
func localTo(s *sidecar.Sidecar, traffic net.Listener) *frontend.Local {
	pod, address := os.Getenv("POD_NAME"), traffic.Addr().String()
	return &frontend.Local{Is: func(e frontend.Endpoint) bool { return e.Name == pod || e.Traffic == address }, Keeps: s.Keeps, Forward: s.Forward}
}

// installHook copies the drain program from beside our own. It renames it into place, as an older copy may be running.
func installHook(dir string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	from, err := os.Open(filepath.Join(filepath.Dir(self), "drain"))
	if err != nil {
		return fmt.Errorf("the drain program must be beside the dispatcher: %w", err)
	}
	defer func() { _ = from.Close() }()
	partial := filepath.Join(dir, ".drain")
	to, err := os.Create(partial)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from)
	// The app may run as any user.
	if err := errors.Join(err, to.Chmod(0o755), to.Close()); err != nil {
		return err
	}
	return os.Rename(partial, filepath.Join(dir, "drain"))
}
