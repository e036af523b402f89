package lab

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// replacedWait is how long a client has to release a session that was replaced.
const replacedWait = 5 * time.Second

// wants reports whether a member of the call's group should be invited. A chat
// call invites nobody unless it has priority (TS 24.379 10.1.2.4.1).
func (c *call) wants(u *user) bool {
	_, excused := c.excused[u]
	return c.started && !excused && u.legIn(c) == nil && len(c.legs) < maxCallMembers &&
		(c.kind != ptt.KindChat || c.priority != ptt.PriorityNormal && !c.inherited)
}

func (s *Server) inviteGroup(now time.Time, c *call) {
	for u := range c.group.members {
		if c.wants(u) {
			s.invite(now, c, u)
		}
	}
}

// bringInLate invites a user to the running calls of their groups (TS 24.379 10.1.1.4.6).
func (s *Server) bringInLate(now time.Time, u *user) {
	u.lateEntry.Stop()
	s.dropFormerDevice(now, u)
	for _, g := range u.groups {
		for _, c := range []*call{g.call, g.broadcast} {
			if c != nil && c.wants(u) {
				s.invite(now, c, u)
			}
		}
		if g.call == nil || u.legIn(g.call) == nil {
			s.tellStanding(u, g, "")
		}
	}
}

// dropFormerDevice ends the legs that a user had under another client ID.
func (s *Server) dropFormerDevice(now time.Time, u *user) {
	for _, l := range slices.Clone(u.legs) {
		if l.clientID != u.clientID {
			s.hangUp(now, l.session)
		}
	}
}

// invite chooses how a call reaches a user (TS 24.379 6.3.2.2.5 and 6.3.2.2.6),
// and reports false if they can take no more.
func (s *Server) invite(now time.Time, c *call, u *user) bool {
	idle := u.idleSession()
	rings := c.commencement == ptt.Manual || c.commencement != ptt.Forced && u.answer == ptt.Manual
	urgent := c.priority != ptt.PriorityNormal || c.commencement == ptt.Forced
	switch {
	case !u.authorised():
		return false
	case idle != nil && !urgent && !rings:
		s.sendConnect(now, s.addLeg(c, idle, connecting), c.keyMessage)
	case idle != nil && !urgent:
		s.ringOnSession(now, s.addLeg(c, idle, invited))
	case !s.hasRoom(u):
		return false
	default:
		l := s.addLeg(c, s.newSession(u, s.dialogWith(u), s.uri(c.name)), invited)
		l.rings, l.session.direct = rings, u.contact != ""
		s.inviteOnDemand(now, l, idle)
	}
	return true
}

// invitation is the mcptt-info that describes a call to one member.
func (l *leg) invitation() *sipbody.Info {
	c := l.call
	info := &sipbody.Info{RequestURI: ptt.Target(l.user.id), CallingUser: c.caller.id}
	info.SetKind(c.kind)
	info.Alias, info.CalledAlias = c.callerAlias, c.calledAlias
	if c.group != nil {
		info.CallingGroup = c.group.id
	}
	return info
}

// reoffer is the session's media once more, as an offer for the call on it.
func (l *leg) reoffer(keyMessage []byte) []byte {
	offer := *l.session.ours
	offer.KeyMgmt = keyMessage
	offer.Control.Floor.ImplicitRequest, offer.Control.Floor.NoFloorControl = false, l.call.floor == nil
	l.session.describe(&offer)
	return l.session.text
}

// ringOnSession asks for a manual answer by re-INVITE.
func (s *Server) ringOnSession(now time.Time, l *leg) {
	session := l.session
	session.settle()
	session.inviting, l.rings = true, true
	body := sipbody.Body{SDP: l.reoffer(l.call.keyMessage), Info: l.invitation()}
	s.sendInvitation(now, l, session, session.request(sip.INVITE), body, func(now time.Time, result outcome) {
		session.inviting = false
		switch {
		case session.ended:
		case result.ok():
			session.answered(now, result.response)
			if usable := s.takeAnswer(session, result.answer); usable && l.state == invited {
				l.timer.Stop()
				s.sendConnect(now, l, nil)
			} else if session.leg == nil || session.leg == l { // the answer crossed our CANCEL, or is of no use
				s.leave(now, l, ending{refusal: status(488)})
				s.sendDisconnect(now, session, l.call, nil)
			}
		case result.status == 491 && l.state == invited: // it crossed a refresh
			s.inviteAgain(now, l)
		default:
			s.refused(now, l, result)
			if result.status == 481 {
				s.hangUp(now, session)
			}
		}
	})
}

