package frontend

import (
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
	// barred says that the server has no sidecar, and so could be reached only in clear.
	barred bool
}

// chooseTransport acts on a change in the settings or in a sidecar's status. Requests in flight end as they began.
func (d *Frontend) chooseTransport(m *member) {
	mutual := d.settings.Load().Encryption == contract.EncryptionMutual
	if m.Control == "" {
		m.transport.barred = mutual
		return
	}
	m.transport.heard = m.transport.heard || m.stream != nil
	encrypted := mutual || m.status.Encryption == control.EncryptionRequired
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
