package sidecar

import (
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/secure"
)

func (c Config) encryption() control.Encryption {
	if c.RequireEncryption {
		return control.EncryptionRequired
	}
	return control.EncryptionOptional
}

func (s *Sidecar) admits(x *proxy.Exchange) bool {
	if x.Encrypted || !s.config.RequireEncryption {
		return true
	}
	s.keys.Failures.Note(x.ClientIP, secure.ErrPlain)
	return false
}

// FailedHandshakes counts those of both ports, and the plain requests that were refused.
func (s *Sidecar) FailedHandshakes() uint64 { return s.keys.Failures.Count() }
