package control

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// A frame is one byte of kind, three of length, and a payload. Kinds keep their numbers for ever.
type kind uint8

const (
	policyFrame kind = iota + 1
	pingFrame
	pongFrame
	statusFrame
	settingsFrame
	drainedFrame
	serviceFrame
)

const (
	frameHeaderBytes = 4
	maxPayloadBytes  = 1 << 20
)

// Status is what a sidecar says of its pod: first on every stream, and again when it changes.
type Status struct {
	Revision   string     `json:"revision,omitempty"`
	Draining   bool       `json:"draining,omitempty"`
	Encryption Encryption `json:"encryption,omitempty"`
}

// Settings are a farm's settings, and how recent they are.
type Settings struct {
	contract.Settings
	// Version lets a sidecar choose between dispatchers that disagree. The highest wins.
	Version uint64 `json:"version,omitempty"`
	// Speed is that of the sidecar's own app.
	Speed float64 `json:"speed,omitempty"`
}

// Receiver takes what a stream brings. A frame whose function is nil is dropped.
type Receiver struct {
	Policy   func(policy.Message)
	Status   func(Status)
	Settings func(Settings)
	// Drained says that the dispatcher has no request at this sidecar, and will send none.
	Drained   func()
	Service   func(telemetry.Service)
	RoundTrip func(time.Duration)
}

// SendPolicy queues a message between the halves of a policy.
func (s *Stream) SendPolicy(message policy.Message) {
	var buffer [policy.MessageSize]byte
	payload, _ := message.AppendBinary(buffer[:0])
	s.send(policyFrame, payload)
}

// SendStatus queues a sidecar's status.
func (s *Stream) SendStatus(status Status) { sendJSON(s, statusFrame, status) }

// SendSettings queues a dispatcher's settings.
func (s *Stream) SendSettings(settings Settings) { sendJSON(s, settingsFrame, settings) }

// SendService queues a sidecar's measurements.
func (s *Stream) SendService(service telemetry.Service) { sendJSON(s, serviceFrame, service) }

// SendDrained queues a dispatcher's answer to a draining status.
func (s *Stream) SendDrained() { s.send(drainedFrame, nil) }

func sendJSON[T Status | Settings | telemetry.Service](s *Stream, k kind, value T) {
	payload, err := json.Marshal(value)
	if err != nil {
		_ = s.fail(err)
		return
	}
	s.send(k, payload)
}

func appendFrame(to []byte, k kind, payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32(to, uint32(k)<<24|uint32(len(payload))), payload...)
}

// readFrame returns the payload in scratch, if it fits there.
func readFrame(from io.Reader, scratch []byte) (kind, []byte, error) {
	if _, err := io.ReadFull(from, scratch[:frameHeaderBytes]); err != nil {
		return 0, nil, err
	}
	k, size := kind(scratch[0]), int(binary.BigEndian.Uint32(scratch)&(1<<24-1))
	if size > maxPayloadBytes {
		return 0, nil, fmt.Errorf("a control frame of %d bytes is over the limit of %d", size, maxPayloadBytes)
	}
	if size > len(scratch) {
		scratch = make([]byte, size)
	}
	_, err := io.ReadFull(from, scratch[:size])
	return k, scratch[:size], err
}

// deliver ignores kinds that it does not know, which a later release may send.
func (s *Stream) deliver(k kind, payload []byte, to Receiver) error {
	switch {
	case k == policyFrame && to.Policy != nil:
		var message policy.Message
		if err := message.UnmarshalBinary(payload); err != nil {
			return err
		}
		to.Policy(message)
	case k == pingFrame:
		s.send(pongFrame, payload)
	case k == pongFrame && to.RoundTrip != nil:
		if len(payload) != 8 {
			return errors.New("a pong does not echo its ping")
		}
		to.RoundTrip(time.Since(s.opened) - time.Duration(binary.BigEndian.Uint64(payload)))
	case k == drainedFrame && to.Drained != nil:
		to.Drained()
	case k == statusFrame:
		return deliverJSON(payload, to.Status)
	case k == settingsFrame:
		return deliverJSON(payload, to.Settings)
	case k == serviceFrame:
		return deliverJSON(payload, to.Service)
	}
	return nil
}

func deliverJSON[T Status | Settings | telemetry.Service](payload []byte, receive func(T)) error {
	if receive == nil {
		return nil
	}
	var value T
	if err := json.Unmarshal(payload, &value); err != nil {
		return err
	}
	receive(value)
	return nil
}
