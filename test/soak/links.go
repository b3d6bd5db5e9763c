package main

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/link"
)

const (
	// connectionAge is short, so that many requests cross a retirement, and many replies are the last on their connection.
	connectionAge = 5 * time.Second
	linkDelay     = 40 * time.Millisecond
	linkRate      = 1 << 20
	// slowPool is the pool of connections that reaches its dispatcher over a slow link.
	slowPool = 0
)

func (f *farm) openLinks() error {
	for _, dispatcher := range f.dispatchers {
		slow, err := link.Open(dispatcher.Address(), linkDelay, linkRate)
		if err != nil {
			return err
		}
		f.links = append(f.links, slow)
	}
	return nil
}

func (f *farm) url(r route) string {
	address := f.dispatchers[r.dispatcher].Address()
	if r.pool == slowPool {
		address = f.links[r.dispatcher].Address()
	}
	return [...]string{"http://", "https://"}[r.dispatcher] + address
}

// judgeRetirements fails a soak that has not shown what it is for. A client leaves a busy HTTP/2 connection only when it is told to.
func (l *ledger) judgeRetirements(targets *gauge.Targets, length time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	targets.Judge("Seconds of traffic for each HTTP/2 connection over a slow link", length.Seconds()/float64(len(l.slowConnections)), 2*connectionAge.Seconds())
}

func (l *ledger) usedSlowConnection(local string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.slowConnections[local] = true
}
