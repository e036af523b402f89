package lab

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/lab/floorserver"
	"github.com/mcptt-go/mcptt/ptt"
)

// T55 and T56, and C55 and C56 (TS 24.380 clause 11). The timers are shorter than
// the standard's default, so that one lost packet does not cost a call two seconds.
const (
	callControlRepeat = 500 * time.Millisecond
	callControlSends  = 8
)

// headStart is how long the rest of a call waits to hear of a grant, unless voice
// comes sooner. Sent at once, their messages would keep a talker on the same
// machine from reading the grant.
const headStart = 500 * time.Microsecond

// callControl is the participating function's side of TS 24.380 9.3.2.
type callControl struct {
	// unacknowledged is a Connect or a Disconnect, or nil.
	unacknowledged *mbcp.Message
	sends          int
	retry          *core.Alarm
}

// settle stops waiting for an Acknowledge.
func (cc *callControl) settle() {
	cc.unacknowledged = nil
	cc.retry.Stop()
}

func (s *Server) identityOf(c *call) mbcp.SessionIdentity {
	identity := mbcp.SessionIdentity{Type: mbcp.SessionPrearranged, URI: s.uri(c.name)}
	switch c.kind {
	case ptt.KindPrivate:
		identity.Type = mbcp.SessionPrivate
	case ptt.KindChat:
		identity.Type = mbcp.SessionChat
	}
	return identity
}

func (s *Server) sendConnect(now time.Time, l *leg, keyMessage []byte) {
	c, session := l.call, l.session
	used := mbcp.MediaStreams{Audio: uint8(session.ours.Audio.Line)}
	if c.floor != nil {
		used.Control = uint8(session.ours.Control.Line)
	}
	fields := []mbcp.Field{s.identityOf(c), used}
	if c.group != nil {
		fields = append(fields, mbcp.GroupIdentity(c.group.id))
	}
	switch {
	case l.state != calling:
		fields = append(fields, mbcp.InvitingUser(c.caller.id))
	case c.callee != nil:
		fields = append(fields, mbcp.InvitedUser(c.callee.id))
	case l.late:
		fields = append(fields, mbcp.WarningText(fmt.Sprint(warnJoined.Code, " ", warnJoined.Text)))
	}
	if keyMessage != nil {
		fields = append(fields, mbcp.PCKMessage(keyMessage))
	}
	l.state = connecting
	s.sendCallControl(now, session, mbcp.Connect, fields)
}

func (s *Server) sendDisconnect(now time.Time, session *session, c *call, cause mbcp.Field) {
	fields := []mbcp.Field{s.identityOf(c)}
	if cause != nil {
		fields = append(fields, cause)
	}
	s.sendCallControl(now, session, mbcp.Disconnect, fields)
}

func (s *Server) sendCallControl(now time.Time, session *session, kind mbcp.Type, fields []mbcp.Field) {
	if !session.ended && !s.closed {
		session.unacknowledged, session.sends = &mbcp.Message{Type: kind, AckRequired: true, Fields: fields}, 0
		s.repeatCallControl(now, session)
	}
}

func (s *Server) repeatCallControl(now time.Time, session *session) {
	switch l := session.leg; {
	case session.sends < callControlSends:
		session.sends++
		s.sendControl(session, *session.unacknowledged)
		session.retry.Set(now.Add(callControlRepeat))
	case l != nil:
		// Only the Acknowledge may have been lost, leaving the client in the call.
		s.unanswered(now, l)
		s.sendDisconnect(now, session, l.call, nil)
	}
}

// resumeDisconnect tells a client that was out of reach that its call is over.
func (s *Server) resumeDisconnect(now time.Time, session *session) {
	if session.leg == nil && session.unacknowledged != nil && !session.retry.Pending() {
		session.sends = 0
		s.repeatCallControl(now, session)
	}
}

func (s *Server) receiveControl(now time.Time, session *session, message mbcp.Message) {
	l := session.leg
	switch {
	case message.Type == mbcp.Acknowledge:
		code, _ := mbcp.Get[mbcp.ReasonCode](message)
		s.acknowledged(now, session, code)
	case l == nil:
		s.resumeDisconnect(now, session)
	case l.call.floor != nil && !message.Type.IsCallControl():
		l.noteTalkerAlias(message)
		if l.state == connecting && session.preEstablished && message.Type == mbcp.FloorRequest {
			s.acknowledged(now, session, mbcp.Accepted) // its Acknowledge was lost
		}
		if l.state == connected {
			s.arbitrate(now, l.call, l.call.floor.Receive(now, &l.member, message))
		} else if message.Type == mbcp.FloorRequest || message.Type == mbcp.FloorRelease {
			l.talk = message.Type == mbcp.FloorRequest // it overtook the SIP that confirms the leg
		}
	}
}

func (s *Server) acknowledged(now time.Time, session *session, code mbcp.ReasonCode) {
	awaited, l := session.unacknowledged, session.leg
	session.settle()
	// An Acknowledge does not say what it answers. That of the last call's Disconnect
	// may have been taken for this one's, so a refusal counts even when it comes late.
	if l == nil || l.state == calling || l.state == invited || awaited == nil && code == mbcp.Accepted {
		return
	}
	why := ending{refusal: status(480)}
	switch code {
	case mbcp.Accepted:
		s.joined(now, l)
		return
	case mbcp.Busy:
		why = busy()
	case mbcp.AuthenticationFailed:
		why = ending{mbcp.CauseAuthenticationFailed, s.warn(488, warnNotAuthentic)}
	case mbcp.IntegrityCheckFailed:
		why.cause = mbcp.CauseIntegrityCheckFailed
	case mbcp.DecryptionFailed:
		why.cause = mbcp.CauseDecryptionFailed
	}
	s.leave(now, l, why)
	s.sendDisconnect(now, session, l.call, why.cause)
}

// requestFloor makes the implicit request that goes with an upgrade.
func (s *Server) requestFloor(now time.Time, l *leg) {
	if c := l.call; l.state == connected && c.floor != nil {
		s.arbitrate(now, c, c.floor.Request(now, &l.member))
	}
}

// arbitrate carries out what a call's floor server has decided.
func (s *Server) arbitrate(now time.Time, c *call, sends []floorserver.Send) {
	if l := c.byMember[c.floor.Talker()]; l != nil && !l.reportTimer.Pending() {
		l.reportTimer.Set(now.Add(reportInterval))
	}
	s.tell(c, c.news)
	c.news = c.news[:0]
	if len(sends) > 1 && sends[0].Message.Type == mbcp.FloorGranted {
		s.tell(c, sends[:1])
		c.news = append(c.news, sends[1:]...)
		c.floorTimer.Set(now.Add(headStart))
		return
	}
	s.tell(c, sends)
	c.floorTimer.Set(c.floor.Deadline())
}

func (s *Server) tell(c *call, sends []floorserver.Send) {
	for _, send := range sends {
		if l := c.byMember[send.To]; l != nil {
			s.sendControl(l.session, send.Message)
		}
	}
}

func (s *Server) sendControl(session *session, message mbcp.Message) {
	message.SSRC = uint32(s.ssrc)
	if wanted := session.floor.FloorSSRC; wanted != nil {
		message.SSRC = uint32(*wanted)
	}
	var err error
	if s.packet, err = message.AppendBinary(s.packet[:0]); err == nil {
		s.sendRTCP(session, control, s.packet)
	}
}
