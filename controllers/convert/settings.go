package convert

import (
	"strings"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// Settings joins what the spec says of routing with what was decided.
func Settings(goal autoscale.Goal, decision autoscale.Decision) (contract.Settings, error) {
	settings := decision.Settings(goal)
	return settings, settings.Validate()
}

func (r *reader) stated(spec v1alpha1.ServerFarmSpec) contract.Settings {
	settings := contract.Settings{
		MaxQueue:        int(spec.Routing.MaxQueue),
		QueueTimeout:    r.duration("routing.queueTimeout", spec.Routing.QueueTimeout, 0),
		StopDelay:       r.duration("dispatchers.stopDelay", spec.Dispatchers.StopDelay, 0),
		SizeHeader:      spec.Routing.SizeHeader,
		Streams:         contract.Streams(strings.ToLower(spec.Routing.Streams)),
		Until:           contract.ParseUntil(spec.Target.Until),
		TooManyRequests: contract.TooManyRequests(strings.ToLower(spec.Routing.TooManyRequests)),
		AccessLog:       spec.Routing.AccessLog,
	}
	if spec.Routing.Encryption == v1alpha1.EncryptionMutual {
		settings.Encryption = contract.EncryptionMutual
	}
	settings.Routing.WarmUp = r.duration("scaling.warmUp", spec.Scaling.WarmUp, 0)
	return settings
}
