package interop_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/interop"
	testgrpc "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/keepalive"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// eachWay runs a test with no encryption, and with both kinds.
func eachWay(t *testing.T, test func(t *testing.T, encrypted bool)) {
	t.Helper()
	t.Run("plain", func(t *testing.T) { test(t, false) })
	t.Run("encrypted", func(t *testing.T) { test(t, true) })
}

func connectThroughFarm(t *testing.T, encrypted bool, options ...grpc.ServerOption) *grpc.ClientConn {
	t.Helper()
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(options...)
	testgrpc.RegisterTestServiceServer(server, interop.NewTestServer())
	go server.Serve(listener) //nolint:errcheck // It ends with the test.
	t.Cleanup(server.Stop)
	var address string
	security := insecure.NewCredentials()
	if encrypted {
		var trust *tls.Config
		address, trust = startEncryptedFarm(t, listener.Addr().String())
		security = credentials.NewTLS(trust) // which insists on ALPN
	} else {
		address = startFarm(t, listener.Addr().String())
	}
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(security))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestGRPCInteroperability(t *testing.T) { eachWay(t, runInteroperabilityCases) }

// A case that fails logs why and ends the process, as gRPC's own runner does.
func runInteroperabilityCases(t *testing.T, encrypted bool) {
	t.Helper()
	conn := connectThroughFarm(t, encrypted)
	client := testgrpc.NewTestServiceClient(conn)
	type testCase = func(context.Context, testgrpc.TestServiceClient, ...grpc.CallOption)
	for name, run := range map[string]testCase{
		"empty_unary":                 interop.DoEmptyUnaryCall,
		"large_unary":                 interop.DoLargeUnaryCall,
		"client_streaming":            interop.DoClientStreaming,
		"server_streaming":            interop.DoServerStreaming,
		"ping_pong":                   interop.DoPingPong,
		"empty_stream":                interop.DoEmptyStream,
		"timeout_on_sleeping_server":  interop.DoTimeoutOnSleepingServer,
		"cancel_after_begin":          interop.DoCancelAfterBegin,
		"cancel_after_first_response": interop.DoCancelAfterFirstResponse,
		"custom_metadata":             interop.DoCustomMetadata,
		"status_code_and_message":     interop.DoStatusCodeAndMessage,
		"special_status_message":      interop.DoSpecialStatusMessage,
		"unimplemented_method": func(ctx context.Context, _ testgrpc.TestServiceClient, _ ...grpc.CallOption) {
			interop.DoUnimplementedMethod(ctx, conn)
		},
		"unimplemented_service": func(ctx context.Context, _ testgrpc.TestServiceClient, _ ...grpc.CallOption) {
			interop.DoUnimplementedService(ctx, testgrpc.NewUnimplementedServiceClient(conn))
		},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			for range 20 { // the races in cancelling show only now and then
				run(ctx, client)
			}
		})
	}
}

func TestNoCallIsLostWhenTheAppRenewsItsConnections(t *testing.T) { eachWay(t, callWhileTheAppRenews) }

func callWhileTheAppRenews(t *testing.T, encrypted bool) {
	t.Helper()
	conn := connectThroughFarm(t, encrypted, grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: 50 * time.Millisecond}))
	client := testgrpc.NewTestServiceClient(conn)
	for i := range 4 {
		t.Run(fmt.Sprint("client", i), func(t *testing.T) {
			t.Parallel()
			for end := time.Now().Add(2 * time.Second); time.Now().Before(end); {
				interop.DoEmptyUnaryCall(t.Context(), client)
			}
		})
	}
}
