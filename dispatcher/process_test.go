package dispatcher

import (
	"testing"
	"testing/fstest"
	"time"
)

func TestContainersLimitIsReadFromEitherVersionOfCgroups(t *testing.T) {
	for _, c := range []struct {
		file, text string
		want       int64
	}{
		{"memory.max", "268435456\n", 256 << 20},
		{"memory.max", "max\n", 0},
		{"memory/memory.limit_in_bytes", "536870912\n", 512 << 20},
		{"memory/memory.limit_in_bytes", "9223372036854771712\n", 0},
		{"cpu.max", "100000\n", 0},
	} {
		if got := containerMemory(fstest.MapFS{c.file: {Data: []byte(c.text)}}); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestIdleConnectionsOutlastThoseOfBalancers(t *testing.T) {
	for balancer, idle := range map[string]time.Duration{
		"Google Cloud's": 600 * time.Second, "Cloudflare": 900 * time.Second, "Envoy": time.Hour,
	} {
		if frontendLimits.IdleTimeout <= idle {
			t.Errorf("%s may send a request on a connection that we are closing", balancer)
		}
	}
}
