// Package prometheus reads a service's traffic, response times and pods from a Prometheus server.
package prometheus

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/prometheus/client_golang/api"
	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"golang.org/x/net/http/httpguts"
)

// Connection says how to reach a server.
type Connection struct {
	// URL may hold a user and password, a path prefix and query parameters.
	URL string
	// User goes with PasswordFile. All the files are optional.
	User, PasswordFile, TokenFile, CAFile string
	// Headers are each a name, a colon and a value.
	Headers []string
	// Timeout bounds one query.
	Timeout time.Duration
}

// Server asks questions, and turns what goes wrong into errors that hold no credential.
type Server struct {
	api     v1.API
	name    string
	timeout time.Duration
	secrets []string
}

// Connect checks the connection's settings, and asks nothing yet.
func Connect(c Connection) (*Server, error) {
	address, err := url.Parse(c.URL)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil, errors.New("--prometheus is no URL: give one such as http://localhost:9090")
	}
	headers, secrets, err := c.headers(address.User)
	if err != nil {
		return nil, err
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if transport.TLSClientConfig = (&tls.Config{RootCAs: x509.NewCertPool()}); err != nil || !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--prometheus-ca: %w", cmp.Or(err, fmt.Errorf("%s holds no certificate: give a PEM file", c.CAFile)))
		}
	}
	parameters := address.Query()
	for _, values := range parameters {
		secrets = append(secrets, values...)
	}
	// Thanos would otherwise leave out a store that is down, which looks like a fall in traffic.
	parameters.Set("partial_response", "false")
	address.User, address.RawQuery, address.Fragment = nil, "", ""
	client, err := api.NewClient(api.Config{Address: address.String(), RoundTripper: credentials{transport, address, headers, parameters}})
	return &Server{api: v1.NewAPI(client), name: address.String(), timeout: c.Timeout, secrets: secrets}, err
}

func (c Connection) headers(user *url.Userinfo) (headers http.Header, secrets []string, err error) {
	headers = http.Header{}
	for i, header := range c.Headers {
		name, value, found := strings.Cut(header, ":")
		if value = strings.TrimSpace(value); !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, nil, fmt.Errorf("--prometheus-header number %d is no header: write it as 'Name: value'", i+1)
		}
		headers.Add(name, value)
		secrets = append(append(secrets, value), strings.Fields(value)...)
	}
	name := cmp.Or(c.User, user.Username())
	password, _ := user.Password()
	switch {
	case c.TokenFile != "" && name != "":
		return nil, nil, errors.New("both a token and a user are given for Prometheus: leave out one")
	case c.PasswordFile != "" && name == "":
		return nil, nil, errors.New("--prometheus-password-file has no user: give --prometheus-user")
	case c.TokenFile != "":
		token, err := readSecret("--prometheus-token-file", c.TokenFile)
		headers.Set("Authorization", "Bearer "+token)
		return headers, append(secrets, token), err
	case c.PasswordFile != "":
		password, err = readSecret("--prometheus-password-file", c.PasswordFile)
	}
	if name != "" {
		encoded := base64.StdEncoding.EncodeToString([]byte(name + ":" + password))
		headers.Set("Authorization", "Basic "+encoded)
		secrets = append(secrets, encoded, password)
	}
	return headers, secrets, err
}

func readSecret(flag, path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		// The path is left out, in case the secret itself was given in its place.
		return "", fmt.Errorf("%s: %w: give the name of a file", flag, errors.Unwrap(err))
	}
	secret := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	if secret == "" || !httpguts.ValidHeaderFieldValue(secret) {
		return "", fmt.Errorf("%s: %s must hold the secret alone, on one line", flag, path)
	}
	return secret, nil
}

// credentials go only to the server that was named, and not to one that it redirects to.
type credentials struct {
	next       http.RoundTripper
	origin     *url.URL
	headers    http.Header
	parameters url.Values
}

func (c credentials) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Host == c.origin.Host && request.URL.Scheme == c.origin.Scheme {
		request = request.Clone(request.Context())
		maps.Copy(request.Header, c.headers)
		query := request.URL.Query()
		maps.Copy(query, c.parameters)
		request.URL.RawQuery, request.Host = query.Encode(), c.headers.Get("Host")
	}
	return c.next.RoundTrip(request)
}

// ask runs one call. An answer with warnings of its storage lacks data, so it is an error too.
func ask[Answer any](ctx context.Context, s *Server, call func(context.Context) (Answer, v1.Warnings, v1.Infos, error)) (Answer, error) {
	bounded, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	answer, warnings, _, err := call(bounded)
	warnings = slices.DeleteFunc(warnings, func(w string) bool {
		return strings.HasPrefix(w, "PromQL ") || strings.Contains(w, "truncated due to limit")
	})
	switch {
	case ctx.Err() != nil:
		return answer, ctx.Err()
	case err != nil:
		return answer, fmt.Errorf("%s %s", s.name, s.explain(err))
	case len(warnings) > 0:
		return answer, fmt.Errorf("%s gave a partial answer (%s), which would look like less traffic: try again once all its stores are up", s.name, s.quote(warnings[0]))
	}
	return answer, nil
}

func (s *Server) explain(err error) string {
	const shorter = "ask for a shorter period with --since, or raise --prometheus-timeout"
	var refusal *v1.Error
	var unverified *tls.CertificateVerificationError
	var network *net.OpError
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("timed out after %v: %s", s.timeout, shorter)
	case errors.As(err, &unverified):
		return fmt.Sprintf("has a certificate that isn't trusted (%v): give its authority with --prometheus-ca", unverified.Err)
	case errors.As(err, &network):
		return fmt.Sprintf("can't be reached (%v): check the URL, and any port-forward", network.Err)
	case !errors.As(err, &refusal):
		return "failed: " + s.quote(err.Error())
	}
	said := s.quote(refusal.Msg + " " + refusal.Detail)
	switch status := refusal.Msg[max(len(refusal.Msg)-3, 0):]; {
	case refusal.Type == v1.ErrClient && (status == "401" || status == "403"):
		return fmt.Sprintf("refused access (%s): give --prometheus-token-file, --prometheus-user or --prometheus-header, or check them", said)
	case refusal.Type == v1.ErrTimeout || status == "504" || strings.Contains(refusal.Detail, `"timeout"`):
		return fmt.Sprintf("timed out (%s): %s", said, shorter)
	case refusal.Type == v1.ErrBadResponse || refusal.Type == v1.ErrClient && status == "404":
		return fmt.Sprintf("doesn't answer as Prometheus does (%s): check the URL's path, which is often /prometheus for Mimir", said)
	}
	return "refused the query: " + said
}

// quote makes a server's words safe to print, even if they repeat what we sent.
func (s *Server) quote(text string) string {
	// Shorter values, such as a tenant 1, would blot out parts of any message.
	const shortestSecret, longest = 4, 200
	for _, secret := range s.secrets {
		if len(secret) >= shortestSecret {
			text = strings.ReplaceAll(text, secret, "[hidden]")
		}
	}
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) || r == ' ' }), " ")
	return strings.ToValidUTF8(text[:min(len(text), longest)], "")
}
