package simulator

import (
	"math"
	"math/rand/v2"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// zipfExponent says how fast popularity falls with rank.
const zipfExponent = 0.8

// catalog is a set of URLs, each of one size.
type catalog struct {
	sizes []float64
	// popularity is cumulative.
	popularity []float64
	totalSize  float64
}

// newCatalog gives each URL a slice of the distribution as wide as its
// popularity, and that slice's mean as its size. So requests keep the
// distribution's shape, and its mean exactly.
func newCatalog(urls int, sizes size.Distribution, rng *rand.Rand) catalog {
	c := catalog{sizes: make([]float64, urls), popularity: make([]float64, urls)}
	for url, rank := range rng.Perm(urls) {
		c.popularity[url] = math.Pow(float64(rank+1), -zipfExponent)
	}
	cumulate(c.popularity)
	var requestsBelow, workBelow float64
	for url, requests := range c.popularity {
		work := workUpTo(sizes, requests)
		c.sizes[url] = max(work-workBelow, 0) / (requests - requestsBelow)
		c.totalSize += c.sizes[url]
		requestsBelow, workBelow = requests, work
	}
	return c
}

// workUpTo is the share of work that the smallest requests bring. It may split a single size.
func workUpTo(sizes size.Distribution, share float64) float64 {
	if share >= 1 {
		return 1
	}
	x := sizes.Quantile(share)
	return sizes.PartialMoment(1, x) - x*(sizes.CDF(x)-share)
}

// cache keeps the most recently used URLs that fit.
type cache struct {
	sizes          *simplelru.LRU[int32, float64]
	used, capacity float64
}

func newCaches(servers int, capacity float64) []cache {
	caches := make([]cache, servers)
	for i := range caches {
		sizes, _ := simplelru.NewLRU[int32, float64](math.MaxInt, nil) // fails only for a size below 1
		// The margin is for rounding, by which a cache of all content would just fail to hold it.
		caches[i] = cache{sizes: sizes, capacity: capacity * (1 + 1e-9)}
	}
	return caches
}

// fetch reports a hit. A URL that was cached shorter than it is now asked for is a miss.
func (c *cache) fetch(url int32, size float64) bool {
	cached, found := c.sizes.Get(url)
	if found && size <= cached {
		return true
	}
	if size > c.capacity {
		return false
	}
	c.sizes.Add(url, size)
	c.used += size - cached
	for c.used > c.capacity && c.sizes.Len() > 1 {
		_, evicted, _ := c.sizes.RemoveOldest()
		c.used -= evicted
	}
	return false
}

func (c *cache) clear() {
	c.sizes.Purge()
	c.used = 0
}