// inviteOnDemand sends an INVITE, in place of an idle session if one is given.
func (s *Server) inviteOnDemand(now time.Time, l *leg, replaced *session) {
	c, session := l.call, l.session
	local := s.local(session)
	local.Floor.Priority = new(uint8(99))
	if c.floor == nil && replaced == nil {
		local.ControlPort = 0
	}
	local.Floor.NoFloorControl = c.floor == nil
	offer := sessiondesc.Offer(local)
	offer.Audio.Formats, offer.KeyMgmt, offer.ICELite = c.formats, c.keyMessage, !s.config.NoICE
	offer.Audio.Secure = c.groupKeyed
	session.describe(offer)

	headers := serviceHeaders(resourcePriority(c.priority), l.answerMode())
	if replaced != nil {
		d := replaced.dialog
		replaced.ready = false
		headers = append(headers, sipua.Header("Replaces", d.CallID()+";to-tag="+d.RemoteTag()+";from-tag="+d.LocalTag()))
	}
	body := sipbody.Body{SDP: session.text, Info: l.invitation()}
	l.indicate(body.Info)
	l.knows, session.inviting = c.priority, true
	s.sendInvitation(now, l, replaced, session.request(sip.INVITE, headers...), body, func(now time.Time, result outcome) {
		session.inviting = false
		if replaced != nil {
			s.settleReplaced(now, replaced, result)
		}
		switch {
		case result.ok() && l.state == invited && s.takeAnswer(session, result.answer):
			session.answered(now, result.response)
			l.takeFloorParameters(session.floor)
			s.joined(now, l)
			return
		case result.ok(): // it crossed our CANCEL, or is of no use
			s.leave(now, l, ending{refusal: status(488)})
			s.sendBye(session)
		case result.status == 481 && replaced != nil && l.state == invited:
			s.inviteAgain(now, l)
		default:
			s.refused(now, l, result)
		}
		s.endSession(now, session)
	})
}

func (l *leg) answerMode() sip.Header {
	switch {
	case l.call.commencement == ptt.Forced:
		return sipua.Header("Priv-Answer-Mode", "Auto")
	case l.rings:
		return sipua.Header("Answer-Mode", "Manual")
	}
	return sipua.Header("Answer-Mode", "Auto")
}

func (s *Server) settleReplaced(now time.Time, replaced *session, result outcome) {
	switch {
	case replaced.ended:
	case result.status == 481:
		s.hangUp(now, replaced)
	case result.ok():
		replaced.weRefresh = false
		replaced.timer.Set(now.Add(replacedWait))
	default:
		replaced.ready = true
	}
}

// sendInvitation sends an INVITE that may name a pre-established session.
func (s *Server) sendInvitation(now time.Time, l *leg, named *session, request sipua.Request, body sipbody.Body, done func(time.Time, outcome)) {
	request.Cancel = l.dropped
	request.Provisional = func(response *sip.Response) {
		s.loop.Do(func(time.Time) {
			if response.StatusCode != 180 || l.state != invited || l.user != l.call.callee {
				return
			}
			if caller := l.call.legs[0]; caller.invite != nil && len(caller.replies) == 0 {
				caller.replies <- status(180, contact(caller.session.uri))
			}
		})
	}
	l.timer.Set(now.Add(answerWait))
	send := func() { s.send(l.user, l.session.dialog, request, body, done) }
	if named != nil && named.unconfirmed {
		named.held = send
	} else {
		send()
	}
}

// inviteAgain tries another way to a user whose session could not take the call.
func (s *Server) inviteAgain(now time.Time, l *leg) {
	ready := l.session.ready
	s.drop(now, l)
	l.session.ready = false
	if !s.invite(now, l.call, l.user) {
		s.reviewCall(now, l, busy())
	}
	l.session.ready = ready
}

func (s *Server) refused(now time.Time, l *leg, result outcome) {
	if l.state == gone {
		return
	}
	why := ending{refusal: status(480)}
	switch result.status {
	case 408, 503:
		s.unanswered(now, l)
		return
	case 486:
		why = busy()
	case 488:
		why.refusal = status(488)
	}
	for _, warning := range sipua.Warnings(result.response) {
		switch warning.Code {
		case warnDeclined.Code:
			l.call.excuse(l.user)
			why = ending{refusal: s.warn(480, warnDeclined)}
		case warnNotAuthentic.Code:
			why = ending{mbcp.CauseAuthenticationFailed, s.warn(488, warnNotAuthentic)}
		case sipsec.WarnIntegrity.Code: // which the caller must not take for a verdict on its own key
			why.cause = mbcp.CauseIntegrityCheckFailed
		case sipsec.WarnDecrypt.Code:
			why.cause = mbcp.CauseDecryptionFailed
		}
	}
	s.leave(now, l, why)
}

// unanswered gives up on a client that is silent, or a user who lets it ring.
func (s *Server) unanswered(now time.Time, l *leg) {
	l.user.missedCall = !l.rings
	s.leave(now, l, ending{refusal: status(408)})
}
