package telemetry

import (
	"math/bits"
	"slices"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
)

// Group names the servers whose measurements may be summed.
type Group struct {
	// Revision identifies the pod template.
	Revision string `json:"revision"`
	// Parallelism is what the sidecar supposed when it worked out sizes and overtaking.
	Parallelism int `json:"parallelism"`
	// Young says that the app may still have been warming up.
	Young bool `json:"young,omitempty"`
}

// Level is what happened while a server had one particular number of requests in flight.
type Level struct {
	Seconds     float64 `json:"seconds,omitempty"`
	Arrivals    uint64  `json:"arrivals,omitempty"`
	Completions uint64  `json:"completions,omitempty"`
	// Unfinished counts the requests that ended in an error or were given up, with this many in flight.
	Unfinished uint64 `json:"unfinished,omitempty"`
	// Sheds counts the arrivals at this level that the app refused as too many.
	Sheds uint64 `json:"sheds,omitempty"`
	// Places counts the requests that finished as the oldest, the second oldest and so on: this
	// level's number is the place. Only completions with at most [MostPlaces] in flight count.
	Places uint64 `json:"places,omitempty"`
	// Stays is the seconds that the requests which arrived at this level took in all.
	Stays float64 `json:"stays,omitempty"`
}

// MostPlaces bounds the time that it takes to find a request's place.
const MostPlaces = 256

// Service is what sidecars saw of their apps.
type Service struct {
	Group
	// Serial tells a group from an earlier one of the same name that its dispatcher dropped.
	Serial uint64 `json:"serial,omitempty"`
	// Levels is indexed by the number of requests in flight.
	Levels []Level `json:"levels,omitempty"`
	// SharedSizes holds the seconds of service that each request got, if the app shares
	// itself among its requests. QueuedSizes holds the same if it serves the oldest first.
	SharedSizes histogram.Histogram `json:"sharedSizes"`
	QueuedSizes histogram.Histogram `json:"queuedSizes"`
	// Overtakes counts requests that finished while they would still have been waiting in line.
	Overtakes uint64 `json:"overtakes,omitempty"`
	// HeldSeconds sums the time that requests waited at the sidecars.
	HeldSeconds float64 `json:"heldSeconds,omitempty"`
	// Times holds the app's response times, by the [Band] of the number in flight that each request found.
	Times map[int]histogram.Coarse `json:"times,omitempty"`
}

// Band is the least number in flight of those that count together with n. Up to 16 each
// stands alone, and from there eight bands span each doubling.
func Band(n int) int {
	n = min(n, maxLevel)
	dropped := max(bits.Len(uint(n))-4, 0)
	return n >> dropped << dropped
}

func (s *Service) addTimes(band int, add func(*histogram.Coarse)) {
	if s.Times == nil {
		s.Times = map[int]histogram.Coarse{}
	}
	times := s.Times[band]
	add(&times)
	s.Times[band] = times
}

// Merge adds the counts of other.
func (s *Service) Merge(other Service) {
	for n, level := range other.Levels {
		total := s.level(n)
		total.Seconds += level.Seconds
		total.Arrivals += level.Arrivals
		total.Completions += level.Completions
		total.Unfinished += level.Unfinished
		total.Sheds += level.Sheds
		total.Places += level.Places
		total.Stays += level.Stays
	}
	s.SharedSizes.Merge(other.SharedSizes)
	s.QueuedSizes.Merge(other.QueuedSizes)
	s.Overtakes += other.Overtakes
	s.HeldSeconds += other.HeldSeconds
	for band, times := range other.Times {
		s.addTimes(Band(max(band, 0)), func(total *histogram.Coarse) { total.Merge(times) })
	}
}

// maxLevel bounds a report's size. Any more requests in flight count at this level.
const maxLevel = 2048

func (s *Service) level(inFlight int) *Level {
	n := min(inFlight, maxLevel)
	if n >= len(s.Levels) {
		s.Levels = append(s.Levels, make([]Level, n+1-len(s.Levels))...)
	}
	return &s.Levels[n]
}

func (s Service) since(earlier Service) Service {
	s.Levels = slices.Clone(s.Levels)
	for n := range min(len(s.Levels), len(earlier.Levels)) {
		s.Levels[n].Seconds -= earlier.Levels[n].Seconds
		s.Levels[n].Arrivals -= earlier.Levels[n].Arrivals
		s.Levels[n].Completions -= earlier.Levels[n].Completions
		s.Levels[n].Unfinished -= earlier.Levels[n].Unfinished
		s.Levels[n].Sheds -= earlier.Levels[n].Sheds
		s.Levels[n].Places -= earlier.Levels[n].Places
		s.Levels[n].Stays -= earlier.Levels[n].Stays
	}
	s.Levels = trimmed(s.Levels)
	s.SharedSizes = s.SharedSizes.Since(earlier.SharedSizes)
	s.QueuedSizes = s.QueuedSizes.Since(earlier.QueuedSizes)
	s.Overtakes -= earlier.Overtakes
	s.HeldSeconds -= earlier.HeldSeconds
	all := s.Times
	s.Times = nil
	for band, times := range all {
		if added := times.Since(earlier.Times[band]); added.Count() > 0 {
			s.addTimes(band, func(total *histogram.Coarse) { *total = added })
		}
	}
	return s
}

func trimmed(levels []Level) []Level {
	for len(levels) > 0 && levels[len(levels)-1] == (Level{}) {
		levels = levels[:len(levels)-1]
	}
	return levels
}
