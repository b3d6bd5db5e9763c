// Package policy decides which server gets each request.
//
// It does no I/O and is given its time and randomness, so the dispatcher and
// the simulator run the same code. A policy has two halves: a Router in each
// dispatcher and an Agent beside each server. Callers carry Messages between
// them on a control stream, and a Stamp with each request.
package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Name identifies a routing policy, spelt as on the command line.
type Name string

// The routing policies.
const (
	// JSQ joins the shortest queue, by the loads that servers report.
	JSQ Name = "jsq"
	// JIQ sends a request to a server that listed itself as idle.
	JIQ Name = "jiq"
	// GJSQ joins the server with the least (requests + 1) / speed.
	GJSQ Name = "gjsq"
	// Random picks any server, as a plain Service does.
	Random Name = "random"
	// RoundRobin takes the servers in turn.
	RoundRobin Name = "round-robin"
	// PowerOfTwo takes the less busy of two servers, by the dispatcher's own counts.
	PowerOfTwo Name = "power-of-two"
	// LeastOutstanding takes the least busy server, by the dispatcher's own counts.
	LeastOutstanding Name = "least-outstanding"
	// LeastWorkLeft takes the server with the least unfinished work.
	LeastWorkLeft Name = "least-work-left"
	// Opt0 minimises the total response time, supposing no further arrivals.
	Opt0 Name = "opt-0"
	// Equiload gives each server one interval of request sizes, of equal load.
	Equiload Name = "equiload"
	// LARD keeps each URL on one server, for its cache, until that server is overloaded.
	LARD Name = "lard"
)

// Order says which listing a JIQ dispatcher uses first.
type Order string

// The orders of an idle queue.
const (
	FIFO Order = "fifo"
	LIFO Order = "lifo"
)

// Fallback says what a JIQ dispatcher does when no server is listed with it.
type Fallback string

// The fallbacks of JIQ.
const (
	FallbackRandom           Fallback = "random"
	FallbackLeastOutstanding Fallback = "least-outstanding"
	FallbackWait             Fallback = "wait"
)

// Config is a policy and its options. Options left at zero take their defaults.
type Config struct {
	Name Name `json:"name"`
	// Threshold lets a JIQ server list itself this many requests before it has room.
	// Under LARD it is how many requests a URL's server may have over the least loaded, 4 by default.
	Threshold int `json:"threshold,omitempty"`
	// Choices is how many idle queues a JIQ server compares before it joins the shortest. The default is 2.
	Choices int `json:"choices,omitempty"`
	// Order is the order of JIQ's idle queues. The default is FIFO.
	Order Order `json:"order,omitempty"`
	// Fallback is JIQ's choice when the idle queue is empty. The default is least outstanding.
	Fallback Fallback `json:"fallback,omitempty"`
	// MaxWait bounds how long the wait fallback holds a request, before it takes the least outstanding server.
	// The default is ten times the mean time that requests have lately spent at servers.
	MaxWait time.Duration `json:"maxWaitNanoseconds,omitempty"`
	// WarmUp is the time in which a server that becomes available goes from a tenth of its share to all of it.
	WarmUp time.Duration `json:"warmUpNanoseconds,omitempty"`
}

// WithDefaults fills in the policy's unset options, and clears those of other policies.
func (c Config) WithDefaults() Config {
	if c.Name == LARD {
		return Config{Name: LARD, Threshold: cmp.Or(c.Threshold, 4), WarmUp: c.WarmUp}
	}
	if c.Name != JIQ {
		return Config{Name: c.Name, WarmUp: c.WarmUp}
	}
	if c.Choices == 0 {
		c.Choices = 2
	}
	if c.Order == "" {
		c.Order = FIFO
	}
	if c.Fallback == "" {
		c.Fallback = FallbackLeastOutstanding
	}
	if c.Fallback != FallbackWait {
		c.MaxWait = 0
	}
	return c
}

// Names lists every policy.
func Names() []Name {
	return []Name{JSQ, GJSQ, JIQ, Random, RoundRobin, PowerOfTwo, LeastOutstanding, LeastWorkLeft, Opt0, Equiload, LARD}
}

// maxOption bounds Threshold and Choices, far above any useful value.
const maxOption = 1000

// Validate reports the first field that is wrong.
func (c Config) Validate() error {
	switch {
	case !slices.Contains(Names(), c.Name):
		return notOneOf("policy", c.Name, Names()...)
	case c.Threshold < 0 || c.Threshold > maxOption:
		return fmt.Errorf("threshold is %d: use 0 to %d", c.Threshold, maxOption)
	case c.Choices < 0 || c.Choices > maxOption:
		return fmt.Errorf("choices is %d: use 1 to %d", c.Choices, maxOption)
	case !slices.Contains([]Order{"", FIFO, LIFO}, c.Order):
		return notOneOf("order", c.Order, FIFO, LIFO)
	case !slices.Contains([]Fallback{"", FallbackRandom, FallbackLeastOutstanding, FallbackWait}, c.Fallback):
		return notOneOf("fallback", c.Fallback, FallbackRandom, FallbackLeastOutstanding, FallbackWait)
	case c.MaxWait < 0:
		return fmt.Errorf("the longest wait is %v: use a positive duration", c.MaxWait)
	case c.WarmUp < 0:
		return fmt.Errorf("warm-up is %v: use a positive duration", c.WarmUp)
	}
	return nil
}

func notOneOf[T ~string](field string, got T, allowed ...T) error {
	words := make([]string, len(allowed))
	for i, word := range allowed {
		words[i] = string(word)
	}
	return fmt.Errorf("unknown %s %q: use one of %s", field, got, strings.Join(words, ", "))
}

// UsesKeys reports whether the policy reads Request.Key, so that a caller can spare itself the hashing.
func (c Config) UsesKeys() bool {
	return traitsOf(c.Name).usesSizes || c.Name == LARD
}
