package autoscale

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

const (
	// slowed is the rise in a request's cost that limits growth, and recovered where that ends. Real apps waver by a tenth.
	slowed, recovered = 1.25, 1.1
	// growthStep is the most that one step multiplies the count by: enough to show whether it helps, and little if it harms.
	growthStep = 1.5
	// A step is judged once its pods have been ready for judgingTime and have served judgingRequests, which give the cost to 6%.
	judgingTime     = 30 * time.Second
	judgingRequests = 300
	// The first step waits only for the new cost to show in full.
	firstStepTime = 10 * time.Second
	// incidentTime is about how long a passing fault lasts. It is the longest wait to judge a step, the pause
	// after one that didn't help, and how long a new cost takes to become the usual.
	incidentTime = 10 * time.Minute
	// blindStep is the most that the count is multiplied by on what only swamped servers have shown.
	// Two such steps take one pod to a large farm.
	blindStep = 8
	// lossTime outlasts one failed readiness probe at its default period.
	lossTime = 12 * time.Second
	// mostStandIns, for each server that is needed, keeps replacements that are lost in turn from running to the maximum.
	// One would not do: until a dead node is marked, the scheduler puts stand-ins there too.
	mostStandIns = 2
)

// GrowthLimit is what bounds growth when requests have become dearer with no new release. The cause
// is then often something that the pods share, such as a database, and more pods would only crowd it.
type GrowthLimit struct {
	// UsualCost is the pod-seconds that a request has cost, at speed 1. It is 0 until that is well measured.
	// UsualServers carried UsualRate at that cost.
	UsualCost, UsualRate float64
	UsualServers         int
	// On says that the limit is in force, and Steps how many it has allowed.
	On    bool
	Steps int
	// Futile says that growth has stopped.
	Futile bool
}

// limiter is the fourth stage.
type limiter struct {
	revision string
	GrowthLimit
	// before is the farm just before the last step took effect, and zero once that has been judged.
	before struct {
		cost    float64
		servers int
	}
	// usualTime is the service time that went with the usual cost, in seconds.
	usualTime float64
	// proven is the last count that has been ready for long enough to be measured.
	proven       int
	provingSince time.Duration
	// waitingSince is when the present step's pods became ready, neededAt when the plan was last held back, and wholeAt when no pod was lost.
	now, waitingSince, neededAt, wholeAt time.Duration
}

func (l *limiter) limit(farm snapshot, planned plan, result sizing) sizing {
	result.step = passing("Unlimited", "More servers can be expected to help, and none is lost.")
	if !farm.allReady() || farm.servers == l.proven {
		l.provingSince = farm.now
	} else if farm.now-l.provingSince >= firstStepTime || l.proven == 0 {
		l.proven = farm.servers
	}
	if farm.goal.Declared {
		l.On, l.Futile = false, false
	} else if planned.minimal != nil {
		l.watch(farm, planned)
	}
	switch proven, swamped := max(l.proven, 1), farm.backlog > 0 || farm.FromLoad > 2*farm.target; {
	case l.On && planned.minimal != nil:
		result = l.bound(farm, planned, result)
	case farm.goal.Declared || planned.demand.step.Reason == Scheduled:
	case farm.service.Cold && l.UsualRate > 0:
		most := int(min(2*float64(max(l.UsualServers, 1))*max(planned.demand.expected/l.UsualRate, 1), predictor.MaxServers))
		result = result.trying(most, "NewRelease", "The release's first servers may still be warming up, so the farm tries %d before it takes more.")
	case farm.service.Unbounded && !swamped:
		result = result.trying(2*proven, "CapacityUnknown", "The servers keep up, and may take more than they have shown, so the farm tries %d first.")
	case planned.minimal == nil && farm.backlog > 0:
		// Swamped servers may finish far less than they could, or nothing at all.
		result.servers.least = predictor.MaxServers
		result = result.trying(2*proven, "Swamped", onlySwamped)
	case l.UsualCost == 0 && swamped:
		result = result.trying(blindStep*proven, "Swamped", onlySwamped)
	}

	if farm.lost == 0 {
		l.wholeAt = farm.now
	}
	if farm.now-l.wholeAt >= lossTime && farm.goal.Replicas == nil && result.servers.least > 0 {
		result.lost = min(farm.lost, mostStandIns*result.servers.least)
		result.servers = result.servers.plus(result.lost)
		result.step = step("PodsLost", fmt.Sprintf("%d servers that were ready are lost, and %d stand in for them.", farm.lost, result.lost))
	}
	return result
}

const onlySwamped = "The servers have been seen only when swamped, so the farm tries %d before it takes more."

// trying refuses growth beyond a count, which the message's format takes.
func (s sizing) trying(most int, reason Reason, format string) sizing {
	if s.servers.least > most {
		s.servers.least, s.step = most, step(reason, fmt.Sprintf(format, most)).refusing(true)
	}
	return s
}

