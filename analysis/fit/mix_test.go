package fit_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
)

// Each second has 4 probes of 1ms and a stream. The first half has 1 item of 100ms a second, and the second has 16.
func TestRoutesCountByTheirShareOfThePeak(t *testing.T) {
	var log strings.Builder
	log.WriteString("time,url,duration_s\n")
	for second := range 600 {
		log.WriteString(strings.Repeat(fmt.Sprintf("%d,/healthz,0.001\n", second), 4))
		if second%10 == 0 {
			fmt.Fprintf(&log, "%d,/v1/events,45\n", second)
		}
		for i := range 1 + 15*(second/300) {
			fmt.Fprintf(&log, "%d,/v1/item/%d?token=x,0.1\n", second, second*16+i)
		}
	}
	got := service(t, read(t, log.String()), fit.Costs{})
	near(t, "the service time", got.Mean.Seconds(), (16*0.1+4*0.001)/20, 0.001)
	var routes []string
	for _, route := range got.Routes {
		routes = append(routes, fmt.Sprintf("%s %s %.2f %.3f", route.Path, route.Kind, route.Share, route.Mean))
	}
	if want := "/v1/item/* ordinary 0.80 0.100; /healthz probe 0.20 0.001; /v1/events stream 0.00 45.000"; strings.Join(routes, "; ") != want {
		t.Errorf("the routes are %q", routes)
	}
	if !strings.Contains(got.Account, "Probes (/healthz)") || !strings.Contains(got.Account, "streams (/v1/events)") {
		t.Errorf("the account is %q", got.Account)
	}
}

func TestASlowRouteIsStillWork(t *testing.T) {
	got := service(t, read(t, "time,url,duration_s\n"+lines(2000, func(i int) string {
		if i%10 == 0 {
			return fmt.Sprintf("%d,/export,12", i/10)
		}
		return fmt.Sprintf("%d,/,0.1", i/10)
	})), fit.Costs{})
	near(t, "the service time", got.Mean.Seconds(), 0.1*12+0.9*0.1, 0.001)
}
