package inbound

import (
	"regexp"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxWaiting is how many requests of any kind may wait for the loop.
	maxWaiting = 64
	// maxReserved is the size of each reserve beyond that.
	maxReserved = 16
)

// places counts the requests that hold one of a limited number of places.
type places struct{ held atomic.Int32 }

func (p *places) take(limit int32) bool {
	if p.held.Add(1) > limit {
		p.free()
		return false
	}
	return true
}

func (p *places) free() { p.held.Add(-1) }

// queue bounds the requests that wait for the loop, each on a goroutine of the stack's.
// The reserves are apart, so that a flood of one kind leaves room for the others.
type queue struct {
	common                       places
	dialogs, emergencies, alerts places
}

// urgent finds a true indicator in a body that there is no time to parse, or an encrypted one, which may be.
var urgent = regexp.MustCompile(`(emergency|imminentperil|alert)-ind\b([^<>]*Encrypted|[^<>]*>\s*(<[^<>/]*>\s*)?(true|1)\b)`)

// join returns where the request has taken a place, or nil if there is none for it.
func (q *queue) join(r *sip.Request, isNew bool) *places {
	if q.common.take(maxWaiting) {
		return &q.common
	}
	var reserve *places
	switch isUrgent := urgent.Match(r.Body()); {
	case isUrgent && r.IsInvite():
		reserve = &q.emergencies
	case isUrgent:
		reserve = &q.alerts
	case !isNew:
		reserve = &q.dialogs
	}
	if reserve == nil || !reserve.take(maxReserved) {
		return nil
	}
	return reserve
}

// shed turns a request away unread. A datagram gets no answer, so that it is repeated.
func shed(r *sip.Request, tx sip.ServerTransaction) {
	if sip.IsReliable(r.Transport()) {
		RespondStateless(r, tx, sip.StatusServiceUnavailable)
		return
	}
	tx.Terminate()
}
