package policy

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
)

// MessageSize is the length of every encoded Message.
const MessageSize = 9

// A Message travels on the control stream between a Router and an Agent, in
// either direction. The stream must keep messages in order and lose none
// without closing.
type Message struct {
	kind  messageKind
	value uint64
}

type messageKind uint8

const (
	// loadMessage holds how many of a server's requests came from other dispatchers.
	loadMessage messageKind = iota + 1
	// These three offer a listing, and hold its serial number. A Router must keep the first.
	// It may hand the second back if it has enough, and the third if it holds no request.
	listMessage
	proposeMessage
	relieveMessage
	// An Agent takes a listing away with withdrawMessage, and a Router hands it back with returnMessage.
	withdrawMessage
	returnMessage
	// backlogMessage holds how many requests a dispatcher holds.
	backlogMessage
	// relievesMessage holds 1 if an Agent brings listings to a backlog, and 0 once it no longer does.
	relievesMessage
	// watchMessage holds a Router's interest.
	watchMessage
	// standingMessage holds 1 if another dispatcher's queue stands, and 0 once none does.
	standingMessage
)

// AppendBinary appends MessageSize bytes to b. It never fails.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	return binary.BigEndian.AppendUint64(append(b, byte(m.kind)), m.value), nil
}

// UnmarshalBinary accepts kinds that it does not know, which receivers then
// ignore, so that two releases can share a farm during a rollout.
func (m *Message) UnmarshalBinary(b []byte) error {
	if len(b) != MessageSize {
		return fmt.Errorf("a policy message has %d bytes, not %d", MessageSize, len(b))
	}
	*m = Message{kind: messageKind(b[0]), value: binary.BigEndian.Uint64(b[1:])}
	return nil
}

// A Stamp travels with a request from a Router to an Agent. The zero Stamp
// suits a request that came through no Router.
type Stamp struct {
	// listing is the serial number of the listing that the request used, or 0.
	listing uint32
	// backlog is how many more requests the sender holds.
	backlog uint32
	// Under EQUILOAD, a request of unknown size carries the bands that its server owns.
	lowBand, highBand uint16
}

const stampSize = 12

var errStamp = errors.New("a policy stamp is 24 hexadecimal digits")

// AppendText appends a form that is safe in an HTTP header. It never fails.
func (s Stamp) AppendText(b []byte) ([]byte, error) {
	var raw [stampSize]byte
	binary.BigEndian.PutUint32(raw[0:], s.listing)
	binary.BigEndian.PutUint32(raw[4:], s.backlog)
	binary.BigEndian.PutUint16(raw[8:], s.lowBand)
	binary.BigEndian.PutUint16(raw[10:], s.highBand)
	return hex.AppendEncode(b, raw[:]), nil
}

// UnmarshalText ignores what follows the fields that it knows, which a later release may add.
func (s *Stamp) UnmarshalText(text []byte) error {
	var raw [stampSize]byte
	if len(text) < 2*stampSize {
		return errStamp
	}
	if _, err := hex.Decode(raw[:], text[:2*stampSize]); err != nil {
		return errStamp
	}
	*s = Stamp{
		listing:  binary.BigEndian.Uint32(raw[0:]),
		backlog:  binary.BigEndian.Uint32(raw[4:]),
		lowBand:  binary.BigEndian.Uint16(raw[8:]),
		highBand: binary.BigEndian.Uint16(raw[10:]),
	}
	return nil
}
