package interop_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/interop"
	testgrpc "google.golang.org/grpc/interop/grpc_testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/link"
)

const replyBytes = 20_000

var whole = fmt.Sprint("200 ", replyBytes)

// A realClient posts until ctx ends, and reports each outcome. It must not repeat a request that it has sent.
type realClient func(ctx context.Context, address string, trust launch.Certificate, report func(outcome string))

func TestRealClientsLoseNothingThroughRetirementsAndStops(t *testing.T) {
	for name, client := range map[string]realClient{
		"Go over HTTP1": goClient(false), "Go over HTTP2": goClient(true), "Node": nodeClient, "gRPC": grpcClient,
		"curl over HTTP1": curlClient("--http1.1"), "curl over HTTP2": curlClient("--http2"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rollUnder(t, client)
		})
	}
}

// rollUnder retires connections every 300 ms, on a link whose round trip is 50 ms, and replaces the dispatcher twice.
func rollUnder(t *testing.T, client realClient) {
	t.Helper()
	certificate, err := launch.WriteCertificate(filepath.Join(t.TempDir(), "tls.pem"), time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	sidecar := launch.Started(t)(lab.Sidecar(startOrderApp(t)))
	start := func(age string) *launch.Process {
		return launch.Started(t)(lab.Dispatcher(append(certificate.Flags(), "--sidecars", sidecar.Endpoint(), "--connection-age", age)...))
	}
	dispatcher := start("300ms")
	path, err := link.Open(dispatcher.Address(), 25*time.Millisecond, 2<<20)
	if err != nil {
		t.Fatal(err)
	}
	defer path.Close()
	var served atomic.Int64
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() {
		client(ctx, path.Address(), certificate, func(outcome string) {
			if served.Add(1); outcome != whole {
				t.Error(outcome)
			}
		})
	})
	progress := func(connections int) {
		requests, opened := served.Load()+50, path.Opened()+connections
		await(t, "more requests and connections", func() bool { return t.Failed() || served.Load() >= requests && path.Opened() >= opened })
	}
	for range 4 {
		progress(1)
	}
	for range 2 {
		next := start("1h") // so that it is the stop that retires them
		path.Point(next.Address())
		if err := dispatcher.Stop(); err != nil {
			t.Error(err)
		}
		dispatcher = next
		progress(0)
	}
}

// startOrderApp serves gRPC's test service, and answers any other request with replyBytes.
func startOrderApp(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		t.Fatal(err)
	}
	calls := grpc.NewServer()
	testgrpc.RegisterTestServiceServer(calls, interop.NewTestServer())
	server := &http.Server{Protocols: new(http.Protocols), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Content-Type") == "application/grpc" {
			calls.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = w.Write(make([]byte, replyBytes))
	})}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go server.Serve(listener) //nolint:errcheck // It ends with the test.
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

// inLoops keeps requests crossing the link at all times.
func inLoops(ctx context.Context, report func(string), post func() string) {
	var loops sync.WaitGroup
	for range 8 {
		loops.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(rand.N(20 * time.Millisecond)) {
				report(post())
			}
		})
	}
	loops.Wait()
}

func goClient(http2 bool) realClient {
	return func(ctx context.Context, address string, trust launch.Certificate, report func(string)) {
		transport := &http.Transport{TLSClientConfig: trust.Trust(), ForceAttemptHTTP2: http2, MaxIdleConnsPerHost: 8}
		defer transport.CloseIdleConnections()
		inLoops(ctx, report, func() string {
			// net/http cannot rewind such a body.
			reply, err := (&http.Client{Transport: transport}).Post("https://"+address, "text/plain", io.MultiReader(strings.NewReader("an order")))
			if err != nil {
				return err.Error()
			}
			defer reply.Body.Close()
			size, err := io.Copy(io.Discard, reply.Body)
			if err != nil {
				return err.Error()
			}
			return fmt.Sprint(reply.StatusCode, " ", size)
		})
	}
}

func grpcClient(ctx context.Context, address string, trust launch.Certificate, report func(string)) {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(trust.Trust())), grpc.WithDisableRetry())
	if err != nil {
		report(err.Error())
		return
	}
	defer conn.Close()
	inLoops(ctx, report, func() string {
		reply, err := testgrpc.NewTestServiceClient(conn).UnaryCall(context.WithoutCancel(ctx), &testgrpc.SimpleRequest{ResponseSize: replyBytes})
		if err != nil {
			return err.Error()
		}
		return fmt.Sprint("200 ", len(reply.GetPayload().GetBody()))
	})
}

// reportLines runs a program to its end.
func reportLines(program *exec.Cmd, report func(string)) {
	output, err := program.StdoutPipe()
	if program.Stderr = program.Stdout; err == nil {
		err = program.Start()
	}
	if err == nil {
		for lines := bufio.NewScanner(output); lines.Scan(); {
			report(lines.Text())
		}
		err = program.Wait()
	}
	if err != nil {
		report(err.Error())
	}
}

func nodeClient(ctx context.Context, address string, trust launch.Certificate, report func(string)) {
	node := exec.Command("node", "test/interop/testdata/client.js", "https://"+address+"/")
	node.Env = append(node.Environ(), "NODE_EXTRA_CA_CERTS="+trust.File)
	input, _ := node.StdinPipe() // Start would fail too
	context.AfterFunc(ctx, func() { input.Close() })
	reportLines(node, report)
}

func curlClient(version string) realClient {
	return func(ctx context.Context, address string, trust launch.Certificate, report func(string)) {
		for ctx.Err() == nil {
			reportLines(exec.Command("curl", "--disable", "--noproxy", "*", "--no-progress-meter", version, "--cacert", trust.File, "--parallel", "--parallel-max", "8",
				"--data", "an order", "--output", "/dev/null", "--write-out", "%{response_code} %{size_download}\n", "https://"+address+"/[1-100]"), report)
		}
	}
}
