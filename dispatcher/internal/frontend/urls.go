package frontend

import (
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// urlRecord remembers how recent URLs last fared, to tell a bad server from a bad URL. A new URL pushes an old one out.
type urlRecord [1024]urlOutcome

type urlOutcome struct {
	url    uint64
	server policy.ServerID
	served bool
}

func (r *urlRecord) note(v *visit, served bool) {
	r[v.url%uint64(len(r))] = urlOutcome{v.url, v.grant.member.id, served}
}

func (r *urlRecord) last(url uint64) (outcome urlOutcome, found bool) {
	outcome = r[url%uint64(len(r))]
	return outcome, outcome.url == url
}

// servedElsewhere says that the request's URL works, since another server has just served it.
func (r *urlRecord) servedElsewhere(v *visit) bool {
	last, found := r.last(v.url)
	return found && last.served && last.server != v.grant.member.id
}

// seekSecondOpinion sends a URL that has just failed to another server, under the policies that would never try one.
func (d *Frontend) seekSecondOpinion(v *visit) {
	if last, found := d.urls.last(v.url); found && !last.served && v.settings.Routing.UsesKeys() {
		v.request.Routing.Avoid = append(v.request.Routing.Avoid, last.server)
	}
}

// recentURLs are those already held against a server. One more try of the same says nothing new.
type recentURLs struct {
	urls [8]uint64
	next uint8
}

// add says whether the URL is new.
func (r *recentURLs) add(url uint64) bool {
	if slices.Contains(r.urls[:], url) {
		return false
	}
	r.urls[r.next] = url
	r.next = (r.next + 1) % uint8(len(r.urls))
	return true
}
