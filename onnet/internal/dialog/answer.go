package dialog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	statusBadInfoPackage = 469
	infoPackage          = "g.3gpp.mcptt-info"
)

var (
	supportedHeader = sipua.Header("Supported", "timer, replaces, outbound")
	recvInfoHeader  = sipua.Header("Recv-Info", infoPackage)
)

// receive answers a request inside the dialog.
func (d *Dialog) receive(now time.Time, x *inbound.Exchange) {
	negotiates := x.IsInvite() || x.Method == sip.UPDATE
	// An early UPDATE may be what the response waits for. Others have overtaken it.
	mayWait := d.answeredEarly(x) == nil || x.Parts.Info != nil
	if negotiates && (mayWait && x.HoldFor(d.inviting) || x.HoldFor(d.user.Leaving())) {
		return
	}
	// A BYE counts even if something later has overtaken it.
	if !d.sip.InOrder(x.Incoming) && negotiates {
		x.Reply(sip.StatusInternalServerError)
		return
	}
	switch x.Method {
	case sip.PRACK:
		d.acknowledged(now, x)
	case sip.BYE:
		x.Reply(sip.StatusOK)
		d.refuse(sipua.Response{Status: sip.StatusRequestTerminated})
		d.Close(now, d.byeCause(), nil)
	case sip.INVITE, sip.UPDATE:
		d.renegotiate(now, x)
	case sip.INFO:
		d.informed(now, x)
	case sip.MESSAGE:
		d.shared.Message(now, x)
	case sip.OPTIONS:
		x.Reply(sip.StatusOK, request.Allow)
	default:
		x.Reply(sip.StatusMethodNotAllowed, request.Allow)
	}
}

func (d *Dialog) byeCause() ptt.Cause {
	if d.kind == PreEstablished {
		return ptt.CauseNetworkLost
	}
	return ptt.CauseRemoteHangup
}

// informed takes the outcome of an alert that went with a call (TS 24.379 6.2.8.1.13).
func (d *Dialog) informed(now time.Time, x *inbound.Exchange) {
	keepAlive := len(x.Body()) == 0 && sipua.Value(x, "Info-Package") == "" // RFC 6086 4.2.2
	if x.Parts.Info == nil && !sipua.HasToken(x, "Info-Package", infoPackage) && !keepAlive {
		x.Reply(statusBadInfoPackage, recvInfoHeader)
		return
	}
	x.Reply(sip.StatusOK)
	if x.Parts.Info != nil {
		d.user.Told(now, x)
	}
}

// renegotiate answers a re-INVITE or an UPDATE, which may refresh the session,
// change its media, change the priority of its call, or start a call on it.
func (d *Dialog) renegotiate(now time.Time, x *inbound.Exchange) {
	offers := x.IsInvite() || x.Offer != nil
	switch fork := d.answeredEarly(x); {
	case fork != nil:
		d.updatedEarly(now, x, fork)
	case offers && d.inviting != nil, x.Method == sip.UPDATE && offers && d.AwaitsAnswer():
		x.Reply(sip.StatusRequestPending)
	case offers && d.answering != nil && (x.IsInvite() || !d.negotiatedEarly()), offers && d.AwaitsAnswer(), x.IsInvite() && d.state == early:
		// RFC 3261 14.2, RFC 3311 5.2
		x.Reply(sip.StatusInternalServerError, sipua.Header("Retry-After", sipua.FormatSeconds(request.Between(0, 10*time.Second))))
	default:
		d.modify(now, x)
	}
}

// modify answers a request that collides with no other, and reports whether it was accepted.
// Every offer in a dialog comes this way.
func (d *Dialog) modify(now time.Time, x *inbound.Exchange) bool {
	switch {
	case x.Offer != nil && x.Offer.Resolve(d.knownFormats()) != nil, d.kind == PreEstablished && x.Offer != nil && !x.Offer.HasControl():
		x.Reply(sip.StatusNotAcceptableHere)
	case x.IsInvite() && d.user.Invited(now, x):
	case x.Offer != nil && !x.Offer.Audio.Secure && d.protects(d.local):
		x.Reply(sip.StatusNotAcceptableHere)
		d.user.Exposed(now, errOfferInClear)
	case x.Offer != nil && !d.keepsKey(x.Offer):
		x.Reply(sip.StatusNotAcceptableHere)
	default:
		d.acceptRequest(now, x, d.respondWithSDP(now, x), nil)
		if x.Parts.Info != nil {
			d.user.Told(now, x)
		}
		return true
	}
	return false
}

// Consider keeps an INVITE that offers a call, until Accept or Decline. If the
// peer cancels it, or it expires, cancelled is called and then it is declined.
func (d *Dialog) Consider(x *inbound.Exchange, cancelled func(now time.Time)) {
	d.answering = x
	x.Settled = func(now time.Time, _ error) {
		cancelled(now)
		d.Decline(now, sipua.Response{Status: sip.StatusRequestTerminated})
	}
}

func (d *Dialog) invitationExpired(now time.Time) { d.answering.Settled(now, nil) }

// Considered returns that INVITE, or nil if there is none.
func (d *Dialog) Considered() *inbound.Exchange { return d.answering }

