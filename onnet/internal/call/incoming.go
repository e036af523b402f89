package call

import (
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/priority"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/services"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxOpening bounds the INVITEs whose keys are being opened.
const maxOpening = 8

// Invited takes an INVITE outside any dialog: an on-demand call, which may
// replace a session (10.1.1.2.1.2, 11.1.1.2.1.2).
func (c *Calls) Invited(now time.Time, x *inbound.Exchange) {
	services.SupplyGroup(x.Parts.Info, c.config.profile, c.config.Report)
	replaces := sipua.Value(x, "Replaces")
	named := c.config.Dialogs.Named(replaces)
	switch {
	case named != nil && !named.Confirmed() && x.HoldFor(named.Inviting()):
	case replaces != "" && (named == nil || !named.Confirmed()):
		x.Reply(sip.StatusCallTransactionDoesNotExists)
	case x.Offer != nil && x.Offer.Resolve(nil) != nil:
		x.Reply(sip.StatusNotAcceptableHere)
	case x.Parts.Info == nil || partyIn(x.Parts.Info).target == "":
		x.Answer(sipua.Response{Status: sip.StatusBadRequest, Reason: "No Caller or Group in mcptt-info"})
	default:
		b := new(bearer)
		b.Dialog = c.config.Dialogs.Admit(x, named, (*user)(b))
		c.consider(now, b, x, c.answersByItself(x))
	}
}

func (c *Calls) answersByItself(x *inbound.Exchange) bool {
	if sipua.HasToken(x, "Priv-Answer-Mode", "Auto") {
		return true
	}
	return c.config.profile.Answer != ptt.Manual &&
		!sipua.HasToken(x, "Answer-Mode", "Manual") && !sipua.HasToken(x, "Priv-Answer-Mode", "Manual")
}

var busy = sipua.Response{Status: sip.StatusBusyHere}

// consider admits the call that an INVITE or a re-INVITE offers, opens its key,
// and then rings or answers.
func (c *Calls) consider(now time.Time, b *bearer, x *inbound.Exchange, automatic bool) {
	caller, ranked := partyIn(x.Parts.Info), priority.In(x.Parts.Info, ptt.PriorityNormal)
	b.Consider(x, b.cancelled)
	if x.Parts.Info.SessionType == "" {
		c.config.Report.Tolerated(ptt.LapseBody)
	}
	if err := c.config.checkCaller(caller, ranked); err != nil {
		b.decline(now, sipua.Response{Status: sip.StatusForbidden})
		c.config.reportRefused(caller, err)
		return
	}
	var message []byte
	if x.Offer != nil {
		message = x.Offer.KeyMgmt
	}
	err := c.config.checkProtection(now, caller, message)
	if err == nil && len(message) == 0 && x.Offer != nil && x.Offer.Audio.Secure && !c.config.takesSRTP(b, caller) {
		err = errSRTPUnasked
	}
	if err == nil {
		err = c.config.checkFloorKey(now, caller)
	}
	proceed := func(now time.Time, key *core.CallKey, err error) {
		switch {
		case b.Considered() != x:
		case err != nil:
			b.decline(now, inbound.KeyRefusal(c.config.Sender.Agent.Address()))
			c.config.reportRefused(caller, err)
		case !c.hasRoomOn(b, caller.kind, ranked):
			b.decline(now, busy)
		default:
			c.newIncomingLeg(now, b, caller, key).offered(now, x, automatic)
		}
	}
	switch {
	case c.crossesOurs(caller, ranked):
		c.groupLeg(caller).noteRival(b)
		b.decline(now, busy)
	case err != nil:
		notice := refusalNotice(caller, err)
		if automatic && b.session == nil { // a session's re-INVITE does not name the call
			c.config.noteMissed(&notice, caller.kind, ranked, b.Target())
		}
		b.decline(now, sipua.Response{Status: sip.StatusNotAcceptableHere})
		c.config.Report.Notice(notice)
	case len(message) == 0:
		proceed(now, nil, nil)
	case !c.hasRoomOn(b, caller.kind, ranked) || !c.mayOpenKey(ranked):
		b.decline(now, busy)
	default:
		c.opening++
		c.config.Keys.Open(caller.caller, message, func(now time.Time, key *core.CallKey, err error) {
			c.opening--
			proceed(now, key, err)
		})
	}
}

func (c *Calls) mayOpenKey(ranked ptt.Priority) bool {
	return c.opening < maxOpening || (ranked == ptt.PriorityEmergency && c.opening < maxOpening+core.EmergencyReserve)
}

// hasRoomOn counts on the room of a call that the bearer's INVITE will replace.
func (c *Calls) hasRoomOn(b *bearer, kind ptt.Kind, ranked ptt.Priority) bool {
	if old := b.replaces(); old != nil && old.leg != nil && old.Considered() == nil && !b.HasRival() {
		return true
	}
	return c.hasRoom(kind, ranked)
}

// crossesOurs reports whether an invitation is to a group call in which we have a
// leg. It must then be refused: were each end to keep a different one of the two,
// the user would be left with neither.
func (c *Calls) crossesOurs(call party, ranked ptt.Priority) bool {
	l := c.groupLeg(call)
	if l == nil {
		return false
	}
	l.crossed = true
	if ranked.Outranks(l.priority.Current()) {
		l.priority.Indicated(ranked)
	}
	return true
}

func (c *Calls) takesConnect(caller party) bool {
	return c.waitingFor(caller) != nil || (!c.crossesOurs(caller, ptt.PriorityNormal) && c.hasRoom(caller.kind, ptt.PriorityNormal))
}

// waitingFor returns our leg that has yet to ask for just what a Connect brings. Its
// REFER could overtake a refusal of the Connect, which would then end the call.
func (c *Calls) waitingFor(call party) *leg {
	if l := c.groupLeg(call); l != nil && l.is(waiting) && l.priority.Current() == ptt.PriorityNormal {
		return l
	}
	return nil
}

func (c *Calls) newIncomingLeg(now time.Time, b *bearer, caller party, key *core.CallKey) *leg {
	l := c.newLeg(now, caller, key, ptt.PriorityNormal)
	l.status.Incoming = true
	l.attach(b)
	return l
}

func (l *leg) offered(now time.Time, x *inbound.Exchange, automatic bool) {
	l.status.NoFloorControl = x.Offer != nil && (!x.Offer.HasControl() || x.Offer.Control.Floor.NoFloorControl)
	l.status.CallerAlias = x.Parts.Info.Alias
	if l.status.Kind == ptt.KindPrivate {
		l.status.CalledAlias = x.Parts.Info.CalledAlias
	}
	l.applyIndicators(x.Parts)
	if automatic {
		_ = l.answer(now) // a failure ends the leg with its cause
		return
	}
	l.bearer.Ring(now)
	l.move(invited, input{now: now})
}

// checkCaller applies the profile to an incoming private call.
func (s *shared) checkCaller(call party, ranked ptt.Priority) error {
	if call.kind != ptt.KindPrivate {
		return nil
	}
	return s.profile.AdmitCaller(call.caller, ranked)
}

// checkProtection applies the policy to an incoming call and its I_MESSAGE, if any.
func (s *shared) checkProtection(now time.Time, call party, message []byte) error {
	kind, protected, policy := call.kind, len(message) > 0, s.profile.Protection
	switch {
	case protected && kind != ptt.KindPrivate:
		return errors.New("a group call came with a key, and only private calls bring their own")
	case protected && (policy == ptt.ProtectionOff || s.Keys == nil):
		return errors.New("the call is protected, and protection is off on this device")
	case !protected && kind == ptt.KindPrivate && policy == ptt.ProtectionRequired:
		return errors.New("the call is in clear, and protection is required on this device")
	}
	return s.checkGroupKey(now, call)
}

// reportRefused tells the user of a call that was refused for its caller, its protection or its type.
func (s *shared) reportRefused(caller party, err error) { s.Report.Notice(refusalNotice(caller, err)) }

func refusalNotice(caller party, err error) core.Notice {
	err = fmt.Errorf("a %s call from %s was refused: %w", caller.kind, request.PeerText(string(caller.target)), err)
	notice := core.Notice{Kind: ptt.NoticeWarning, User: caller.caller, Err: err}
	if errors.Is(err, core.ErrNoGroupKey) {
		notice.Kind, notice.Group = ptt.NoticeNoGroupKey, ptt.GroupID(caller.target)
	}
	return notice
}
