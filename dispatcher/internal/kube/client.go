// Package kube follows a farm's EndpointSlices and its ConfigMap.
//
// It speaks list and watch itself: client-go would take more memory than a whole sidecar is allowed.
package kube

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/textfile"
)

// Client reads from the API server in one namespace.
type Client struct {
	host, namespace, credentials string
	http                         *http.Client
}

// NewClient finds the API server as a pod does, with no DNS. The credentials directory holds token and ca.crt.
func NewClient(namespace, credentials string) (*Client, error) {
	host, port := os.Getenv("KUBERNETES_SERVICE_HOST"), os.Getenv("KUBERNETES_SERVICE_PORT")
	if host == "" || port == "" {
		return nil, errors.New("KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT are not set: outside Kubernetes, use --servers")
	}
	authority, err := textfile.Read(filepath.Join(credentials, "ca.crt"))
	if err != nil {
		return nil, fmt.Errorf("--credentials-dir: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("--credentials-dir: %s/ca.crt holds no PEM certificate", credentials)
	}
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		// A watch is mostly silent, so only pings show that the API server has gone.
		ForceAttemptHTTP2:     true,
		HTTP2:                 &http.HTTP2Config{SendPingTimeout: 10 * time.Second, PingTimeout: 10 * time.Second},
		DialContext:           (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		TLSHandshakeTimeout:   10 * time.Second,
		ResponseHeaderTimeout: 30 * time.Second,
	}
	return &Client{host: net.JoinHostPort(host, port), namespace: namespace, credentials: credentials, http: &http.Client{Transport: transport}}, nil
}

// get reads the token each time, because the kubelet replaces it.
func (c *Client) get(ctx context.Context, path string, query url.Values) (io.ReadCloser, error) {
	token, err := textfile.Read(filepath.Join(c.credentials, "token"))
	if err != nil {
		return nil, err
	}
	target := url.URL{Scheme: "https", Host: c.host, Path: path, RawQuery: query.Encode()}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), http.NoBody)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+string(token))
	request.Header.Set("Accept", "application/json")
	request.Header.Set("User-Agent", "serverfarm-dispatcher")
	reply, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(reply.Body, 1024))
		_ = reply.Body.Close()
		return nil, fmt.Errorf("the API server answered %s: %s", reply.Status, text)
	}
	return reply.Body, nil
}
