package proxy

import (
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestTargetPassesByteForByte(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) { say(w, r.Proto[:6]+r.Host+r.RequestURI) }))
		for _, target := range []string{"/a%2Fb%2fc", "//a//b", "/a/../b/./c", "/?a=1;b=2&c=%zz", "/a?", "/%7e|{x}\"é", "/a?b=http://c//d"} {
			request := newRequest(t, http.MethodGet, h.url(), nil)
			request.Host, request.URL.Opaque = "shop.test", target
			want := "HTTP/2shop.test" + target
			if client.Protocols == nil {
				conn := dialRaw(t, h.address)
				conn.send("GET " + target + " HTTP/1.1\r\nHost: shop.test\r\n\r\n")
				if got, want := conn.answer(t).body, "HTTP/1shop.test"+target; got != want {
					t.Errorf("the app saw %q, want %q", got, want)
				}
				continue
			}
			if strings.HasPrefix(target, "//") {
				request.URL.Opaque = "//shop.test" + target
			}
			if got := client.do(t, request).body; got != want {
				t.Errorf("the app saw %q, want %q", got, want)
			}
		}
	})
}

func TestNoHeaderThatTheClientOrAppDidNotChoose(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		seen := make(chan http.Header, 1)
		h := startHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
			seen <- r.Header
			w.Header()["Date"], w.Header()["Content-Type"] = nil, nil
			w.Header()["Set-Cookie"] = []string{"a=1", "b=2"}
			w.Header().Set("Content-Encoding", "gzip")
			w.Header().Set(failureHeader, string(Unreachable))
			w.Header().Set(sizeHeader, "1")
			say(w, "<html>")
		}))
		request := newRequest(t, http.MethodGet, h.url(), nil)
		request.Header = http.Header{"User-Agent": nil, "Traceparent": {"00-1-2-01"}, MarkHeader: {"forged"}, sizeHeader: {"1"}}
		got := client.do(t, request)
		if diff := cmp.Diff(http.Header{"Traceparent": {"00-1-2-01"}}, receive(t, seen)); diff != "" {
			t.Errorf("the app's view:\n%s", diff)
		}
		if diff := cmp.Diff(http.Header{"Set-Cookie": {"a=1", "b=2"}, "Content-Encoding": {"gzip"}}, got.header); diff != "" || got.body != "<html>" {
			t.Errorf("the client's view, with body %q:\n%s", got.body, diff)
		}
	})
}

func TestRequestHeads(t *testing.T) {
	for name, c := range map[string]struct {
		sent string
		want []string
	}{
		"pragma gains no cache-control": {"Pragma: no-cache\r\n\r\n", []string{"Pragma: no-cache"}},
		"pragma keeps its cache-control": {
			"Pragma: no-cache\r\nCACHE-CONTROL: no-cache\r\n\r\n", []string{"Cache-Control: no-cache", "Pragma: no-cache"},
		},
		"hop-by-hop headers stop here": {"Connection: keep-alive, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\nTE: gzip, trailers\r\n\r\n", []string{"Te: trailers"}},
		"framing cannot be removed":    {"Connection: Content-Length\r\nContent-Length: 1\r\n\r\nx", []string{"Content-Length: 1"}},
		"an empty body keeps its size": {"Content-Length: 0\r\n\r\n", []string{"Content-Length: 0"}},
		"no tunnel for h2c":            {"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n\r\n", []string{}},
	} {
		t.Run(name, func(t *testing.T) {
			heads := make(chan string, 1)
			h := startHop(t, startRawApp(t, func(c *rawConn) { heads <- c.head() }))
			dialRaw(t, h.address).send("POST / HTTP/1.1\r\nHost: a\r\n" + c.sent)
			fields := strings.Split(strings.TrimSpace(receive(t, heads)), "\r\n")[2:]
			slices.Sort(fields)
			if diff := cmp.Diff(c.want, fields); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestReplyFraming(t *testing.T) {
	const get, chunked = "GET / HTTP/1.1\r\nHost: a\r\n\r\n", "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"
	for name, c := range map[string]struct{ request, reply, want string }{
		"HEAD keeps its length":  {"HEAD / HTTP/1.1\r\nHost: a\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", ""},
		"204 has no framing":     {get, "HTTP/1.1 204 No Content\r\n\r\n", ""},
		"304 has no body":        {get, "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n", ""},
		"the reason is kept":     {get, "HTTP/1.1 299 Fine By Me\r\nContent-Length: 0\r\n\r\n", ""},
		"pragma stays alone":     {"HEAD / HTTP/1.1\r\nHost: a\r\n\r\n", "HTTP/1.1 200 OK\r\nPragma: no-cache\r\n\r\n", ""},
		"a close becomes chunks": {get, "HTTP/1.0 200 OK\r\n\r\nok", "HTTP/1.1 200 OK\r\n" + chunked},
		"HTTP/1.0 gets no chunks": {
			"GET / HTTP/1.0\r\n\r\n", "HTTP/1.1 200 OK\r\n" + chunked, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nok",
		},
		"HTTP/1.0 may keep alive": {
			"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", okReply, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: keep-alive\r\n\r\nok",
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := startHop(t, startRawApp(t, func(app *rawConn) {
				app.head()
				app.send(c.reply)
			}))
			if c.want == "" {
				c.want = c.reply
			}
			conn := dialRaw(t, h.address)
			conn.send(c.request)
			expectText(t, conn.in, c.want)
			if extra := conn.in.Buffered(); extra > 0 {
				t.Errorf("%d bytes follow the reply", extra)
			}
		})
	}
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	h := startHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		say(w, r.URL.Path+string(body))
	}))
	conn := dialRaw(t, h.address)
	conn.send("POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n1\r\n" +
		"POST /b HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n2\r\n0\r\n\r\nGET /c HTTP/1.1\r\nHost: a\r\n\r\n")
	for _, want := range []string{"/a1", "/b2", "/c"} {
		if got := conn.answer(t).body; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTrailersArriveAnnouncedOrNot(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header().Set("Trailer", "Announced")
			say(w, "body")
			w.Header().Set("Announced", r.Trailer.Get("Checksum")+r.Trailer.Get(MarkHeader))
			w.Header().Set(http.TrailerPrefix+"Surprise", "2")
		}))
		request := newRequest(t, http.MethodPost, h.url(), io.MultiReader(strings.NewReader("body")))
		request.Trailer = http.Header{"Checksum": {"1"}, MarkHeader: {"forged"}}
		if diff := cmp.Diff(http.Header{"Announced": {"1"}, "Surprise": {"2"}}, client.do(t, request).trailer); diff != "" {
			t.Error(diff)
		}
	})
}

