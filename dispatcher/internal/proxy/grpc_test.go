package proxy

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"
)

// The client here keeps no timer, like one whose timer is a little behind the server's.
func TestCallThatIsResetAfterItsDeadlineHasExceededIt(t *testing.T) {
	for name, c := range map[string]struct {
		timeout, sent string
		status        int
		grpcStatus    string
		failure       Failure
	}{
		"before the reply":    {"10m", "", http.StatusOK, "4", ClientLeft},
		"during the reply":    {"10m", "message", http.StatusOK, "4", ClientLeft},
		"before the deadline": {"10M", "", http.StatusBadGateway, "", Broken},
		"with no deadline":    {"", "", http.StatusBadGateway, "", Broken},
	} {
		t.Run(name, func(t *testing.T) {
			h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
				if c.sent != "" {
					say(w, c.sent)
				}
				time.Sleep(10 * time.Millisecond)
				panic(http.ErrAbortHandler)
			}))
			request := newRequest(t, http.MethodPost, h.url(), strings.NewReader("call"))
			request.Header.Set("Content-Type", "application/grpc")
			request.Header.Set("Grpc-Timeout", c.timeout)
			got := newClient(t, 2).do(t, request)
			if got.status != c.status || got.header.Get("Grpc-Status")+got.trailer.Get("Grpc-Status") != c.grpcStatus {
				t.Errorf("got %+v, want %d with gRPC status %q", got, c.status, c.grpcStatus)
			}
			if result := receive(t, h.results); result.Failure != c.failure {
				t.Errorf("got %+v, want %q", result, c.failure)
			}
		})
	}
}

func TestGRPCTimeoutPassesInEachUnit(t *testing.T) {
	for timeout, length := range map[string]time.Duration{
		"2H": 2 * time.Hour, "3M": 3 * time.Minute, "4S": 4 * time.Second,
		"5m": 5 * time.Millisecond, "6u": 6 * time.Microsecond, "99999999n": 99999999,
	} {
		if hasPassed(timeout, length-1) || !hasPassed(timeout, length) {
			t.Errorf("%s does not pass at %v", timeout, length)
		}
	}
}

func FuzzGRPCTimeout(f *testing.F) {
	for _, timeout := range []string{"", "S", "1S", "1s", "-1S", "+1S", "1.5S", "99999999H", "123456789n"} {
		f.Add(timeout)
	}
	wellFormed := regexp.MustCompile(`^[0-9]+[HMSmun]$`)
	f.Fuzz(func(t *testing.T, timeout string) {
		if !hasPassed(timeout, time.Second) {
			return
		}
		spelt := strings.NewReplacer("H", "h", "M", "m", "S", "s", "m", "ms", "u", "us", "n", "ns").Replace(timeout)
		if length, err := time.ParseDuration(spelt); !wellFormed.MatchString(timeout) || err != nil || length > time.Second {
			t.Errorf("%q has passed after a second", timeout)
		}
	})
}
