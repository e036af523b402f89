package dialog

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// retargetGap is the least time between two rounds, since a round may itself open a
// connection that the proxy closes.
const retargetGap = 5 * time.Second

// Retargeter keeps the dialogs of a client on UDP within the server's reach.
//
// An INVITE is often too large for UDP, and goes by TCP (RFC 3261 18.1.1). A proxy that
// allows for NATs then sends the dialog's requests down that connection. Once it has
// closed they fail, and the heartbeat shows nothing of that. A target refresh mends it.
type Retargeter struct {
	set *Set
	// stale are the dialogs that are owed a refresh, and waiting is set between rounds.
	stale   []*Dialog
	waiting bool
}

// NewRetargeter returns one for the set, which need not have been prepared yet.
func (s *Set) NewRetargeter() *Retargeter { return &Retargeter{set: s} }

// ConnectionClosed follows the end of any connection of the SIP stack.
func (r *Retargeter) ConnectionClosed(now time.Time) {
	s := &r.set.shared
	if s.Sender.Proxy.Transport() != sipua.UDP { // then it is a new flow, and the dialogs are moved
		return
	}
	if r.stale = slices.Clone(s.open); !r.waiting {
		r.round(now)
	}
}

func (r *Retargeter) round(now time.Time) {
	s := &r.set.shared
	if r.waiting = len(r.stale) > 0; r.waiting {
		s.Run.NewAlarm(r.round).Set(now.Add(retargetGap))
	}
	r.stale = slices.DeleteFunc(r.stale, func(d *Dialog) (done bool) {
		if !d.mayProbe() {
			return d.Closed()
		}
		if d.repeatAcks(); !d.sip.LeadsTo(s.Sender.Proxy.Address()) {
			d.retarget()
		}
		return true
	})
}

// retarget sends an UPDATE without a body, which fits a datagram. A peer that does not
// take it gets a re-INVITE.
func (d *Dialog) retarget() {
	sender := d.shared.Sender
	update := sipua.Request{Method: sip.UPDATE, Headers: append(d.timer.ask(), sender.Contact(), supportedHeader)}
	sender.Send(d.lifetime, d.sip, update, func(now time.Time, result request.Result) {
		switch {
		case result.Err == nil:
			d.timer.granted(now, result.Response)
		case result.Forgotten():
			d.Forgotten(now, result.Err)
		default:
			d.Invite(now, &Invitation{})
		}
	})
}
