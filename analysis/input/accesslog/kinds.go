package accesslog

import "regexp"

// These rules set apart the requests whose durations say nothing of the usual work. Logs and metrics share them.

// IsFailure takes 0 for no reply. 460 and 499 are the codes of ALB and nginx for a client that left.
func IsFailure(status float64) bool {
	return status < 100 || status >= 500 || status == 408 || status == 429 || status == 460 || status == 499
}

// IsUpgrade reports whether a status starts a WebSocket or the like.
func IsUpgrade(status float64) bool { return status == 101 }

var (
	probePath  = regexp.MustCompile(`(?i)/_*(health[-_]?(z|y|check)?|read(y|yz|iness)|live(z|ness)|ping|metrics|actuator/prometheus)/?$`)
	streamPath = regexp.MustCompile(`(?i)\b(events?|stream|sse|ws|websocket|socket|watch|poll|subscribe)\b`)
)

// IsProbe reports whether a path is that of a health check or a scrape.
func IsProbe(path string) bool { return probePath.MatchString(path) }

// IsStream reports whether a route's typical seconds, beside the service's usual ones, are those of a connection.
// It is slow to say so, since leaving out a route that is real work would understate the load.
// A service whose usual request is long, such as a language model, has no streams in this sense.
func IsStream(path string, typical, usual float64) bool {
	return typical >= 30 && typical >= 100*usual || typical >= 5 && typical >= 20*usual && streamPath.MatchString(path)
}
