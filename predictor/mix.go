package predictor

import (
	"cmp"
	"math"
	"slices"
)

// mix is the number of servers in each pool.
type mix [MaxPools]int

func (m mix) total() (n int) {
	for _, servers := range m {
		n += servers
	}
	return n
}

// pools returns the request's pools, or one that stands for the whole farm.
func (r Request) pools() []Pool {
	if len(r.Pools) == 0 {
		return []Pool{{Speed: 1, Cost: 1}}
	}
	return r.Pools
}

func (r Request) serverCost(m mix) (cost float64) {
	for i, p := range r.pools() {
		cost += p.Cost * float64(m[i])
	}
	return cost
}

func (r Request) allows(m mix) bool {
	for i, p := range r.pools() {
		if m[i] < p.Min || m[i] > p.limit() {
			return false
		}
	}
	return m.total() >= r.MinServers && m.total() <= r.MaxServers
}

// bounds returns the least and the most servers that the farm and its pools allow.
func (r Request) bounds() (least, most int) {
	for _, p := range r.pools() {
		least, most = least+p.Min, most+p.limit()
	}
	return max(least, r.MinServers), min(most, r.MaxServers)
}

// filling is an order of pools. It turns a count of servers into a mix.
type filling []int

// fill meets every pool's minimum and then each pool's maximum in turn.
// Only a pinned count can leave servers over, and those go to the first pool.
func (order filling) fill(pools []Pool, servers int) (m mix) {
	for _, i := range order {
		m[i] = min(pools[i].Min, servers)
		servers -= m[i]
	}
	for _, i := range order {
		more := min(pools[i].limit()-m[i], servers)
		m[i] += more
		servers -= more
	}
	m[order[0]] += servers
	return m
}

// fillings lists the orders worth trying: fastest first, which reaches the most targets,
// and each pool followed by the rest in order of their price for speed.
func (r Request) fillings() []filling {
	pools := r.pools()
	sorted := func(key func(Pool) float64) filling {
		order := make(filling, len(pools))
		for i := range order {
			order[i] = i
		}
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key(pools[a]), key(pools[b])) })
		return order
	}
	orders := []filling{sorted(func(p Pool) float64 { return -p.Speed })}
	byValue := sorted(func(p Pool) float64 { return p.Cost / p.Speed })
	for i, first := range byValue {
		order := slices.Concat(filling{first}, byValue[:i], byValue[i+1:])
		if !slices.Equal(order, orders[0]) {
			orders = append(orders, order)
		}
	}
	return orders
}

// exchange gives up servers of one pool for as many of another's as leave the mix cheaper.
func (r Request) exchange(m mix, from, to, giveUp int) (next mix, allowed bool) {
	m[from] -= giveUp
	if to != from {
		affordable := math.Ceil(float64(giveUp)*r.Pools[from].Cost/r.Pools[to].Cost-1e-9) - 1
		m[to] += int(min(affordable, float64(min(r.Pools[to].limit()-m[to], r.MaxServers-m.total()))))
	}
	return m, r.allows(m)
}
