package frontend_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func sleeping(t *testing.T, settings contract.Settings) (*farm, *front) {
	t.Helper()
	settings.Routing.Name = policy.JIQ
	f := newFarm(t, settings, 1, 0)
	return f, f.fronts[0]
}

func isWanted(d *front) bool {
	select {
	case <-d.Wanted():
		return true
	default:
		return false
	}
}

func TestAColdStartOutlastsTheOtherTimeoutsAndIsNotMeasured(t *testing.T) {
	const timeout = time.Second
	f, d := sleeping(t, contract.Settings{ColdStartTimeout: patience, QueueTimeout: time.Millisecond, RequestTimeout: timeout})
	if report := d.Report(); isWanted(d) || report.Active > 0 || !report.ColdStarts {
		t.Fatalf("with no request: %+v", report)
	}
	reply := f.postLater(d.url)
	f.awaitHeld(1)
	heldAt := d.Report().Seconds
	f.until("the request timeout has passed", func() bool { return d.Report().Seconds > heldAt+1.5*timeout.Seconds() })
	if report := d.Report(); !isWanted(d) || report.Active != 1 {
		t.Fatalf("with a request held: %+v", report)
	}

	f.addPod()
	d.SetEndpoints(f.endpoints())
	f.expect(<-reply, http.StatusOK)
	f.awaitRest()
	if report := d.Report(); isWanted(d) || report.Active > 0 || report.HeldSeconds > 0 || report.ResponseTimes.Count() != 1 || report.ResponseTimes.Mean() > timeout.Seconds() {
		t.Errorf("after the reply: %+v", report)
	}
}

func TestAColdStartHasItsOwnTimeout(t *testing.T) {
	f, d := sleeping(t, contract.Settings{ColdStartTimeout: 50 * time.Millisecond, QueueTimeout: time.Hour, RequestTimeout: time.Hour})
	f.expect(f.post(d.url), http.StatusServiceUnavailable)
	if report := d.Report(); isWanted(d) || report.Misses != 1 {
		t.Errorf("after the refusal: %+v", report)
	}
}

func TestAColdStartsBacklogSpreadsOverTheServersAsTheyCome(t *testing.T) {
	const requests, servers = 30, 3
	f, d := sleeping(t, contract.Settings{ColdStartTimeout: patience, Parallelism: 2})
	var replies []<-chan answer
	for range requests {
		replies = append(replies, f.postLater(d.url+"/hold"))
	}
	f.awaitHeld(requests)
	for range servers {
		p := f.addPod()
		d.SetEndpoints(f.endpoints())
		f.until("the new server has requests", func() bool { return p.holding.Load() > 0 })
	}
	if held := f.sum(func(c frontend.Counts) int { return c.Held })(); held == 0 {
		t.Error("no request is left for a further server")
	}
	close(f.release)
	for _, reply := range replies {
		f.expect(<-reply, http.StatusOK)
	}
}

func TestTheRequestsThatWokeAFarmOutlastItsFirstAppsRestart(t *testing.T) {
	const requests = 20
	f, d := sleeping(t, contract.Settings{ColdStartTimeout: patience, QueueTimeout: time.Millisecond})
	var replies []<-chan answer
	for range requests {
		replies = append(replies, f.postLater(d.url))
	}
	f.awaitHeld(requests)
	f.addPod().stopApp()
	d.SetEndpoints(f.endpoints())
	f.until("the dead app has been tried again and again", func() bool { return metric(t, d, "retries_total") >= 8 })
	if !comesTrue(func() bool { return isWanted(d) }) {
		t.Error("the farm is no longer asked to wake")
	}
	restarted := f.addPod()
	d.SetEndpoints([]frontend.Endpoint{restarted.endpoint})
	for _, reply := range replies {
		f.expect(<-reply, http.StatusOK)
	}
	if seen := restarted.seen.Load(); seen != requests {
		t.Errorf("the app saw %d requests", seen)
	}
}

func TestAPageThatWokeAFarmDoesNotWaitBehindLongPolls(t *testing.T) {
	f, d := sleeping(t, contract.Settings{ColdStartTimeout: time.Hour})
	for polls := range 4 {
		f.postLater(d.url + "/hold")
		f.awaitHeld(polls + 1)
	}
	page := f.postLater(d.url)
	f.awaitHeld(5)
	f.addPod()
	d.SetEndpoints(f.endpoints())
	f.expect(<-page, http.StatusOK)
}
