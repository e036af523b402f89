package call

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// setup is what a call of ours keeps until it is up.
type setup struct {
	commencement           ptt.Commencement
	deadline, waitingUntil time.Time
	placements             int
	// crossed is set once we have refused an invitation to the same call.
	crossed bool
	// rejoins is the session identity that a Rejoin asks for, and rival that of an invitation
	// which it has crossed.
	rejoins, rival string
	// holderKey is set while the target is a functional alias.
	holderKey core.HolderKey
	// toldRinging is set once the user has heard that the callee's device rings.
	toldRinging bool
}

// Place starts a call by REFER on a free session, or else by INVITE. For a group
// whose call we are in or invited to, it returns that leg.
func (c *Calls) Place(now time.Time, wish core.CallRequest) (core.Leg, error) {
	account, profile := c.config.Account, c.config.profile
	if err := sipua.CheckID(string(wish.Target)); err != nil {
		return nil, fmt.Errorf("%w: target: %w", ptt.ErrInvalid, err)
	}
	if !account.Authorised() && !account.OnItsWay() {
		return nil, account.Unavailable()
	}
	wish.Priority = cmp.Or(wish.Priority, ptt.PriorityNormal)
	if wish.Kind != ptt.KindPrivate {
		wish.NoFloorControl = false
		if c.config.Alerts.Stands(ptt.GroupID(wish.Target)) && profile.Permissions.Allows(ptt.AllowEmergencyGroupCall) {
			wish.Priority = ptt.PriorityEmergency // the user is in the emergency state (6.2.8.1.1)
		}
	}
	with := party{wish.Kind, wish.Target, profile.User}
	if l := c.groupLeg(with); l != nil {
		return l, l.join(now, wish)
	}
	if err := c.config.checkFloorKey(now, with); err != nil {
		return nil, err
	}
	if err := c.config.checkGroupKey(now, with); err != nil {
		return nil, err
	}
	if !c.hasRoom(wish.Kind, wish.Priority) {
		return nil, fmt.Errorf("%w: no room for another %s call on the network; end one first", ptt.ErrLimit, wish.Kind)
	}
	l := c.newLeg(now, with, wish.Key, wish.Priority)
	l.status.NoFloorControl, l.commencement, l.deadline = wish.NoFloorControl, wish.Commencement, now.Add(setupTimeout)
	l.aim(wish)
	if wish.Kind == ptt.KindPrivate && wish.Commencement != ptt.Forced {
		l.deadline = l.deadline.Add(ringTimeout)
	}
	if wish.Talk {
		_ = l.Press(now) // cannot fail before the call is up
	}
	l.move(placed, input{now: now})
	return l, nil
}

// join makes a leg that we have already do what a request for its call asks.
func (l *leg) join(now time.Time, wish core.CallRequest) error {
	if l.is(ringing) {
		if err := l.answer(now); err != nil {
			return err
		}
	}
	if wish.Priority.Outranks(l.priority.Current()) {
		l.wantPriority(now, wish.Priority)
	}
	if wish.Talk {
		_ = l.Press(now) // a user who may only listen is in the call all the same
	}
	return nil
}

func (c *Calls) placeWaiting(now time.Time) {
	for _, l := range slices.Clone(c.legs) {
		// An emergency affiliates by itself.
		needsGroup := l.status.Kind != ptt.KindPrivate && l.priority.Current() == ptt.PriorityNormal
		if account := c.config.Account; !l.is(waiting) || !account.Authorised() || (needsGroup && account.Affiliating()) {
			continue
		}
		if err := l.checkFloorKey(now, l.party()); err != nil {
			l.released(now, ptt.CauseSecurityFailure, err)
			continue
		}
		avoided := c.config.referrals.avoided(now) || l.onDemand || c.config.ProtectsXML && l.rejoins != ""
		if s := c.Sessions.free(); s != nil && !avoided {
			l.move(sessionFree, input{now: now, session: s})
		} else if avoided || !now.Before(l.waitingUntil) || !c.Sessions.freeSoon() {
			l.move(noSession, input{now: now})
		}
	}
}

func (l *leg) beginPlacement() {
	l.placements++
	l.rejoins, l.rival = cmp.Or(l.rival, l.rejoins), ""
	l.alarm.Set(l.deadline)
	l.implicitRequest = !l.status.NoFloorControl && l.participant.Pressed()
	l.priority.SetupSent()
}