func TestTrailersOnlyReplyEndsWithItsHead(t *testing.T) {
	h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Length"], w.Header()["Date"] = nil, nil
		w.Header().Set("Grpc-Status", "14")
	}))
	request := newRequest(t, http.MethodPost, h.url(), strings.NewReader("call"))
	request.Header.Set("Content-Type", "application/grpc")
	reply, err := newClient(t, 2).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	// With no Content-Length, net/http reports 0 only for a head that ended the stream.
	if diff := cmp.Diff(http.Header{"Grpc-Status": {"14"}}, reply.Header); diff != "" || reply.ContentLength != 0 {
		t.Errorf("length %d, header:\n%s", reply.ContentLength, diff)
	}
	if result := receive(t, h.results); result.Verdict == Served {
		t.Errorf("gRPC's UNAVAILABLE is not a fault in %+v", result)
	}
}

func TestInterimRepliesPassAndAreNotFinal(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			w.Header().Set("Link", "</style.css>")
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Del("Link")
			say(w, string(body))
		}))
		var interim []string
		trace := &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			interim = append(interim, http.StatusText(status)+header.Get("Link"))
			return nil
		}}
		request := newRequest(t, http.MethodPost, h.url(), strings.NewReader("body"))
		request.Header.Set("Expect", "100-continue")
		got := client.do(t, request.WithContext(httptrace.WithClientTrace(request.Context(), trace)))
		if want := []string{"Continue", "Early Hints</style.css>"}; !slices.Equal(interim, want) {
			t.Errorf("interim replies %q, want %q", interim, want)
		}
		if got.status != http.StatusOK || got.body != "body" || got.header.Get("Link") != "" {
			t.Errorf("final reply %+v", got)
		}
	})
}

func TestAppMayRefuseAnExpectedBody(t *testing.T) {
	h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }))
	conn := dialRaw(t, h.address)
	conn.send("PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 5\r\n\r\n")
	if got := conn.answer(t); got.status != http.StatusForbidden || !got.closes {
		t.Errorf("got %+v, want a 403 with no 100 before it, and a close", got)
	}
}

func TestHTTP2ClientReachesAnHTTP1App(t *testing.T) {
	listener := listen(t)
	app := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		say(w, r.Proto+string(body))
	})}
	go app.Serve(listener) //nolint:errcheck // It ends with the test.
	defer app.Close()
	h := startHop(t, listener.Addr().String())
	got := newClient(t, 2).do(t, newRequest(t, http.MethodPost, h.url(), io.MultiReader(strings.NewReader(" body"))))
	if got.body != "HTTP/1.1 body" {
		t.Errorf("got %+v", got)
	}
}

func TestSidecarsWordOnSizeReachesItsDispatcherOnly(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		app, listener := NewApp(startApp(t, func(w http.ResponseWriter, _ *http.Request) { say(w, "ok") })), listen(t)
		defer app.Close()
		sidecar := Serve(listener, testLimits, func(x *Exchange) {
			app.Forward(x, Attempt{Timeout: patience, Size: func() time.Duration { return time.Hour }})
		})
		defer sidecar.Shutdown(t.Context())
		h := serveUpstream(t, NewSidecar(listener.Addr().String()), testLimits, patience)
		got := client.do(t, newRequest(t, http.MethodGet, h.url(), nil))
		if size := receive(t, h.results).Size; size.Truncate(time.Minute) != time.Hour || got.header[sizeHeader] != nil {
			t.Errorf("the dispatcher learned %v, and the client got %v", size, got.header)
		}
	})
}

func TestForwardedHeaders(t *testing.T) {
	for name, c := range map[string]struct{ sent, want http.Header }{
		"first proxy": {http.Header{}, http.Header{"X-Forwarded-For": {"10.0.0.9"}, "X-Forwarded-Proto": {"http"}, "X-Forwarded-Host": {"shop"}}},
		"behind an ingress": {
			http.Header{"X-Forwarded-For": {"1.1.1.1", "2.2.2.2"}, "X-Forwarded-Proto": {"https"}, "X-Forwarded-Host": {"shop.test"}},
			http.Header{"X-Forwarded-For": {"1.1.1.1, 2.2.2.2, 10.0.0.9"}, "X-Forwarded-Proto": {"https"}, "X-Forwarded-Host": {"shop.test"}},
		},
	} {
		x := Exchange{Request: &http.Request{Host: "shop", Header: c.sent}, ClientIP: "10.0.0.9"}
		x.AddForwarded()
		if diff := cmp.Diff(c.want, c.sent); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