// Accept answers that INVITE. crossed is called if a CANCEL got in first after
// all, so that the 200 was never sent.
func (d *Dialog) Accept(now time.Time, crossed func(now time.Time)) {
	x := d.answering
	sdp := d.earlySDP // once its PRACK has come, the 200 needs none
	if !d.negotiatedEarly() && sdp == nil {
		sdp = d.respondWithSDP(now, x)
	}
	d.answering, d.replaces, d.earlySDP = nil, nil, nil
	d.expiry.Stop()
	d.acceptRequest(now, x, sdp, crossed)
	if d.moveDue.Pending() { // only now can its re-INVITE go
		d.moveDue.Set(now.Add(moveTimeout))
	}
	d.shared.Run.Loop().Later(func(now time.Time) { // once the call is up, it hears what came while it rang
		if d.Described() {
			d.plane.ReplayEarly(now)
		}
	})
}

// Decline refuses that INVITE. A pre-established session survives that.
func (d *Dialog) Decline(now time.Time, response sipua.Response) {
	d.refuse(response)
	if d.kind == OnDemand {
		d.Close(now, ptt.CauseDeclined, nil)
		return
	}
	d.inviteNext(now)
}

func (d *Dialog) refuse(response sipua.Response) {
	if x := d.answering; x != nil {
		d.answering, x.Settled = nil, nil
		d.expiry.Stop()
		x.Answer(response)
	}
}

// respondWithSDP returns the answer to a request's offer, or our offer for an INVITE that
// has none (RFC 3261 13.2.1), or nil.
func (d *Dialog) respondWithSDP(now time.Time, x *inbound.Exchange) []byte {
	switch {
	case x.Offer != nil:
		return d.answer(now, x.Offer)
	case x.IsInvite():
		if d.unanswered = d.offer(); d.local == nil { // until the answer, the call may use what we offer
			d.terms.Formats = d.unanswered.Audio.Formats
		}
		return d.marshal(d.unanswered)
	}
	return nil
}

// acceptRequest sends the 200 for an INVITE, an UPDATE or a PRACK. sdp and crossed may be nil.
func (d *Dialog) acceptRequest(now time.Time, x *inbound.Exchange, sdp []byte, crossed func(time.Time)) {
	if x.IsInvite() {
		d.state = confirmed
	}
	var headers []sip.Header
	if x.Method != sip.PRACK {
		headers = []sip.Header{d.shared.Sender.Contact(), request.Allow, supportedHeader, recvInfoHeader}
		if d.Confirmed() {
			headers = append(d.timer.grant(now, x), headers...)
		}
	}
	x.Answer(sipua.Response{Status: sip.StatusOK, Headers: headers, ContentType: sipbody.TypeSDP, Body: sdp})
	if !x.IsInvite() {
		return
	}
	d.unacknowledged++
	ourOffer := d.unanswered
	if x.Offer != nil {
		ourOffer = nil
	}
	x.Settled = func(now time.Time, err error) {
		d.unacknowledged--
		switch {
		case d.Closed():
		case errors.Is(err, sipua.ErrTimeout): // RFC 3261 13.3.1.4
			d.Release(now, ptt.CauseNetworkLost, errors.New("the server did not acknowledge our answer"))
		case errors.Is(err, sipua.ErrCancelled) && crossed != nil:
			crossed(now)
		case err != nil && crossed != nil && !errors.Is(err, context.Canceled): // the peer has no such call
			d.Release(now, ptt.CauseNetworkLost, fmt.Errorf("our answer could not be sent: %w", err))
		case err == nil && ourOffer != nil:
			d.takeLateAnswer(now, ourOffer, x.Ack)
		}
		if d.unanswered == ourOffer {
			d.unanswered = nil
		}
		d.inviteNext(now)
	}
}

// Replaces returns the open dialog that accepting the first INVITE would replace,
// or nil.
func (d *Dialog) Replaces() *Dialog {
	if d.replaces == nil || d.replaces.Closed() {
		return nil
	}
	return d.replaces
}

// HasRival reports whether another INVITE that awaits its answer would replace
// the same dialog.
func (d *Dialog) HasRival() bool {
	return slices.ContainsFunc(d.shared.open, func(other *Dialog) bool { return other != d && other.replaces == d.replaces })
}

// TakeMedia comes before Accept. It gives an on-demand call the plane of the
// dialog that it replaces, and ends that one, or else a plane of its own.
func (d *Dialog) TakeMedia(now time.Time) error {
	replaced := d.Replaces()
	switch {
	case d.plane != nil:
		return nil
	case replaced == nil:
		return d.openPlane()
	}
	// The BYE waits for the ACK, so that it cannot overtake our 200.
	s := d.shared
	s.Claims.Add(replaced.sip.CallID())
	d.answering.Afterwards = func() {
		s.Claims.Remove(replaced.sip.CallID())
		s.Sender.Say(replaced.bye())
	}
	d.plane, replaced.plane = replaced.plane, nil
	d.plane.HandOver(d)
	replaced.Close(now, ptt.CauseRemoteHangup, nil)
	return nil
}
