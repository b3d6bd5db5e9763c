package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// defaultPrecision is how well the mean is known when the user states no length for the run.
const defaultPrecision = 0.01

// scenarioFlags add to a farm's flags what only a simulation can take.
type scenarioFlags struct {
	*farmFlags
	requests, replications, urls          *value[int]
	seed                                  *value[uint64]
	precision, arrivalSCV, cache, hitCost *value[float64]
	bursts                                *value[simulator.Bursts]
	restarts                              *value[simulator.Restarts]
	shares                                *value[[]float64]
	maxWait, warmUp                       *value[time.Duration]
	poisson, sidecars, live, learnSizes   *bool
}

func addScenarioFlags(cmd *cobra.Command) scenarioFlags {
	f, flags := scenarioFlags{farmFlags: addFarmFlags(cmd)}, cmd.Flags()
	flags.Lookup("threshold").Usage += "; LARD: requests that a URL's server may have over the least loaded (default 4)"
	f.maxWait = durationFlag(cmd, "max-wait", "JIQ: longest hold under the wait fallback (default 10 mean stays at a server)")
	f.live = flags.Bool("live", false, "JIQ: use the messages of production, not the published model's exact knowledge")
	f.sidecars = flags.Bool("sidecars", false, "put a dispatcher in each server")
	f.shares = addFlag(cmd, "shares", "LIST", "the dispatchers' shares of the traffic, repeated over them, such as 9,1", parseNumbers)

	f.requests = countFlag(cmd, "requests", 1, "requests to measure (default: until the mean is known within 1%)")
	f.precision = addFlag(cmd, "precision", "SHARE", "add replications until the mean is known this well, such as 0.5%", parseShare)
	f.replications = countFlag(cmd, "replications", 2, "independent runs that share the requests (default 8)")
	f.seed = addFlag(cmd, "seed", "N", "seed of the random numbers (default 0)", parseSeed)

	f.arrivalSCV = addFlag(cmd, "arrival-scv", "NUMBER", "squared coefficient of variation of the gaps between arrivals (default 1)", parsePositive)
	f.bursts = addFlag(cmd, "bursts", "FACTOR,LENGTH,EVERY", "bursts of a higher rate, such as 3,5s,60s", parseBursts)
	f.poisson = flags.Bool("poisson", false, "take only sizes and URLs from the log, and let requests arrive at random")

	f.urls = countFlag(cmd, "urls", 1, "number of URLs, each of one size (default 10000 where URLs matter)")
	f.learnSizes = flags.Bool("learn-sizes", false, "have policies learn each URL's size from replies, and not be told it")
	f.cache = addFlag(cmd, "cache", "SHARE", "part of all content that a server's cache holds, such as 10%", parseShare)
	f.hitCost = addFlag(cmd, "hit-cost", "SHARE", "a cache hit's time over a miss's (default 1%)", parseShare)
	f.restarts = addFlag(cmd, "restarts", "SLOWDOWN,COLD-FOR,EVERY", "restart the servers in turn, each slow at first, such as 5,30s,60s", parseRestarts)
	f.warmUp = durationFlag(cmd, "warm-up", "time in which a restarted server is ramped up to its full share")
	f.addLogs(cmd).replayed(cmd)
	return f
}

// scenario has no servers if the flags give none. The request holds the target.
func (f scenarioFlags) scenario() (simulator.Scenario, predictor.Request, error) {
	var s simulator.Scenario
	r, err := f.request()
	if err != nil {
		return s, r, err
	}
	if s.Trace, err = f.trace(); err != nil {
		return s, r, err
	}
	s.Farm = farmOf(r)
	s.Sidecars, s.Live, s.LearnSizes = *f.sidecars || r.Dispatchers.InServers, *f.live, *f.learnSizes
	s.Requests, s.Replications, s.Seed = int64(f.requests.v), f.replications.v, f.seed.v
	s.ArrivalSCV, s.Bursts, s.Shares, s.Restarts = f.arrivalSCV.v, f.bursts.v, f.shares.v, f.restarts.v
	s.URLs, s.Cache = f.urls.v, simulator.Cache{Share: f.cache.v, HitCost: f.hitCost.v}
	f.maxWait.override(&s.Policy.MaxWait)
	f.warmUp.override(&s.Policy.WarmUp)
	return s, r, nil
}

// trace is empty unless request has read a log.
func (f scenarioFlags) trace() (simulator.Trace, error) {
	if f.logs.traffic == nil {
		return simulator.Trace{}, nil
	}
	trace, err := f.logs.traffic.Trace(f.logs.service)
	if f.sizes.given || f.scv.given {
		trace.Sizes = nil
	}
	if *f.poisson {
		trace.Times = nil
	}
	return trace, err
}

func (f scenarioFlags) options() simulator.Options {
	switch {
	case f.precision.given:
		// A stated precision is worth a long wait, and progress shows how long.
		return simulator.Options{Precision: f.precision.v, MaxRequests: simulator.MaxRequests}
	case f.requests.given:
		return simulator.Options{}
	default:
		return simulator.Options{Precision: defaultPrecision}
	}
}

func parseSeed(text string) (uint64, error) {
	if seed, err := strconv.ParseUint(text, 10, 64); err == nil {
		return seed, nil
	}
	seed, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, errors.New("give a whole number of at most 64 bits")
	}
	return uint64(seed), nil
}

// parsePositive refuses 0 itself, since the library reads it as "the default".
func parsePositive(text string) (float64, error) {
	x, err := parseNumber(text)
	if err == nil && !(x > 0) {
		return 0, errors.New("give a number above 0")
	}
	return x, err
}

func parseShare(text string) (float64, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	share, err := parseNumber(number)
	if isPercent {
		share /= 100
	}
	if err != nil || !(share > 0 && share <= 1) {
		return 0, errors.New("give a share above 0 and at most 1, such as 0.05 or 5%")
	}
	return share, nil
}

// parseCycle reads a factor that holds for a time, in a cycle of another.
func parseCycle(text string) (factor float64, length, every time.Duration, err error) {
	if fields := strings.Split(strings.ToLower(strings.ReplaceAll(text, " ", "")), ","); len(fields) == 3 {
		var errs [3]error
		factor, errs[0] = parsePositive(fields[0])
		length, errs[1] = time.ParseDuration(fields[1])
		every, errs[2] = time.ParseDuration(fields[2])
		if errors.Join(errs[:]...) == nil {
			return factor, length, every, nil
		}
	}
	return 0, 0, 0, errors.New("give a number and two times, such as 3,5s,60s")
}

func parseBursts(text string) (b simulator.Bursts, err error) {
	b.Factor, b.Length, b.Every, err = parseCycle(text)
	return b, err
}

func parseRestarts(text string) (r simulator.Restarts, err error) {
	r.Slowdown, r.ColdFor, r.Every, err = parseCycle(text)
	return r, err
}
