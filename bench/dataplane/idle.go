package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const (
	idleCount  = 10_000
	idlePasses = 5
	// cookieBytes makes the one request of each connection as large as a browser's.
	cookieBytes = 2 << 10
)

// idleKind is a kind of client.
type idleKind struct {
	name       string
	tls, http2 bool
}

var idleKinds = []idleKind{{"HTTP/1.1", false, false}, {"HTTP/1.1 with TLS", true, false}, {"HTTP/2", false, true}, {"HTTP/2 with TLS", true, true}}

func (b *bench) idleConnections(ctx context.Context, origin string, certificate launch.Certificate) error {
	fmt.Printf("\n| Peak memory with %d idle connections | HAProxy | Dispatcher |\n| --- | --- | --- |\n", idleCount)
	ours := make([]float64, len(idleKinds))
	for i, kind := range idleKinds {
		var options haproxyOptions
		flags := []string{"--servers", origin, "--memory-limit", "2147483648"} // so that its budget turns none away
		if kind.tls {
			options, _, _ = haproxyTLS(certificate)
			flags = append(flags, certificate.Flags()...)
		}
		options.clients = idleCount
		theirs, err := kind.peakMiB(ctx, certificate, func() (*launch.Process, error) { return b.haproxy([]string{origin}, options) })
		if err != nil {
			return fmt.Errorf("HAProxy, %s: %w", kind.name, err)
		}
		if ours[i], err = kind.peakMiB(ctx, certificate, func() (*launch.Process, error) { return b.Dispatcher(flags...) }); err != nil {
			return fmt.Errorf("the dispatcher, %s: %w", kind.name, err)
		}
		fmt.Printf("| %s | %.0f MiB | %.0f MiB |\n", kind.name, theirs, ours[i])
	}
	fmt.Println()
	b.Judge("A dispatcher's MiB with those of HTTP/1.1, against its default request", ours[0], contract.DispatcherMemoryMiB)
	return nil
}

// peakMiB opens the connections to a new process, and has each make one request.
func (k idleKind) peakMiB(ctx context.Context, certificate launch.Certificate, start func() (*launch.Process, error)) (float64, error) {
	process, err := start()
	if err != nil {
		return 0, err
	}
	transport := &http.Transport{TLSClientConfig: certificate.Trust(), Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(!k.http2)
	transport.Protocols.SetHTTP2(k.http2)
	transport.Protocols.SetUnencryptedHTTP2(k.http2)
	scheme := "http"
	if k.tls {
		scheme = "https"
	}
	conns := make([]*http.ClientConn, idleCount)
	defer func() {
		// The server's end closes first, so that no port of ours lingers in TIME_WAIT.
		process.Kill()
		for _, conn := range conns {
			if conn != nil {
				_ = conn.Close()
			}
		}
	}()
	// On a busy machine net/http gives up a few sound connections, so a later pass replaces those.
	for range idlePasses {
		var opening errgroup.Group
		opening.SetLimit(busyConnections)
		allOpen := true
		for i, conn := range conns {
			if conn != nil && conn.Err() == nil {
				continue
			}
			allOpen = false
			opening.Go(func() (err error) {
				if conns[i], err = transport.NewClientConn(ctx, scheme, process.Address()); err != nil {
					return fmt.Errorf("%w (`ulimit -Hn` must be above %d)", err, idleCount)
				}
				return requestOnce(ctx, conns[i], scheme+"://"+process.Address())
			})
		}
		if err := opening.Wait(); err != nil {
			return 0, err
		}
		if allOpen {
			return gauge.PeakMiB(process.PID())
		}
	}
	return 0, errors.New("it does not keep that many connections open")
}

func requestOnce(ctx context.Context, conn *http.ClientConn, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Cookie", strings.Repeat("c", cookieBytes))
	reply, err := conn.RoundTrip(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode == http.StatusOK {
		return err
	}
	return errors.New(reply.Status)
}
