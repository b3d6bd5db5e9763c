package interop_test

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const site = `root %s; gzip on; gzip_types text/plain; default_type text/plain; autoindex on; absolute_redirect off;
location /echo { return 200 "$request_method $request_uri $host [$http_accept_encoding] [$http_user_agent] [$http_cache_control] [$http_cookie]"; }
location /cookies { add_header Set-Cookie a=1; add_header Set-Cookie b=2; add_header Pragma no-cache; return 204; }
location /trailer { add_trailer Checksum abc; return 200 body; }
location /moved { return 302 /elsewhere%%2F; }
location /broken { return 503 own; }
location /small { client_max_body_size 1k; }
location /dav { dav_methods PUT; create_full_put_path on; client_max_body_size 0; }`

// reply is all of an answer but its date and its framing.
type reply struct {
	Statuses        []string
	Header, Trailer http.Header
	Body            string
}

func exchange(t *testing.T, address, request string) (r reply) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	go io.WriteString(conn, request) //nolint:errcheck // nginx may answer without reading it all.
	method, _, _ := strings.Cut(request, " ")
	for in := bufio.NewReader(conn); ; {
		answer, err := http.ReadResponse(in, &http.Request{Method: method})
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(answer.Body)
		answer.Body.Close()
		if err != nil {
			t.Fatal(err)
		}
		if r.Statuses = append(r.Statuses, answer.Status); answer.StatusCode >= http.StatusOK {
			answer.Header.Del("Date")
			answer.Header.Del("Connection")
			r.Header, r.Trailer, r.Body = answer.Header, answer.Trailer, fmt.Sprintf("%.200q %x", body, sha256.Sum256(body))
			return r
		}
	}
}

func TestNginxAnswersThroughTheFarmAsItDoesDirectly(t *testing.T) {
	root, large := t.TempDir(), strings.Repeat("0123456789abcdef", 1<<18)
	for name, text := range map[string]string{"a b.txt": "hello", "large": large, "empty": ""} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	nginx, err := lab.Nginx("", fmt.Sprintf(site, root))
	if err != nil {
		t.Fatal(err)
	}
	defer nginx.Kill()
	farm := startFarm(t, nginx.Address())
	request := func(line string, fields ...string) string {
		return strings.Join(append([]string{line + " HTTP/1.1", "Host: shop.test"}, fields...), "\r\n") + "\r\n\r\n"
	}
	exchange(t, nginx.Address(), request("PUT /dav/file", "Content-Length: 0")) // so that later ones replace it
	for _, c := range []struct{ status, request string }{
		{"200", request("GET /a%20b.txt")},
		{"200", request("GET /")},
		{"200", request("GET /empty")},
		{"200", request("GET /large")},
		{"200", request("HEAD /large")},
		{"200", request("GET /large", "Accept-Encoding: gzip")},
		{"206", request("GET /large", "Range: bytes=5-99999")},
		{"416", request("GET /large", "Range: bytes=99999999-")},
		{"304", request("GET /large", "If-None-Match: *")},
		{"404", request("GET /missing")},
		{"405", request("POST /large", "Content-Length: 1") + "x"},
		{"400", request("GET /../secret")},
		{"301", request("GET /dav")},
		{"302", request("GET /moved")},
		{"503", request("GET /broken")},
		{"204", request("GET /cookies")},
		{"200", request("GET /trailer", "TE: trailers")},
		{"200", request("GET /echo/a%2Fb//c/../d?x=1;y=%zz")},
		{"200", request("GET http://other.test/echo?")},
		{"200", request("PROPFIND /echo", "Pragma: no-cache", "Cookie: a=1", "Cookie: b=2", "User-Agent: me")},
		{"200", "GET /echo HTTP/1.0\r\nHost: shop.test\r\n\r\n"},
		{"413", request("POST /small", "Content-Length: 99999", "Expect: 100-continue")},
		{"204", request("PUT /dav/file", "Content-Length: 5", "Expect: 100-continue") + "hello"},
		{"204", request("PUT /dav/file", "Transfer-Encoding: chunked") + fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(large), large)},
		{"200", request("GET /dav/file")},
	} {
		direct, through := exchange(t, nginx.Address(), c.request), exchange(t, farm, c.request)
		if final := direct.Statuses[len(direct.Statuses)-1]; !reflect.DeepEqual(direct, through) || !strings.HasPrefix(final, c.status) {
			t.Errorf("%.100q should get %s\ndirectly: %+v\n    farm: %+v", c.request, c.status, direct, through)
		}
	}
	if stored, _ := os.ReadFile(filepath.Join(root, "dav", "file")); string(stored) != large {
		t.Errorf("the last upload through the farm left %d bytes", len(stored))
	}
}
