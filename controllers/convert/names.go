package convert

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// The API spells its choices as Kubernetes does, and the libraries as the command line does.
var (
	policies = map[v1alpha1.Policy]policy.Name{
		v1alpha1.PolicyAuto:             predictor.AutoPolicy,
		v1alpha1.PolicyJSQ:              policy.JSQ,
		v1alpha1.PolicyJIQ:              policy.JIQ,
		v1alpha1.PolicyGJSQ:             policy.GJSQ,
		v1alpha1.PolicyLeastOutstanding: policy.LeastOutstanding,
		v1alpha1.PolicyPowerOfTwo:       policy.PowerOfTwo,
		v1alpha1.PolicyRoundRobin:       policy.RoundRobin,
		v1alpha1.PolicyRandom:           policy.Random,
		v1alpha1.PolicyLeastWorkLeft:    policy.LeastWorkLeft,
		v1alpha1.PolicyOPT0:             policy.Opt0,
		v1alpha1.PolicyEQUILOAD:         policy.Equiload,
		v1alpha1.PolicyLARD:             policy.LARD,
	}
	orders    = map[string]policy.Order{"FIFO": policy.FIFO, "LIFO": policy.LIFO}
	fallbacks = map[string]policy.Fallback{"Random": policy.FallbackRandom, "LeastOutstanding": policy.FallbackLeastOutstanding, "Wait": policy.FallbackWait}
)

// choose looks a word up, whatever its case and hyphens. No word gives the zero value.
func choose[Word ~string, Value comparable](r *reader, field string, word Word, choices map[Word]Value) Value {
	for known, value := range choices {
		if strings.EqualFold(strings.ReplaceAll(string(word), "-", ""), string(known)) {
			return value
		}
	}
	if word != "" {
		r.fail(field, fmt.Errorf("%q is unknown: choose one of %v", word, slices.Sorted(maps.Keys(choices))))
	}
	var none Value
	return none
}

// spell is the inverse of choose.
func spell[Word ~string, Value comparable](value Value, choices map[Word]Value) Word {
	for word, known := range choices {
		if known == value {
			return word
		}
	}
	return ""
}

func (r *reader) routing(spec v1alpha1.Routing) predictor.Routing {
	routing := predictor.Routing{Name: cmp.Or(choose(r, "routing.policy", spec.Policy, policies), predictor.AutoPolicy)}
	if options := spec.JIQ; options != nil {
		routing.Choices = int(options.Choices)
		routing.Order = choose(r, "routing.jiq.order", options.Order, orders)
		routing.Fallback = choose(r, "routing.jiq.fallback", options.Fallback, fallbacks)
		if options.Threshold != nil {
			routing.Threshold = new(int(*options.Threshold))
		}
	}
	return routing
}

// RoutingStatus describes a running policy in the API's words.
func RoutingStatus(config policy.Config) v1alpha1.RoutingStatus {
	status := v1alpha1.RoutingStatus{Policy: spell(config.Name, policies)}
	if config.Name == policy.JIQ {
		status.JIQ = &v1alpha1.JIQOptions{
			Threshold: new(int32(config.Threshold)), Choices: int32(config.Choices),
			Order: spell(config.Order, orders), Fallback: spell(config.Fallback, fallbacks),
		}
	}
	return status
}

// RunningPolicy is the inverse of RoutingStatus. Words that it doesn't know count as unset.
func RunningPolicy(status v1alpha1.RoutingStatus) policy.Config {
	routing := new(reader).routing(v1alpha1.Routing{Policy: status.Policy, JIQ: status.JIQ})
	if routing.Name == predictor.AutoPolicy {
		return policy.Config{}
	}
	return routing.Config(policy.Config{})
}
