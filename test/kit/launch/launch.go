// Package launch runs the data plane and its peers as processes on loopback, for tests and benchmarks.
package launch

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// AnyPort has a process choose its own port.
const AnyPort = "127.0.0.1:0"

const startTimeout = time.Minute

// Lab is a temporary folder that holds the built programs and a farm's key.
type Lab struct{ Dir string }

// NewLab builds the dispatcher and the drain program as the image has them. The caller removes the folder.
func NewLab() (Lab, error) {
	const commands = "github.com/serverfarm-operator/serverfarm/cmd/"
	dir, err := os.MkdirTemp("", "serverfarm-")
	if err != nil {
		return Lab{}, err
	}
	lab := Lab{Dir: dir}
	build := exec.Command("go", "build", "-buildvcs=false", "-o", dir, commands+"dispatcher", commands+"drain")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return Lab{}, errors.Join(fmt.Errorf("%w: %s", err, output), os.RemoveAll(dir))
	}
	return lab, os.WriteFile(lab.Path("key"), []byte(rand.Text()), 0o600)
}

// Within runs a program's work in a new lab. Its context ends with an interrupt.
func Within(work func(context.Context, Lab) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	lab, err := NewLab()
	if err != nil {
		return err
	}
	defer os.RemoveAll(lab.Dir)
	return work(ctx, lab)
}

// Started takes the results of a launch in a test, at whose end it kills the process.
func Started(tb testing.TB) func(*Process, error) *Process {
	tb.Helper()
	return func(p *Process, err error) *Process {
		tb.Helper()
		if err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(p.Kill)
		return p
	}
}

// Path names a file in the lab.
func (l Lab) Path(name string) string { return filepath.Join(l.Dir, name) }

// Dispatcher starts one on a port of its own choice.
func (l Lab) Dispatcher(args ...string) (*Process, error) {
	return Announcing(l.Path("dispatcher"), append([]string{"--listen", AnyPort, "--key-file", l.Path("key")}, args...)...)
}

// Sidecar starts one on ports of its own choice, with no drain socket. Later arguments override these.
func (l Lab) Sidecar(app string, args ...string) (*Process, error) {
	return Announcing(l.Path("dispatcher"), append([]string{
		"sidecar", "--app", app, "--key-file", l.Path("key"), "--drain-socket", "",
		"--listen", AnyPort, "--control-listen", AnyPort, "--admin-listen", AnyPort,
	}, args...)...)
}

// Process is a running program.
type Process struct {
	// Addresses holds what it listens on, by the name of the flag.
	Addresses map[string]string

	command *exec.Cmd
	log     lockedBuffer
	output  lockedBuffer
	ended   chan struct{}
	err     error
}

// Announcing starts a program that logs its addresses as the dispatcher does, and waits for them.
func Announcing(program string, args ...string) (*Process, error) {
	return start(program, args, func(p *Process) bool {
		for line := range strings.Lines(p.Log()) {
			if strings.Contains(line, `"msg":"listening"`) && json.Unmarshal([]byte(line), &p.Addresses) == nil {
				return true
			}
		}
		return false
	})
}

// Listening starts a program, and waits until it accepts connections at the address.
func Listening(address, program string, args ...string) (*Process, error) {
	return start(program, args, func(p *Process) bool {
		p.Addresses = map[string]string{"listen": address}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

func start(program string, args []string, ready func(*Process) bool) (*Process, error) {
	p := &Process{command: exec.Command(program, args...), ended: make(chan struct{})}
	p.command.Stdout, p.command.Stderr = &p.output, &p.log
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		p.err = p.command.Wait()
		close(p.ended)
	}()
	for deadline := time.Now().Add(startTimeout); !ready(p); {
		select {
		case <-p.ended:
			return nil, fmt.Errorf("%s ended at once: %s", program, p.Log())
		case <-time.After(5 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			p.Kill()
			return nil, fmt.Errorf("%s did not start to listen: %s", program, p.Log())
		}
	}
	return p, nil
}

// Address is where it takes requests.
func (p *Process) Address() string { return p.Addresses["listen"] }

// Endpoint is a sidecar's entry in --sidecars.
func (p *Process) Endpoint() string { return Endpoint(p.Address(), p.Addresses["control-listen"]) }

// Endpoint is the entry in --sidecars for a sidecar with these addresses.
func Endpoint(traffic, control string) string {
	_, port, _ := net.SplitHostPort(control)
	return traffic + "/" + port
}

// PID is its process ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Log is its standard error so far.
func (p *Process) Log() string { return p.log.String() }

// Output is its standard output so far.
func (p *Process) Output() string { return p.output.String() }

// Stop sends SIGTERM, and reports how it ended.
func (p *Process) Stop() error {
	_ = p.command.Process.Signal(syscall.SIGTERM) // it may have ended already
	<-p.ended
	return p.err
}

// Kill ends it at once.
func (p *Process) Kill() {
	_ = p.command.Process.Kill() // it may have ended already
	<-p.ended
}

var handedOut sync.Map

// FreeAddress is for a program that must be told its port. The port is below those that the kernel gives to clients.
func FreeAddress() string {
	for {
		address := fmt.Sprint("127.0.0.1:", 20000+mathrand.IntN(10000))
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