// watch follows the usual cost, and turns the limit on and off.
func (l *limiter) watch(farm snapshot, planned plan) {
	// A cost known less well than this would turn the limit on by chance.
	const precise = 0.05
	if l.now == 0 {
		// A restarted operator begins its waits afresh.
		l.now, l.waitingSince, l.neededAt, l.before.cost = farm.now, farm.now, farm.now, l.UsualCost
	}
	cost, seconds, weight := farm.cost(), farm.workload.ServiceTime.Seconds(), min((farm.now-l.now).Seconds()/incidentTime.Seconds(), 1)
	l.now, l.usualTime = farm.now, cmp.Or(l.usualTime, seconds)
	if farm.service.Revision != l.revision {
		l.revision, l.GrowthLimit = farm.service.Revision, GrowthLimit{UsualServers: l.UsualServers, UsualRate: l.UsualRate}
	} else if l.On && cost < recovered*l.UsualCost {
		l.GrowthLimit = GrowthLimit{UsualCost: l.UsualCost}
	}
	switch {
	case l.On || l.revision == "" || farm.service.Cold:
		return
	// A cost that rises while requests take no longer is only a better estimate of the capacity.
	case l.UsualCost > 0 && min(cost/l.UsualCost, seconds/l.usualTime) > slowed*(1+2*farm.service.Error):
		l.On, l.waitingSince, l.neededAt, l.before.servers = true, farm.now, farm.now, 0
		return
	case farm.backlog > 0 || farm.service.Error > precise:
	case l.UsualCost == 0 && math.IsInf(farm.FromLoad, 1):
		// The estimates are still of a farm that failed its requests.
	case l.UsualCost == 0:
		l.UsualCost, l.usualTime = cost, seconds
	default:
		l.UsualCost, l.usualTime = l.UsualCost*math.Pow(cost/l.UsualCost, weight), l.usualTime*math.Pow(seconds/l.usualTime, weight)
	}
	l.UsualServers, l.UsualRate = farm.servers, planned.demand.expected
}

func (l *limiter) bound(farm snapshot, planned plan, result sizing) sizing {
	wanted := result.servers.least
	if wanted > l.ceiling(planned) {
		l.neededAt = farm.now
		l.takeStep(farm, planned)
	} else if l.Futile = l.Futile && farm.now-l.neededAt < judgingTime; farm.now-l.neededAt >= incidentTime {
		l.GrowthLimit = GrowthLimit{}
		return result
	}
	ceiling := l.ceiling(planned)
	if result.servers.least = min(wanted, ceiling); !result.servers.holds() {
		result.servers.most = min(result.servers.most, ceiling)
	}
	result.takeBack = result.takeBack || l.Futile
	for _, concern := range l.concerns(farm) {
		result.step = step(concern.Reason, fmt.Sprintf("%s For now it may have %d.", concern.Message, ceiling)).refusing(wanted > ceiling)
	}
	return result
}

// ceiling leaves room for whatever more traffic would need at the usual cost.
func (l *limiter) ceiling(planned plan) int {
	model := planned.minimal.Farm
	speed := model.Demand() / model.Load() / float64(model.Servers)
	// New traffic gets the farm's usual share of spare servers, within what plans commonly have.
	perBusyServer := min(max(float64(l.UsualServers)*speed/(l.UsualRate*l.UsualCost), 1.5), 4)
	ceiling := math.Round(float64(max(l.UsualServers, 1)) + max(planned.demand.expected-l.UsualRate, 0)*l.UsualCost/speed*perBusyServer)
	for range l.Steps {
		ceiling = math.Ceil(ceiling * growthStep)
	}
	return int(min(ceiling, predictor.MaxServers))
}

// takeStep takes the next step if the last helped: if the farm's capacity rose at least half as much as its count.
func (l *limiter) takeStep(farm snapshot, planned plan) {
	cost := farm.cost()
	if !farm.allReady() || !farm.measuring {
		l.waitingSince = farm.now
		if farm.ready.total() <= l.before.servers {
			l.before.cost = cost
		}
		return
	}
	waited, judged := farm.now-l.waitingSince, l.before.servers > 0
	enough := l.Steps == 0 && waited >= firstStepTime || waited >= judgingTime && waited.Seconds()*farm.workload.Rate >= judgingRequests
	// Above this load a farm is close to falling behind.
	const strained = 0.9
	keepsUp := farm.backlog == 0 && farm.workload.Demand() < strained*farm.pools.capacity(farm.ready)
	if waited < incidentTime && (!enough || l.Futile && !(planned.unreachable && l.before.cost == 0)) {
		return
	}
	l.waitingSince = farm.now
	switch {
	case judged && farm.servers > l.before.servers && cost/l.before.cost > math.Sqrt(float64(farm.servers)/float64(l.before.servers)):
		l.Steps, l.Futile, l.before.servers = l.Steps-1, true, 0
	case planned.unreachable && keepsUp:
		l.Futile, l.before.servers, l.before.cost = true, 0, 0
	default:
		l.Steps, l.Futile, l.before.servers, l.before.cost = l.Steps+1, false, farm.servers, cost
	}
}

// concerns is silent about a slowdown that the farm has made up for.
func (l *limiter) concerns(farm snapshot) []Concern {
	const cause = "Requests take longer than they did, with no new release"
	switch {
	case l.Futile:
		return []Concern{{MorePodsDontHelp, cause + ", and more servers don't help. Check what they depend on, such as a database."}}
	case l.On && (farm.missing() || farm.now-l.neededAt < lasting):
		return []Concern{{ServiceSlowed, cause + ". The farm grows in steps, while they help."}}
	}
	return nil
}
