// Command drain is the preStop hook of an app's container. It has the pod's sidecar drain, waits for that, and then runs the app's own hook.
//
//	drain [--socket NAME] [--then-sleep 5s | --then-get URL [--header 'K: V']...] [-- COMMAND...]
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

func main() {
	header := http.Header{}
	socket := flag.String("socket", contract.DrainSocket, "the sidecar's Unix `socket`")
	sleep := flag.Duration("then-sleep", 0, "how long to sleep after draining")
	get := flag.String("then-get", "", "`URL` to get after draining")
	flag.Func("header", "`'Name: value'` to send with --then-get; may be repeated", func(field string) error {
		name, value, found := strings.Cut(field, ":")
		if !found {
			return errors.New("write it as 'Name: value'")
		}
		header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		return nil
	})
	flag.Parse()

	// With no sidecar there is nothing to drain, and the app's own hook must still run.
	ctx := context.Background()
	if err := drain(ctx, *socket); err != nil {
		fmt.Fprintln(os.Stderr, "drain: going on without the sidecar:", err)
	}
	time.Sleep(*sleep)
	var err error
	if *get != "" {
		err = fetch(ctx, *get, header)
	}
	if err == nil && flag.NArg() > 0 {
		err = become(flag.Args())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "drain:", err)
		os.Exit(1)
	}
}

// drain needs no deadline: the sidecar has one, and the kubelet another.
func drain(ctx context.Context, socket string) error {
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, "unix", socket)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	_, err = conn.Read(make([]byte, 1))
	return err
}

// fetch does as the kubelet does with an httpGet hook: it checks no certificate, takes any status, and tries HTTP where HTTPS is not spoken.
func fetch(ctx context.Context, url string, header http.Header) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return err
	}
	request.Header, request.Host = header, header.Get("Host")
	client := http.Client{
		Transport:     &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}, //nolint:gosec // As the kubelet.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	reply, err := client.Do(request)
	if errors.Is(err, http.ErrSchemeMismatch) {
		request.URL.Scheme = "http"
		request.Header.Del("Authorization")
		reply, err = client.Do(request)
	}
	if err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, reply.Body) // the app may be using the reply to make us wait
	return reply.Body.Close()
}

// become replaces this process, so that the hook's signals and exit code are its own.
func become(command []string) error {
	path, err := exec.LookPath(command[0])
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return err
	}
	return syscall.Exec(path, command, os.Environ()) //nolint:gosec // Running the user's own hook is the purpose.
}
