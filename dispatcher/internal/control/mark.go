package control

import "github.com/serverfarm-operator/serverfarm/dispatcher/policy"

const tokenBytes = 16

// Token is a secret that only the two ends of this stream know.
func (s *Stream) Token() string { return s.token }

// Mark ties a request on the traffic port to this stream, and carries the policy's stamp.
func (s *Stream) Mark(stamp policy.Stamp) string {
	if stamp == (policy.Stamp{}) {
		return s.token
	}
	var buffer [128]byte
	mark, _ := stamp.AppendText(append(buffer[:0], s.token...))
	return string(mark)
}

// ParseMark splits a mark. The stamp means nothing unless the token is that of an open stream.
func ParseMark(mark string) (token string, stamp policy.Stamp) {
	const size = 2 * tokenBytes
	if len(mark) <= size {
		return mark, policy.Stamp{}
	}
	if stamp.UnmarshalText([]byte(mark[size:])) != nil {
		return mark[:size], policy.Stamp{}
	}
	return mark[:size], stamp
}
