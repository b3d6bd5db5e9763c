package autoscale

import (
	"fmt"
	"math"
	"slices"
)

// Record is what each of the five stages made of one decision, in their order.
type Record [5]Step

// Stages names the steps of a Record.
var Stages = [len(Record{})]string{"Forecast", "Plan", "Correct", "Limit", "Stabilize"}

// Step is one stage's result.
type Step struct {
	// Reason names the branch that was taken, and Message gives its figures in a sentence.
	Reason  Reason
	Message string
	// Refused says that the stage kept the count from going where the one before wanted it.
	Refused  bool
	decisive bool
}

// step is of a stage that has the last word on the count, unless a later one does.
func step(reason Reason, message string) Step {
	return Step{Reason: reason, Message: message, decisive: true}
}

// passing is of a stage that does what the model's plan says.
func passing(reason Reason, message string) Step { return Step{Reason: reason, Message: message} }

func (s Step) refusing(refused bool) Step {
	s.Refused = refused
	return s
}

// Refusal is the reason of the last stage that refused a change, if any did.
func (r Record) Refusal() (reason Reason) {
	for _, step := range r {
		if step.Refused {
			reason = step.Reason
		}
	}
	return reason
}

// Decisive is the last step that made the count other than the model's plan, if there is one.
func (r Record) Decisive() (Step, bool) {
	for _, step := range slices.Backward(r[:]) {
		if step.decisive {
			return step, true
		}
	}
	return Step{}, false
}

// Reason names a [Step] or a [Concern], in a form that suits a condition.
type Reason string

// Waiting says that fewer servers would do, but not yet for the whole scale-down delay.
const Waiting Reason = "Waiting"

// Scheduled says that a schedule asks for more than the traffic does.
const Scheduled Reason = "Scheduled"

// The reasons that are also concerns.
const (
	// ServiceSlowed says that requests take longer with no new release, so growth comes in steps.
	ServiceSlowed Reason = "ServiceSlowed"
	// MorePodsDontHelp says that those steps have stopped.
	MorePodsDontHelp Reason = "MorePodsDontHelp"
	// PoolUnschedulable says that other pools take the load of one that can't grow.
	PoolUnschedulable Reason = "PoolUnschedulable"
	// ModelDoesNotFit says that observed response times keep differing from the predicted.
	ModelDoesNotFit Reason = "ModelDoesNotFit"
)

// Concern is a reason why the count is not simply the model's.
type Concern struct {
	Reason Reason
	// Message is a sentence or two, which stay the same while nothing material changes.
	Message string
}

// replicaRange is what a stage asks of a count. The gap between its ends stops noise from moving the count.
type replicaRange struct {
	// Below least the target is missed, and above most pods may go.
	least, most int
}

// hold leaves a count as it is.
var hold = replicaRange{most: math.MaxInt}

func (r replicaRange) holds() bool { return r.most == hold.most }

func (r replicaRange) atLeast(count int) replicaRange {
	return replicaRange{max(r.least, count), max(r.most, count)}
}

func (r replicaRange) plus(count int) replicaRange {
	if r.least += count; !r.holds() {
		r.most += count
	}
	return r
}

func (r replicaRange) String() string {
	switch {
	case r.holds():
		return fmt.Sprintf("at least %d", r.least)
	case r.least == r.most:
		return fmt.Sprint(r.least)
	}
	return fmt.Sprintf("%d to %d", r.least, r.most)
}
