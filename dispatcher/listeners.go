package dispatcher

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strconv"
)

func portAddress(port int) string { return ":" + strconv.Itoa(port) }

// listeners opens a process's ports, and remembers the first failure.
type listeners struct {
	opened    []net.Listener
	addresses []slog.Attr
	err       error
}

func (l *listeners) open(flag, network, address string) net.Listener {
	if l.err != nil {
		return nil
	}
	if address == "" {
		l.err = fmt.Errorf("--%s is empty: give an address such as :8080", flag)
		return nil
	}
	var config net.ListenConfig
	listener, err := config.Listen(context.Background(), network, address)
	if err != nil {
		l.err = fmt.Errorf("--%s: %w", flag, err)
		return nil
	}
	l.opened, l.addresses = append(l.opened, listener), append(l.addresses, slog.String(flag, listener.Addr().String()))
	return listener
}

func (l *listeners) openIfSet(flag, network, address string) net.Listener {
	if address == "" {
		return nil
	}
	return l.open(flag, network, address)
}

// announce logs each address under its flag's name, which tells a caller what port 0 became.
func (l *listeners) announce() {
	slog.LogAttrs(context.Background(), slog.LevelInfo, "listening", l.addresses...)
}

func (l *listeners) close() {
	for _, listener := range l.opened {
		_ = listener.Close() // its server may have closed it already
	}
}
