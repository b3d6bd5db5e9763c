package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/link"
)

const (
	serverCount = 5
	// requestTimeout is several times the longest request, so that only a disturbance reaches it.
	requestTimeout = 10 * time.Second
)

// restingPolicy is that of the start and the end. Under it every free slot has a listing, so a lost slot shows.
var restingPolicy = policy.Config{Name: policy.JIQ}

// farm has two dispatchers, of which the second ends TLS. Its first server is never replaced, so that a sidecar's leak can grow.
type farm struct {
	lab         launch.Lab
	ledger      *ledger
	rate        int
	directory   directory
	certificate launch.Certificate
	dispatchers []*launch.Process
	links       []*link.Link // one to each dispatcher
	servers     []*server
	everyServer []*server
}

type server struct {
	name    string
	app     *app
	sidecar *launch.Process
}

// settings give the servers about three times the room that the traffic needs, so that queues form only now and then.
func (f *farm) settings(routing policy.Config, encryption contract.Encryption) contract.Settings {
	room := max(f.rate/5, 4)
	return contract.Settings{
		Routing: routing, Encryption: encryption, Parallelism: room / 2, MaxConcurrency: room,
		RequestTimeout: requestTimeout, QueueTimeout: requestTimeout, AccessLog: true,
	}
}

func (f *farm) restoreSettings() {
	f.directory.configure(f.settings(restingPolicy, contract.EncryptionNone))
}

func (f *farm) start() (err error) {
	if f.certificate, err = launch.WriteCertificate(f.lab.Path("tls.pem"), 365*24*time.Hour); err != nil {
		return err
	}
	if err := f.directory.open(f.lab); err != nil {
		return err
	}
	f.restoreSettings()
	for range serverCount {
		s, err := f.addServer()
		if err != nil {
			return err
		}
		f.servers = append(f.servers, s)
	}
	for _, flags := range [][]string{nil, f.certificate.Flags()} {
		dispatcher, err := f.lab.Dispatcher(append(flags, "--admin-listen", launch.AnyPort, "--connection-age", connectionAge.String(),
			"--namespace", "soak", "--server-service", "servers", "--settings-configmap", settingsName, "--credentials-dir", f.lab.Dir)...)
		if err != nil {
			return err
		}
		f.dispatchers = append(f.dispatchers, dispatcher)
	}
	return f.openLinks()
}

// addServer has every third sidecar require encryption.
func (f *farm) addServer() (_ *server, err error) {
	serial := len(f.everyServer)
	s := &server{name: fmt.Sprint("server-", serial)}
	if s.app, err = startApp(f.ledger); err != nil {
		return nil, err
	}
	if s.sidecar, err = f.lab.Sidecar(s.app.address, fmt.Sprint("--require-encryption=", serial%3 == 2)); err != nil {
		return nil, err
	}
	f.everyServer = append(f.everyServer, s)
	f.directory.list(s, true)
	return s, nil
}

func (f *farm) close() {
	for _, slow := range f.links {
		slow.Close()
	}
	for _, dispatcher := range f.dispatchers {
		dispatcher.Kill()
	}
	for _, s := range f.everyServer {
		s.kill()
	}
}

func (s *server) kill() {
	s.sidecar.Kill()
	s.app.close()
}

type disturbance struct {
	name string
	// harmful ones may lose the requests at their victim.
	harmful bool
	// replaces says that another server takes the victim's place.
	replaces bool
	cause    func(ctx context.Context, f *farm, victim *server, random *rand.Rand) error
}

var disturbances = []disturbance{
	{name: "drain", replaces: true, cause: drain},
	{name: "kill", harmful: true, replaces: true, cause: kill},
	{name: "freeze the app of", harmful: true, cause: freezeApp},
	{name: "freeze the sidecar of", harmful: true, cause: freezeSidecar},
}

// disturb takes the disturbances in turn, and changes the settings before each.
func (f *farm) disturb(ctx context.Context, until time.Time, random *rand.Rand) error {
	defer f.restoreSettings()
	routings := []policy.Config{
		{Name: policy.JIQ}, {Name: policy.JIQ, Fallback: policy.FallbackWait}, {Name: policy.JSQ},
		{Name: policy.LeastOutstanding}, {Name: policy.PowerOfTwo}, {Name: policy.RoundRobin},
	}
	encryptions := []contract.Encryption{contract.EncryptionNone, contract.EncryptionMutual}
	for turn := 0; time.Now().Before(until) && pause(ctx, between(random, time.Second, 4*time.Second)); turn++ {
		routing, encryption := routings[random.IntN(len(routings))], encryptions[random.IntN(len(encryptions))]
		f.directory.configure(f.settings(routing, encryption))
		pause(ctx, time.Second)

		next, place := disturbances[turn%len(disturbances)], random.IntN(serverCount)
		if next.replaces {
			place = 1 + random.IntN(serverCount-1)
		}
		victim, began := f.servers[place], time.Now()
		fmt.Printf("%s %s %s, under %s %s with encryption %s\n", began.Format(time.TimeOnly), next.name, victim.name, routing.Name, routing.Fallback, encryption)
		err := next.cause(ctx, f, victim, random)
		if next.harmful {
			f.ledger.harmed(victim.name, began, time.Now())
		}
		if err == nil && next.replaces {
			f.directory.unlist(victim)
			f.servers[place], err = f.addServer()
		}
		if err != nil {
			return fmt.Errorf("%s %s: %w", next.name, victim.name, err)
		}
	}
	return nil
}

func drain(_ context.Context, f *farm, victim *server, _ *rand.Rand) error {
	defer victim.app.close()
	f.directory.list(victim, false)
	return victim.sidecar.Stop()
}

// kill leaves the victim listed for a while, as Kubernetes would.
func kill(ctx context.Context, _ *farm, victim *server, random *rand.Rand) error {
	victim.kill()
	pause(ctx, between(random, time.Second, 3*time.Second))
	return nil
}

// freezeLength is on either side of the request timeout, and of the time after which a silent peer is dropped.
func freezeLength(random *rand.Rand) time.Duration {
	return between(random, time.Second, requestTimeout*3/2)
}

func freezeApp(ctx context.Context, _ *farm, victim *server, random *rand.Rand) error {
	victim.app.frozen.Lock()
	defer victim.app.frozen.Unlock()
	pause(ctx, freezeLength(random))
	return nil
}

func freezeSidecar(ctx context.Context, _ *farm, victim *server, random *rand.Rand) error {
	err := syscall.Kill(victim.sidecar.PID(), syscall.SIGSTOP)
	pause(ctx, freezeLength(random))
	return errors.Join(err, syscall.Kill(victim.sidecar.PID(), syscall.SIGCONT))
}

func (f *farm) accessLog() (lines string) {
	for _, dispatcher := range f.dispatchers {
		lines += dispatcher.Output()
	}
	return lines
}

func (f *farm) printLogs() {
	for name, process := range f.lasting() {
		fmt.Printf("\nThe log of %s:\n%s", name, process.Log())
	}
}

// lasting are the processes that run from the start to the end.
func (f *farm) lasting() map[string]*launch.Process {
	return map[string]*launch.Process{"the plain dispatcher": f.dispatchers[0], "the TLS dispatcher": f.dispatchers[1], "the first sidecar": f.servers[0].sidecar}
}
