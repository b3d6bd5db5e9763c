package main

import (
	"math"
	"testing"
	"time"
)

func at(seconds int) time.Time { return time.Unix(int64(seconds), 0) }

// sixMinutes has 20 requests a second. They take 0.5 s, unless spoil changes them.
func sixMinutes(spoil func(second, nth int, r *request)) (all requests) {
	for second := range 360 {
		for nth := range 20 {
			r := request{sent: at(second).Add(time.Duration(nth) * 50 * time.Millisecond), seconds: 0.5}
			spoil(second, nth, &r)
			all = append(all, r)
		}
	}
	return all
}

func slowWhen(is func(second, nth int) bool) requests {
	return sixMinutes(func(second, nth int, r *request) {
		if is(second, nth) {
			r.seconds = 2
		}
	})
}

func TestWhenTheTargetIsKeptForGood(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		requests requests
		want     int
	}{
		"always":              {slowWhen(func(int, int) bool { return false }), 0},
		"after a slow start":  {slowWhen(func(s, _ int) bool { return s < 100 }), 100},
		"after a relapse":     {slowWhen(func(s, _ int) bool { return s >= 200 && s < 210 }), 210},
		"lost at the end":     {slowWhen(func(s, _ int) bool { return s >= 350 }), never},
		"always a little off": {slowWhen(func(s, nth int) bool { return nth == 0 || nth == 1 && s%10 == 0 }), never},
		"no traffic":          {nil, never},
		"a few fail all along": {sixMinutes(func(s, nth int, r *request) {
			if nth == 0 && s%10 == 0 {
				r.seconds, r.failed = math.Inf(1), true
			}
		}), never},
	} {
		from, kept := c.requests.keptFrom(at(0), at(360), time.Second, 0.001)
		if kept != (c.want != never) || kept && !from.Equal(at(c.want)) {
			t.Errorf("%s: kept %t from %d s, want %d", name, kept, from.Unix(), c.want)
		}
	}
}

func TestFalseComfortLastsWhileTheFarmAndTheClientsDisagree(t *testing.T) {
	all := slowWhen(func(second, _ int) bool { return second >= 100 })
	got := all.longestFalseComfort(at(0), at(360), time.Second, func(now time.Time) bool { return !now.After(at(230)) })
	if got != 130*time.Second {
		t.Errorf("got %v, want the 130 s from the first slow request until the farm owned up", got)
	}
}
