package contract

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Streams says which event streams and gRPC streams are work: limited, routed and measured like any reply.
// The others are subscriptions, which are no load.
type Streams string

// The values of Streams. The default is StreamsAuto.
const (
	// StreamsAuto takes event streams for work, unless they answer a plain GET, and gRPC streams for subscriptions.
	StreamsAuto         Streams = "auto"
	StreamsWork         Streams = "work"
	StreamsSubscription Streams = "subscription"
)

// Until says where in a reply's body its response time ends.
type Until string

// The values of Until. The default is UntilLastByte.
const (
	UntilLastByte  Until = "last-byte"
	UntilFirstByte Until = "first-byte"
)

// TooManyRequests says what an app means by a 429, or by gRPC's RESOURCE_EXHAUSTED.
type TooManyRequests string

// The values of TooManyRequests. The default is TooManyIsOverload.
const (
	TooManyIsOverload TooManyRequests = "overload"
	TooManyIsQuota    TooManyRequests = "quota"
)

// ParseUntil takes any letter case, and the resource's spelling too. Validate refuses what it doesn't know.
func ParseUntil(text string) Until {
	text = strings.ToLower(strings.TrimSpace(text))
	for _, until := range []Until{UntilLastByte, UntilFirstByte} {
		if text == strings.ReplaceAll(string(until), "-", "") {
			return until
		}
	}
	return Until(text)
}

func (s Settings) validateReplies() error {
	return cmp.Or(
		oneOf("streams", s.Streams, StreamsAuto, StreamsWork, StreamsSubscription),
		oneOf("until", s.Until, UntilLastByte, UntilFirstByte),
		oneOf("too many requests", s.TooManyRequests, TooManyIsOverload, TooManyIsQuota),
	)
}

func oneOf[T ~string](field string, value T, allowed ...T) error {
	if value == "" || slices.Contains(allowed, value) {
		return nil
	}
	return fmt.Errorf("%s is %q: use one of %v", field, value, allowed)
}
