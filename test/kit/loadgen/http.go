package loadgen

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// AwaitPort returns once the URL's port takes connections. A new Service refuses them until kube-proxy has heard of its pods.
func AwaitPort(ctx context.Context, address string) error {
	target, err := url.Parse(address)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for dialer := (net.Dialer{Timeout: time.Second}); ; {
		conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), "80")))
		if err == nil {
			return conn.Close()
		}
		if !sleepUntil(ctx, time.Now().Add(100*time.Millisecond)) {
			return fmt.Errorf("nothing answers at %s: %w", address, err)
		}
	}
}

// Post returns a Sender that spreads requests evenly over the URLs, and takes any status but 200
// as a failure. It uses POST, which neither Go's client nor a proxy may repeat to hide a loss.
func Post(urls ...string) Sender { return sender(http.MethodPost, "", urls) }

// PostBody is like Post, with a body.
func PostBody(body string, urls ...string) Sender { return sender(http.MethodPost, body, urls) }

// Get is like Post, with requests that may be repeated.
func Get(urls ...string) Sender { return sender(http.MethodGet, "", urls) }

func sender(method, content string, urls []string) Sender {
	// A Service balances connections. One pool would reuse its latest, and so favour one dispatcher.
	const pools = 32
	clients := make([]*http.Client, pools)
	for i := range clients {
		clients[i] = &http.Client{
			Timeout:   time.Minute,
			Transport: &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: 5 * time.Second},
		}
	}
	return func(ctx context.Context, draw uint64) error {
		request, err := http.NewRequestWithContext(ctx, method, urls[draw/pools%uint64(len(urls))], strings.NewReader(content))
		if err != nil {
			return err
		}
		response, err := clients[draw%pools].Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if err == nil && response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s: %.200q", response.Status, body)
		}
		return err
	}
}
