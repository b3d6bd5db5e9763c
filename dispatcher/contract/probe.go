package contract

import (
	"cmp"
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// probeAdvantage makes a server seem just fast enough for its listings to be used first.
const probeAdvantage = 1.01

// ProbedServer returns the index of the server that the concurrency probe keeps busy, or -1 if there is no probe.
// It is the fastest, and then the first by name, so that all dispatchers choose the same one. For that
// reason the caller must include servers that it has ejected, since each dispatcher judges health for itself.
func (s Settings) ProbedServer(serving []policy.Server) int {
	if s.Routing.Name != policy.JIQ || s.Lean <= s.Parallelism || len(serving) == 0 {
		return -1
	}
	return slices.Index(serving, slices.MinFunc(serving, func(a, b policy.Server) int {
		return cmp.Or(cmp.Compare(b.Speed, a.Speed), cmp.Compare(a.Name, b.Name))
	}))
}

// AsProbed returns the speed and the parallelism that the policy is told of the probed server.
func (s Settings) AsProbed(speed float64) (float64, int) { return speed * probeAdvantage, s.Lean }
