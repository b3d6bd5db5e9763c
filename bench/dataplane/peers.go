package main

import (
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// Each peer has one thread, so that all its requests share one set of counts, and keeps its connections alive.
// Each has the servers in an order of its own, or balancers would break ties alike.

// haproxyOptions are added to its proxy, to its bind line, and to each server's.
type haproxyOptions struct {
	proxy, bind, server string
	// clients is how many connections it is to take beyond a benchmark's usual.
	clients int
}

// haproxyTLS gives the options for ending clients' TLS, and for the two ends of mutual TLS. All have the cipher that Go picks.
func haproxyTLS(certificate launch.Certificate) (ending, sending, receiving haproxyOptions) {
	shown := "ssl crt " + certificate.File + " ssl-min-ver TLSv1.3 ciphersuites TLS_AES_128_GCM_SHA256"
	mutual := shown + " verify required ca-file " + certificate.File
	return haproxyOptions{bind: shown + " alpn h2,http/1.1"}, haproxyOptions{server: mutual}, haproxyOptions{bind: mutual}
}

func (b *bench) haproxy(servers []string, options haproxyOptions) (*launch.Process, error) {
	address := launch.FreeAddress()
	config := fmt.Sprintf(`global
  nbthread 1
  maxconn %d
  no strict-limits
defaults
  mode http
  timeout connect 2s
  timeout queue 5s
  timeout client 60s
  timeout server 60s
listen farm
  bind %s %s
  balance leastconn
  http-reuse always
  option forwardfor
  %s
`, 4000+options.clients, address, options.bind, options.proxy)
	for i, server := range shuffled(servers) {
		config += fmt.Sprintf("  server s%d %s %s\n", i, server, options.server) //nolint:modernize // A few lines, once.
	}
	path := b.Path("haproxy-" + address + ".cfg")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		return nil, err
	}
	return launch.Listening(address, launch.SystemProgram("haproxy"), "-db", "-f", path)
}

func (b *bench) nginx(servers []string) (*launch.Process, error) {
	upstream := "upstream farm { least_conn; server " + strings.Join(shuffled(servers), "; server ") + "; keepalive 512; keepalive_requests 100000000; }"
	return b.Nginx(upstream, `location / {
  proxy_pass http://farm; proxy_http_version 1.1; proxy_set_header Connection "";
  proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
}`)
}

// serveReverseProxy is the standard library's proxy, tuned as the dispatcher is: it keeps its connections,
// pools its buffers, and collects garbage as seldom.
func serveReverseProxy(origin string) error {
	debug.SetGCPercent(200)
	target := &url.URL{Scheme: "http", Host: origin}
	return serve(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			r.SetXForwarded()
		},
		Transport:  &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true},
		BufferPool: &bufferPool{},
		ErrorLog:   log.New(io.Discard, "", 0), // wrk leaves with requests in flight
	})
}

type bufferPool struct{ pool sync.Pool }

// copyBuffer is of the size that ReverseProxy would make for each request.
type copyBuffer = [32 << 10]byte

func (p *bufferPool) Get() []byte {
	if buffer, ok := p.pool.Get().(*copyBuffer); ok {
		return buffer[:]
	}
	return new(copyBuffer)[:]
}

func (p *bufferPool) Put(buffer []byte) { p.pool.Put((*copyBuffer)(buffer)) }

func shuffled(servers []string) []string {
	servers = slices.Clone(servers)
	rand.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	return servers
}
