package dispatcher

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// maxAdminConnections bounds what the admin port takes beside the budget, which must never keep a probe out.
const maxAdminConnections = 128

// adminConns makes room for a new connection by closing the one that has waited longest without a request.
type adminConns struct {
	mu      sync.Mutex
	open    int
	waiting []net.Conn // oldest first
}

func (a *adminConns) changed(conn net.Conn, state http.ConnState) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.waiting = slices.DeleteFunc(a.waiting, func(other net.Conn) bool { return other == conn })
	switch state {
	case http.StateNew:
		a.waiting = append(a.waiting, conn)
		if a.open++; a.open > maxAdminConnections {
			_ = a.waiting[0].Close()
			a.waiting = slices.Delete(a.waiting, 0, 1)
		}
	case http.StateIdle:
		a.waiting = append(a.waiting, conn)
	case http.StateClosed, http.StateHijacked:
		a.open--
	case http.StateActive:
	}
}
