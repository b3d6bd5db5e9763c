package policy

// A listing is a server's offer of one slot to this dispatcher. It is always in
// its server's list, and in an idle queue only while that server is available.
type listing struct {
	server     *server
	serial     uint32
	prev, next *listing
}

// idleQueue is a doubly linked list, because a withdrawal takes from its middle.
type idleQueue struct {
	head, tail *listing
}

func (q *idleQueue) push(l *listing) {
	l.prev, l.next = q.tail, nil
	if q.tail == nil {
		q.head = l
	} else {
		q.tail.next = l
	}
	q.tail = l
}

func (q *idleQueue) unlink(l *listing) {
	if l.prev == nil {
		q.head = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		q.tail = l.prev
	} else {
		l.next.prev = l.prev
	}
}

func (q *idleQueue) first(order Order) *listing {
	if order == LIFO {
		return q.tail
	}
	return q.head
}

func (r *Router) addListing(s *server, serial uint32) {
	if len(s.listings) >= maxLevel {
		return
	}
	l := r.spare
	if l == nil {
		l = new(listing)
	}
	r.spare = l.next
	*l = listing{server: s, serial: serial}
	s.listings = append(s.listings, l)
	if s.tier != nil {
		s.tier.idle.push(l)
		r.listed++
	}
}

// dropListing removes a listing if it is still here: a request may just have used it.
func (r *Router) dropListing(s *server, serial uint32) {
	for i, l := range s.listings {
		if l.serial != serial {
			continue
		}
		if s.tier != nil {
			s.tier.idle.unlink(l)
			r.listed--
		}
		last := len(s.listings) - 1
		copy(s.listings[i:], s.listings[i+1:])
		s.listings = s.listings[:last]
		*l = listing{next: r.spare}
		r.spare = l
		return
	}
}

// takeListing uses up a listing of the fastest servers that have one.
func (r *Router) takeListing() (*server, uint32) {
	for _, c := range r.tiers {
		if l := c.idle.first(r.config.Order); l != nil {
			s, serial := l.server, l.serial
			r.dropListing(s, serial)
			return s, serial
		}
	}
	return nil, 0
}
