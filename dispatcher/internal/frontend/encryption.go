package frontend

import (
	"log/slog"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// transport is how requests travel to one sidecar.
type transport struct {
	encrypted bool
	// heard says that the sidecar has sent a status, on this stream or an earlier one.
	heard bool
}

// encrypts takes a sidecar that has not been heard from to be able to, so that nothing leaves in clear on a guess.
func encrypts(setting contract.Encryption, heard bool, offer control.Encryption) bool {
	if heard && offer != control.EncryptionOptional {
		return offer != control.EncryptionUnsupported
	}
	return setting == contract.EncryptionMutual
}

// chooseTransport acts on a change in the settings or in a sidecar's status. Requests in flight end as they began.
func (d *Frontend) chooseTransport(m *member) {
	if m.Control == "" {
		return
	}
	setting := d.settings.Load().Encryption
	m.transport.heard = m.transport.heard || m.stream != nil
	encrypted := encrypts(setting, m.transport.heard, m.status.Encryption)
	if encrypted == m.transport.encrypted {
		return
	}
	m.upstream.Close()
	m.transport.encrypted = encrypted
	if encrypted {
		m.upstream = proxy.NewEncryptedSidecar(m.Traffic, d.keys.Handshake)
		return
	}
	m.upstream = proxy.NewSidecar(m.Traffic)
	if setting == contract.EncryptionMutual {
		// Writing the log may block, so not under the lock.
		go slog.Warn("requests go in clear to a sidecar whose release cannot encrypt them", "server", m.Name)
	}
}

func (d *Frontend) encryption() telemetry.Encryption {
	state := telemetry.Encryption{Mutual: d.settings.Load().Encryption == contract.EncryptionMutual}
	for _, m := range d.members {
		if state.Mutual && m.transport.heard && m.status.Encryption != control.EncryptionRequired {
			state.OpenServers++
		}
	}
	return state
}
