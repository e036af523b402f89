package call

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/prebsession"
	"github.com/mcptt-go/mcptt/ptt"
)

// These carry a session's machine to and from Connect and Disconnect (TS 24.380 9.2.2).

// stragglerWindow is how long after we left a call its Connect may still arrive,
// having been overtaken by the response to our leaving.
const stragglerWindow = 500 * time.Millisecond

func (s *session) receive(now time.Time, message mbcp.Message) (expected bool) {
	if message.Type == mbcp.Connect && s.machine.InUse() {
		s.makeWayFor(now, message)
	}
	effects, expected := s.machine.Receive(now, message)
	s.run(now, effects)
	return expected
}

// makeWayFor ends a call that never came up, or that we are leaving, when a
// Connect shows that the server has gone on to another.
func (s *session) makeWayFor(now time.Time, connect mbcp.Message) {
	switch {
	case s.call.matches(connect):
	case s.call.abandoned():
		s.run(now, s.machine.LeftAt(now))
	case !s.call.connected():
		s.run(now, s.machine.CallFailed())
	}
}

func (s *session) run(now time.Time, effects []prebsession.Effect) {
	for _, effect := range effects {
		if s.Closed() {
			return
		}
		switch effect.Kind {
		case prebsession.Send:
			effect.Message.SSRC = s.ControlSSRC() // each new offer may change it
			s.Plane().SendControl(effect.Message)
		case prebsession.Offered:
			s.offered(now, effect.Message)
		case prebsession.CallStarted:
			s.Run.StatusChanged()
		case prebsession.Connected:
			s.connected(now, effect.Message, effect.NoFloorControl)
		case prebsession.FloorMessage:
			if s.leg == nil || !s.leg.receiveFloor(now, effect.Message) {
				s.Report.Dropped(ptt.DropUnexpected)
			}
		case prebsession.CallEnded:
			s.callEnded(now, effect.Message)
		}
	}
}

func (s *session) acknowledge(now time.Time, code mbcp.ReasonCode) {
	s.run(now, s.machine.Answer(now, code))
}

// offered decides on a Connect that finds the session not in use (9.2.2.3.2).
func (s *session) offered(now time.Time, connect mbcp.Message) {
	caller := partyOf(connect)
	message, _ := mbcp.Get[mbcp.PCKMessage](connect)
	refusal := cmp.Or(checkSessionType(connect), s.checkCaller(caller, ptt.PriorityNormal))
	switch {
	case s.Considered() != nil:
		s.acknowledge(now, mbcp.Busy)
	case s.state == calling && s.call.matches(connect):
		s.acknowledge(now, mbcp.Accepted)
	case now.Before(s.unopened.until):
		s.acknowledge(now, s.unopened.reason)
	case s.isStraggler(now, connect) || isPrivateCallBy(s.profile.User, connect) || caller.target == "":
		s.acknowledge(now, mbcp.NotAccepted)
	case refusal != nil:
		s.acknowledge(now, mbcp.NotAccepted)
		s.reportRefused(caller, refusal)
	case !s.calls.takesConnect(caller):
		s.acknowledge(now, mbcp.Busy)
	case len(message) > 0 && bytes.Equal(message, s.refusedKey):
		s.acknowledge(now, mbcp.AuthenticationFailed)
	default:
		s.takeIncoming(now, connect, message)
	}
}

func (s *session) isStraggler(now time.Time, connect mbcp.Message) bool {
	if now.Sub(s.leftAt) > stragglerWindow || !s.left.matches(connect) {
		return false
	}
	inviter := partyOf(connect).caller
	return s.left.connected() || inviter == "" || inviter == s.left.caller
}

func (s *session) takeIncoming(now time.Time, connect mbcp.Message, message mbcp.PCKMessage) {
	caller := partyOf(connect)
	if err := s.checkProtection(now, caller, message); err != nil {
		identity, _ := mbcp.Get[mbcp.SessionIdentity](connect)
		notice := refusalNotice(caller, err)
		s.noteMissed(&notice, caller.kind, ptt.PriorityNormal, identity.URI)
		s.acknowledge(now, mbcp.NotAccepted)
		s.Report.Notice(notice)
		return
	}
	s.displace(now)
	s.call = sessionCall{party: caller, stage: unconnected}
	if len(message) == 0 {
		s.acknowledge(now, mbcp.Accepted)
		return
	}
	call := s.callsEnded
	s.Keys.Open(caller.caller, message, func(now time.Time, key *core.CallKey, err error) {
		switch {
		case s.callsEnded != call: // it has been disconnected
		case err != nil:
			s.call, s.refusedKey = sessionCall{}, message
			s.acknowledge(now, mbcp.AuthenticationFailed)
			s.reportRefused(caller, err)
			s.keeper.sessionsChanged()
		default:
			s.call.key = key
			s.acknowledge(now, mbcp.Accepted)
		}
	})
}

// displace takes the session from a call of ours whose REFER has crossed the
// Connect of another. The server will refuse the REFER, and ours then goes elsewhere.
func (s *session) displace(now time.Time) {
	if s.leg != nil {
		s.leg.move(anotherConnect, input{now: now})
	}
	s.machine.CallFailed() // it has no effect while the session is not in use
	s.forgetCall()
}

// connected starts the call, which may be ours, one that we answered by
// re-INVITE, or a new one.
func (s *session) connected(now time.Time, message mbcp.Message, noFloorControl bool) {
	identity, _ := mbcp.Get[mbcp.SessionIdentity](message)
	if s.call.identity = identity.URI; s.call.abandoned() {
		s.call.stage = abandonedConnected
		return
	}
	s.call.stage = connected
	l := s.leg
	if waiting := s.calls.waitingFor(s.call.party); l == nil && waiting != nil {
		l, waiting.implicitRequest = waiting, false
		l.attach(&s.bearer)
	} else if l == nil {
		l = s.calls.newIncomingLeg(now, &s.bearer, s.call.party, s.call.key)
	} else if key, _ := mbcp.Get[mbcp.PCKMessage](message); len(key) > 0 && l.key == nil {
		l.fail(now, ptt.CauseSecurityFailure, errors.New("the key came after the call had been answered in clear"))
		return
	}
	l.move(connect, input{now: now, connect: message, noFloorControl: noFloorControl})
}

// callEnded takes a Disconnect, or the zero message if there was none.
func (s *session) callEnded(now time.Time, disconnect mbcp.Message) {
	if s.call.abandoned() && disconnect.Type != mbcp.Disconnect {
		s.left, s.leftAt = s.call, now
	}
	s.forgetCall()
	if l := s.leg; l != nil {
		cause, err := disconnectCause(disconnect, l.is(active))
		l.released(now, cause, err)
	}
	s.keeper.sessionsChanged()
}
