package convert_test

import (
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
)

func withSchedule(edit func(*v1alpha1.Schedule)) v1alpha1.ServerFarmSpec {
	schedule := v1alpha1.Schedule{Name: "office", Cron: "0 9 * * MON-FRI", TimeZone: "Europe/Berlin", Duration: "8h", MinReplicas: 4}
	edit(&schedule)
	return v1alpha1.ServerFarmSpec{Scaling: v1alpha1.Scaling{Schedules: []v1alpha1.Schedule{schedule}}}
}

// Berlin's clocks went forward on Sunday, 30 March 2025.
func TestScheduleFollowsItsZonesClocks(t *testing.T) {
	goal, err := convert.Goal(withSchedule(func(*v1alpha1.Schedule) {}))
	if err != nil {
		t.Fatal(err)
	}
	at := time.Date(2025, 3, 28, 0, 0, 0, 0, time.UTC)
	for _, want := range []string{"2025-03-28T08:00:00Z", "2025-03-31T07:00:00Z"} {
		if at = goal.Schedules[0].Begins.Next(at); at.UTC().Format(time.RFC3339) != want {
			t.Errorf("it begins at %v, want %s", at.UTC(), want)
		}
	}
}

func TestFaultyScheduleNamesItsField(t *testing.T) {
	for name, c := range map[string]struct {
		edit  func(*v1alpha1.Schedule)
		field string
	}{
		"no such hour":       {func(s *v1alpha1.Schedule) { s.Cron = "0 25 * * *" }, "cron"},
		"no such day":        {func(s *v1alpha1.Schedule) { s.Cron = "0 0 30 2 *" }, "cron"},
		"an interval":        {func(s *v1alpha1.Schedule) { s.Cron = "@every 1h" }, "cron"},
		"a zone in the cron": {func(s *v1alpha1.Schedule) { s.Cron = "TZ=UTC" }, "cron"},
		"no such zone":       {func(s *v1alpha1.Schedule) { s.TimeZone = "Europe/Berlim" }, "timeZone"},
		"the machine's zone": {func(s *v1alpha1.Schedule) { s.TimeZone = "Local" }, "timeZone"},
		"no length":          {func(s *v1alpha1.Schedule) { s.Duration = "" }, "duration"},
		"nothing asked":      {func(s *v1alpha1.Schedule) { s.MinReplicas = 0 }, "minReplicas"},
	} {
		if _, err := convert.Goal(withSchedule(c.edit)); err == nil || !strings.Contains(err.Error(), "spec.scaling.schedules[0]."+c.field+":") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
