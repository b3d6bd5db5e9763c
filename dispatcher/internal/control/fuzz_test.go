package control

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// ends is all that stands behind the two ends of a stream, with no socket between.
type ends struct {
	now    time.Duration
	router *policy.Router
	agent  *policy.Agent
	meter  *telemetry.Frontend
}

func newEnds(config policy.Config) *ends {
	rng := rand.New(rand.NewPCG(1, 2))
	e := &ends{
		router: policy.NewRouter(config, 2, rng, func(policy.ServerID, policy.Message) {}),
		agent:  policy.NewAgent(config, 2, rng, func(policy.DispatcherID, policy.Message) {}),
		meter:  telemetry.NewFrontend(""),
	}
	e.router.Add(0, policy.Server{})
	e.agent.Add(0)
	return e
}

func (e *ends) receiver() Receiver {
	return Receiver{
		Policy: func(message policy.Message) {
			e.router.Receive(e.now, 0, message)
			e.agent.Receive(e.now, 0, message)
		},
		Settings: func(settings Settings) {
			// A large parallelism is valid, but its listings would take all the fuzzer's time.
			if valid := settings.WithDefaults(); settings.Validate() == nil {
				e.agent.Configure(e.now, valid.Routing, min(valid.Parallelism, 64))
			}
		},
		Status: func(Status) {}, Drained: func() {}, Service: e.meter.Collect, RoundTrip: e.meter.NoteControlDelay,
	}
}

// serves says whether a request still finds the server.
func (e *ends) serves() bool {
	e.now += time.Second
	e.router.Tick(e.now)
	e.agent.Tick(e.now)
	ticket, ok := e.router.Pick(e.now, policy.Request{Waited: e.router.Patience()})
	if ok {
		e.agent.Finish(e.now, e.agent.Arrive(e.now, 0, ticket.Stamp))
		e.router.Done(e.now, ticket, policy.Outcome{Size: time.Millisecond})
	}
	return ok
}

// conversation has a frame of each kind, as real senders write them.
func conversation() []byte {
	var s Stream
	s.SendStatus(Status{Revision: "a", Draining: true})
	settings := contract.Settings{Routing: policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait}, Until: contract.UntilFirstByte}
	s.SendSettings(Settings{Settings: settings.WithDefaults(), Version: 3, Speed: 2})
	policy.NewAgent(settings.Routing, 2, rand.New(rand.NewPCG(1, 2)), func(_ policy.DispatcherID, m policy.Message) { s.SendPolicy(m) }).Add(0)
	meter, request := telemetry.NewMeter(0, "a"), new(telemetry.Request)
	meter.Start(0, request)
	meter.Finish(time.Second, request)
	s.SendService(meter.Take(time.Second, 1))
	s.SendDrained()
	s.send(pingFrame, make([]byte, 8))
	s.send(pongFrame, make([]byte, 8))
	return s.unsent
}

// FuzzFrame checks that frames are cut where they were joined, that none stops a policy from routing, and that what they add up to can be read back.
func FuzzFrame(f *testing.F) {
	configs := []policy.Config{{Name: policy.JIQ, Fallback: policy.FallbackWait}}
	for i, name := range policy.Names() {
		configs = append(configs, policy.Config{Name: name})
		f.Add(uint8(i), conversation())
	}
	for k := range serviceFrame + 2 {
		f.Add(uint8(0), appendFrame(nil, k, []byte(`{"x":"1"}`)))
	}
	f.Add(uint8(0), []byte{1, 255, 255, 255})
	f.Fuzz(func(t *testing.T, config uint8, data []byte) {
		e, stream := newEnds(configs[int(config)%len(configs)]), &Stream{opened: time.Now()}
		var joined []byte
		for from := bytes.NewReader(data); ; {
			k, payload, err := readFrame(from, make([]byte, 8))
			if err != nil {
				break
			}
			if joined = appendFrame(joined, k, payload); !bytes.HasPrefix(data, joined) {
				t.Fatalf("%q was read as %q", data, joined)
			}
			if stream.deliver(k, payload, e.receiver()) != nil {
				break
			}
			if !e.serves() {
				t.Fatalf("no server is picked after kind %d, %q", k, payload)
			}
		}
		// Sums too large for JSON are refused there, and so never reach a reader.
		if report, err := json.Marshal(e.meter.Report(e.now)); err == nil {
			if err := json.Unmarshal(report, new(telemetry.Report)); err != nil {
				t.Errorf("the operator could not read %s: %v", report, err)
			}
		}
	})
}

func FuzzMark(f *testing.F) {
	f.Add(strings.Repeat("a", 32))
	f.Add(strings.Repeat("1", 80))
	f.Fuzz(func(t *testing.T, mark string) {
		token, stamp := ParseMark(mark)
		if again, same := ParseMark((&Stream{token: token}).Mark(stamp)); again != token || same != stamp {
			t.Errorf("%q became %q, %v", mark, again, same)
		}
	})
}
