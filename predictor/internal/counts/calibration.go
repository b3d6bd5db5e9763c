package counts

// The models' closures take their form from limits where the answer is
// known: one server, random routing, the infinite farm and heavy traffic. These
// constants join the limits. They were fitted to simulated farms other than those
// that the tests and docs/models.md measure.
const (
	// burstGain scales the first-order effect of overflow coming in bursts.
	burstGain = 0.9
	// feedbackGain is how much a burst feeds itself, and feedbackFade how soon that ends as the overflow grows.
	feedbackGain, feedbackFade = 0.3, 0.8
	// freeEvenness is how evenly JSQ spreads the free slots, as an exponent for [occupied].
	freeEvenness = 2

	// shortestLeak, over the number of servers, is the chance that JSQ adds to a server that is already ahead.
	shortestLeak = 0.65
	// The lacking constants shape the count of dispatchers with no request at a
	// server: its gain, and its fall in small farms, with parallelism and with overflow.
	lackingGain, lackingServers, lackingFade, lackingSlope = 0.85, 1.5, 0.6, 0.6
	// ownVariance is what each further dispatcher's own counts add to the variance of a server's overflow.
	ownVariance = 0.43
	// slotVariance is what parallelism adds to that variance, and slotFade how soon overflow evens it out.
	slotVariance, slotFade = 0.09, 2

	// diversionGain is how strongly the other servers' listings spare a server that is far ahead.
	diversionGain = 1.25
	// rivalStiffness is how much the other servers' own evenness holds one server to the mean.
	rivalStiffness = 0.6
	// repeatFallbacks counts the requests by which a full server looks busier to a dispatcher that
	// falls back. It exceeds 1 because fallbacks come in runs, and repeatFade is its fall with parallelism.
	repeatFallbacks, repeatFade = 2.3, 0.05
	// earlyGain is the weight of early listings with one dispatcher, and earlyServers the farm's size at which it is half that.
	earlyGain, earlyServers = 2.5, 60
	// listingBurstiness is the squared coefficient of variation of the rate at which full servers get listings.
	listingBurstiness = 1.0 / 3

	// staleCollisions is the share of the requests sent within a control delay that mislead JSQ, and staleVariance what they add to the spread.
	staleCollisions, staleVariance = 0.7, 0.3

	// Under the wait fallback, a slot is idle for offerTrips control delays after each request. While listings are at
	// other dispatchers, strandedRequests scales the requests that are held, and strandedTrips their delay.
	offerTrips, strandedRequests, strandedTrips = 1.1, 0.18, 4
)
