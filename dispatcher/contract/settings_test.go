package contract

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func TestProbeUsesTheFastestServerAndThenTheFirstByName(t *testing.T) {
	servers := []policy.Server{{Name: "a", Speed: 1}, {Name: "d", Speed: 2}, {Name: "c", Speed: 2}}
	jiq := policy.Config{Name: policy.JIQ}
	for name, c := range map[string]struct {
		settings Settings
		servers  []policy.Server
		want     int
	}{
		"probing":            {Settings{Routing: jiq, Parallelism: 2, Lean: 4}, servers, 2},
		"no server":          {Settings{Routing: jiq, Parallelism: 2, Lean: 4}, nil, -1},
		"nothing to find":    {Settings{Routing: jiq, Parallelism: 4, Lean: 4}, servers, -1},
		"no listings to use": {Settings{Routing: policy.Config{Name: policy.JSQ}, Parallelism: 2, Lean: 4}, servers, -1},
	} {
		if got := c.settings.ProbedServer(c.servers); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestSettingsOfRepliesAreCheckedByName(t *testing.T) {
	for text, complaint := range map[string]string{
		`{"streams":"work","until":"first-byte","tooManyRequests":"quota"}`: "",
		`{"streams":"all"}`:         `streams is "all": use one of [auto work subscription]`,
		`{"until":"head"}`:          `until is "head": use one of [last-byte first-byte]`,
		`{"tooManyRequests":"429"}`: `too many requests is "429": use one of [overload quota]`,
	} {
		var settings Settings
		if err := json.Unmarshal([]byte(text), &settings); err != nil {
			t.Fatal(err)
		}
		if err := settings.Validate(); (err == nil) != (complaint == "") || err != nil && !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: got %v, want %q", text, err, complaint)
		}
	}
	for _, text := range []string{"FirstByte", " first-byte", "FIRST-BYTE"} {
		if got := ParseUntil(text); got != UntilFirstByte {
			t.Errorf("%q was read as %q", text, got)
		}
	}
}
