package convert

import (
	"errors"
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // The operator's image has no time zones.

	"github.com/robfig/cron/v3"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// schedule reads the cron time with the library that a CronJob's is read with. The field ends in a dot.
func (r *reader) schedule(field string, stated v1alpha1.Schedule) autoscale.Schedule {
	schedule := autoscale.Schedule{
		Name: stated.Name, Length: r.duration(field+"duration", v1alpha1.Duration(stated.Duration), 0),
		MinServers: int(stated.MinReplicas), Rate: float64(stated.RequestsPerSecond),
	}
	if stated.Duration == "" {
		r.fail(field+"duration", errors.New("it is missing: say how long the schedule lasts, such as 2h"))
	}
	if min(stated.MinReplicas, stated.RequestsPerSecond) < 0 || max(stated.MinReplicas, stated.RequestsPerSecond) == 0 {
		r.fail(field+"minReplicas", errors.New("the schedule asks for nothing: give this, requestsPerSecond or both, above 0"))
	}
	zone, err := time.LoadLocation(stated.TimeZone)
	if err != nil || zone == time.Local {
		r.fail(field+"timeZone", fmt.Errorf("%q is no time zone: write a name such as Europe/Berlin", stated.TimeZone))
		return schedule
	}
	if strings.Contains(stated.Cron, "=") {
		r.fail(field+"cron", fmt.Errorf("%q names a time zone: put that in timeZone", stated.Cron))
		return schedule
	}
	parsed, err := cron.ParseStandard(stated.Cron)
	times, isCalendar := parsed.(*cron.SpecSchedule)
	switch {
	case err != nil:
		r.fail(field+"cron", fmt.Errorf("%q can't be read (%w): write the minute, hour, day, month and weekday, such as \"0 9 * * MON-FRI\"", stated.Cron, err))
	case !isCalendar || times.Next(time.Unix(0, 0)).IsZero():
		r.fail(field+"cron", fmt.Errorf("%q names no date that comes: write one such as \"0 9 * * MON-FRI\"", stated.Cron))
	default:
		times.Location, schedule.Begins = zone, times
	}
	return schedule
}