// placeOnDemand sets a call up in a dialog of its own (10.1.1.2.1.1, 11.1.1.2.1.1).
func (l *leg) placeOnDemand(now time.Time) (err error) {
	b := new(bearer)
	if b.Dialog, err = l.Dialogs.Originate(cmp.Or(l.rejoins, l.PSI), dialog.OnDemand, (*user)(b)); err != nil {
		return err
	}
	l.attach(b)
	body, headers := l.callBody(), slices.Concat(request.ServiceHeaders, l.priorityHeaders())
	if l.status.Kind == ptt.KindPrivate {
		body.List = &sipbody.List{Entries: []sipbody.Entry{{Target: l.status.Target}}}
		for _, header := range l.answerMode() {
			headers = append(headers, sipua.Header(header.Name, header.Value))
		}
	} else {
		body.Info.RequestURI = l.status.Target
	}
	b.Invite(now, &dialog.Invitation{
		Headers: headers, Body: body, Adjust: l.adjustOwnOffer, Provisional: l.progressed, Done: l.inviteAnswered,
	})
	return nil
}

func (l *leg) progressed(now time.Time, response *sip.Response) {
	l.move(provisional, input{now: now})
	if l.is(awaitingAnswer) && response.StatusCode == sip.StatusRinging && !l.toldRinging {
		l.toldRinging = true
		l.Report.Notice(core.Notice{Kind: ptt.NoticeRemoteRinging, Leg: l})
	}
}

func (l *leg) inviteAnswered(now time.Time, result request.Result) {
	switch b := l.bearer; {
	case !b.Confirmed():
		l.detach()
		b.Close(now, ptt.CauseFailed, nil)
		l.requestFailed(now, result)
	case result.Err != nil:
		b.Release(now, ptt.CauseMediaFailure, result.Err)
	default:
		l.move(inviteAccepted, input{now: now, result: result})
	}
}

// requestFailed takes the failure of a REFER or an INVITE, once the leg is detached.
func (l *leg) requestFailed(now time.Time, result request.Result) {
	if !l.metRestart(result) { // which is being looked into
		l.Account.Doubt(now, result)
	}
	l.move(requestFailed, input{now: now, result: result, cause: result.Cause(), err: l.explain(result)})
}

// callBody describes the call that we ask for, apart from its target and its SDP.
func (l *leg) callBody() sipbody.Body {
	body := l.priorityBody(ptt.PriorityNormal, l.priority.Current())
	l.presentAliases(body.Info)
	if l.implicitRequest && body.Location == nil {
		if position, known := l.talkLocation(); known {
			body.Location = &sipbody.Location{Position: &position}
		}
	}
	return body
}

// answerMode returns the header of RFC 5373 that asks for the commencement mode.
func (l *leg) answerMode() []sipbody.Header {
	switch l.commencement {
	case ptt.Automatic:
		return []sipbody.Header{{Name: "Answer-Mode", Value: "Auto"}}
	case ptt.Manual:
		return []sipbody.Header{{Name: "Answer-Mode", Value: "Manual"}}
	case ptt.Forced:
		return []sipbody.Header{{Name: "Priv-Answer-Mode", Value: "Auto"}}
	default:
		return nil
	}
}

// adjustOffer makes a session's media say what the call asks for.
func (l *leg) adjustOffer(offer *sessiondesc.Description) {
	if codecs := l.groupCodecs(); codecs != nil {
		offer.Audio.Formats = sessiondesc.Sorted(offer.Audio.Formats, codecs)
	}
	floor := &offer.Control.Floor
	floor.ImplicitRequest = l.implicitRequest
	if l.status.NoFloorControl {
		*floor = sessiondesc.Floor{NoFloorControl: true, FloorSSRC: floor.FloorSSRC}
	}
	if l.key != nil {
		offer.KeyMgmt = l.key.Message
	}
}

// adjustOwnOffer does so for media that are the call's alone.
func (l *leg) adjustOwnOffer(offer *sessiondesc.Description) {
	l.adjustOffer(offer)
	offer.Control.Floor.Granted, offer.Audio.Secure = l.implicitRequest, l.status.Protected
	if l.status.NoFloorControl {
		offer.Control = sessiondesc.Control{}
	}
}
