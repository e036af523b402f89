package dialog

import (
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	statusIntervalTooSmall = 422
	// maxInviteAttempts bounds the repeats after 422, 491 and Retry-After.
	maxInviteAttempts = 4
	// maxRetryAfter is the longest that a re-INVITE waits to be repeated (RFC 3261 14.2).
	// After a longer Retry-After it has failed, and its sender can tell the user.
	maxRetryAfter = 10 * time.Second
	// inviteTimeout ends an INVITE that had a provisional response and then nothing.
	inviteTimeout = 2 * time.Minute
)

// Invitation is an INVITE or a re-INVITE of ours.
type Invitation struct {
	Headers []sip.Header
	// Body is all but the SDP.
	Body sipbody.Body
	// Adjust, if set, changes the offer.
	Adjust func(*sessiondesc.Description)
	// Stale, if set, reports that there is no longer a reason to send it.
	Stale func() bool
	// Provisional, if set, hears each 1xx from the server.
	Provisional func(time.Time, *sip.Response)
	// Done, if set, hears the result, unless the dialog closes first. After a 2xx,
	// an error is one in the SDP answer.
	Done func(time.Time, request.Result)

	attempts int
	// first is set for the one that starts the dialog.
	first bool
	// restart has it restart ICE.
	restart bool
}

// Invite sends an invitation as soon as no other INVITE is under way (RFC 3261 14.1).
func (d *Dialog) Invite(now time.Time, next *Invitation) {
	d.queued = append(d.queued, next)
	d.inviteNext(now)
}

// HasQueue reports whether an invitation waits to be sent.
func (d *Dialog) HasQueue() bool { return len(d.queued) > 0 }

// Inviting returns nil, or a channel that is closed when our INVITE has been answered.
func (d *Dialog) Inviting() <-chan struct{} { return d.inviting }

func (d *Dialog) inviteNext(time.Time) {
	d.queued = slices.DeleteFunc(d.queued, func(i *Invitation) bool { return i.Stale != nil && i.Stale() })
	busy := d.inviting != nil || d.answering != nil || d.unacknowledged > 0
	if len(d.queued) == 0 || busy || d.backOff.Pending() || d.Closed() {
		return
	}
	s, next := d.shared, d.queued[0]
	d.queued, d.inviting = slices.Delete(d.queued, 0, 1), make(chan struct{})
	next.attempts++

	undoRestart := func() {}
	if next.restart {
		undoRestart = d.plane.RestartICE()
	}
	offer, body := d.offer(), next.Body
	if next.Adjust != nil {
		next.Adjust(offer)
	}
	body.SDP = d.marshal(offer)
	offered := &outstanding{offer: offer, forks: map[string]*fork{}}
	d.offered = offered
	invite := request.New(sip.INVITE, body,
		slices.Concat([]sip.Header{s.Sender.Contact(), request.Allow, supportedHeader, recvInfoHeader}, d.timer.ask(), next.Headers)...)
	if next.first = d.state == early; next.first {
		invite.Cancel = d.lifetime.Done()
	}
	invite.Provisional = func(response *sip.Response) {
		if response.StatusCode == sip.StatusTrying { // which is the proxy's
			return
		}
		s.Run.Do(func(now time.Time) {
			if offered.note(response); next.Provisional != nil {
				next.Provisional(now, response)
			}
		})
	}
	invite.Forked = func(other *sipua.Dialog) { // the first to answer has the call (RFC 3261 13.2.2.4)
		s.Run.Do(func(time.Time) {
			if s.Run.Lifetime().Err() == nil {
				s.Sender.Say(request.Farewell{Dialog: other, Request: sipua.Request{Method: sip.BYE}})
			}
		})
	}
	// The transaction outlives the dialog, so that a late 2xx gets its ACK and BYE.
	s.Sender.SendWithin(inviteTimeout, d.sip, invite, func(now time.Time, result request.Result) {
		if result.Err != nil {
			undoRestart()
		}
		d.inviteAnswered(now, next, result)
	})
}

func (d *Dialog) inviteAnswered(now time.Time, sent *Invitation, result request.Result) {
	offered := d.offered
	close(d.inviting)
	d.inviting, d.offered = nil, nil
	if d.Closed() {
		if sent.first && result.Err == nil {
			d.shared.Sender.Say(d.bye())
		}
		return
	}
	switch {
	case result.Err == nil:
		d.state = confirmed
		d.timer.granted(now, offered.granting(result.Response))
		result.Err = d.takeFinalAnswer(now, offered, result.Response)
		if d.Closed() {
			return
		}
		if sent.first && errors.Is(result.Err, errNoAnswer) {
			d.offerAgain(now, sent, result)
			return
		}
	case sent.attempts < maxInviteAttempts && d.mayRepeat(now, result):
		d.queued = slices.Insert(d.queued, 0, sent)
		d.inviteNext(now)
		return
	case sent.first:
	case result.Forgotten():
		d.Forgotten(now, result.Err)
		return
	case result.TimedOut(): // RFC 3261 12.2.1.2
		cause := ptt.CauseNetworkLost
		if !result.Silent() { // it is the response that we could not believe
			cause = result.Cause()
		}
		d.Release(now, cause, result.Err)
		d.shared.Account.Probe(now)
		return
	}
	if sent.Done != nil {
		sent.Done(now, result)
	}
	if d.endIfUnusable(now, result.Err); d.Described() {
		d.plane.ReplayEarly(now)
	}
	d.inviteNext(now)
}

// offerAgain follows a first 2xx with no answer. That was in a provisional response, which
// has been lost or overtaken. The invitation is done once a re-INVITE has fetched it.
func (d *Dialog) offerAgain(now time.Time, sent *Invitation, accepted request.Result) {
	d.shared.Report.Tolerated(ptt.LapseProcedure)
	d.offeringAgain = true
	d.queued = slices.Insert(d.queued, 0, &Invitation{Adjust: sent.Adjust, Done: func(now time.Time, result request.Result) {
		if d.offeringAgain, accepted.Err = false, nil; result.Err != nil {
			accepted.Err = errNoAnswer
		}
		sent.Done(now, accepted)
	}})
	d.inviteNext(now)
}

// mayRepeat prepares another attempt, where the response asks for one.
func (d *Dialog) mayRepeat(now time.Time, result request.Result) bool {
	switch result.Status() {
	case statusIntervalTooSmall: // RFC 4028 7.4
		minimum, _ := sipua.Seconds(result.Response, "Min-SE")
		if minimum <= d.timer.interval {
			return false
		}
		d.timer.interval, d.timer.minimum = minimum, minimum
	case sip.StatusRequestPending: // RFC 3261 14.1
		wait := request.Between(0, 2*time.Second)
		if d.originated {
			wait = request.Between(2100*time.Millisecond, 4*time.Second)
		}
		d.backOff.Set(now.Add(wait))
	case sip.StatusInternalServerError, sip.StatusServiceUnavailable:
		wait, given := sipua.Seconds(result.Response, "Retry-After")
		if !given || !d.Confirmed() || wait > maxRetryAfter {
			return false
		}
		d.backOff.Set(now.Add(max(wait, request.FirstRetry)))
	default:
		return false
	}
	return true
}
