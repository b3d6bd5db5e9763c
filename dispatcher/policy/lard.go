package policy

import "slices"

const (
	// maxHolders is how many servers LARD remembers for one URL.
	maxHolders = 8
	// A URL gives up its newest server after this many requests that its first could have taken.
	calmRequests = 64
)

// holders are the servers that were sent a URL, and so probably have it in their caches.
type holders struct {
	servers []*server
	calm    int
}

// byLocality takes the least loaded holder of a URL, unless that has more than the
// threshold over the least loaded of all servers, which then becomes a holder.
func (r *Router) byLocality(key uint64) *server {
	h, found := r.holders.Get(key)
	if !found {
		h = new(holders)
		r.holders.Add(key, h)
	}
	h.servers = slices.DeleteFunc(h.servers, func(s *server) bool { return !s.available })
	if len(h.servers) == 0 {
		h.servers = append(h.servers, r.homeOf(key))
	}
	limit := r.tiers[0].order[0].level + int32(r.config.Threshold)
	h.shrink(limit)

	var best *server
	for _, s := range h.servers {
		if s.tier != nil && s.level <= limit && (best == nil || s.level < best.level) {
			best = s
		}
	}
	if best == nil {
		best = r.shortest()
		h.servers = append(h.servers[:min(len(h.servers), maxHolders-1)], best)
	}
	return best
}

func (h *holders) shrink(limit int32) {
	if h.calm++; h.servers[0].level > limit {
		h.calm = 0
	}
	if h.calm >= calmRequests {
		h.servers, h.calm = h.servers[:max(len(h.servers)-1, 1)], 0
	}
}

// homeOf uses rendezvous hashing, so that dispatchers agree without talking, also on a URL that one has forgotten.
func (r *Router) homeOf(key uint64) *server {
	var home *server
	var highest uint64
	for _, s := range r.servers {
		if s == nil || !s.available {
			continue
		}
		if score := scramble(key ^ s.nameHash); home == nil || score > highest {
			home, highest = s, score
		}
	}
	return home
}

// scramble is the finaliser of SplitMix64.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// hashName falls back on the ID for a server that has no name.
func hashName(name string, id ServerID) uint64 {
	if name == "" {
		return scramble(uint64(id) + 1)
	}
	var hash uint64
	for _, b := range []byte(name) {
		hash = scramble(hash + uint64(b))
	}
	return hash
}
