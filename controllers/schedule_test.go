package controllers_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func TestScheduleHoldsAtItsOwnTimeOfDay(t *testing.T) {
	b := newBench(t)
	// Tokyo is nine hours ahead all year. By UTC's clock, the second schedule is far off.
	began := time.Now().UTC().Add(9*time.Hour - 2*time.Minute)
	b.createFarm(fmt.Sprintf(`scaling: {schedules: [
  {name: now, cron: "%[1]d %[2]d * * *", timeZone: Asia/Tokyo, duration: 1h30m, minReplicas: 5},
  {name: later, cron: "%[1]d %[2]d * * *", duration: 1h, minReplicas: 9}]}`, began.Minute(), began.Hour()))
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired == 5 })
}
