package lab

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// glareWait is the most that a re-INVITE waits after a 491 (RFC 3261 14.1).
const glareWait = 2 * time.Second

// priorityOf returns the priority that mcptt-info asks for.
func priorityOf(info *sipbody.Info) ptt.Priority {
	switch {
	case info.Emergency == sipbody.True:
		return ptt.PriorityEmergency
	case info.ImminentPeril == sipbody.True:
		return ptt.PriorityImminentPeril
	}
	return ptt.PriorityNormal
}

// badCombination is TS 24.379 6.3.3.1.17.
func badCombination(kind ptt.Kind, info *sipbody.Info) bool {
	peril := info.ImminentPeril == sipbody.True
	return peril && (info.Emergency == sipbody.True || kind == ptt.KindPrivate) ||
		info.Alert == sipbody.True && info.Emergency != sipbody.True
}

func (s *Server) checkChange(l *leg, info *sipbody.Info) (refusal reply, ok bool) {
	switch c := l.call; {
	case !l.user.authorised():
		return s.warn(404, warnUnknownUser), false
	case badCombination(c.kind, info):
		return s.warn(403, warnBadCombination), false
	case info.ImminentPeril == sipbody.True && c.priority == ptt.PriorityEmergency:
		return status(403).saying(sipbody.Info{Emergency: sipbody.True, ImminentPeril: sipbody.False}), false
	}
	return s.checkIndicators(l.user, l.call.kind, l.call.target, info)
}

// saying gives a refusal the indicators that hold instead.
func (r reply) saying(info sipbody.Info) reply {
	r.ContentType, r.Body = sipbody.Body{Info: &info}.Marshal()
	return r
}

// change applies the indicators of a member's request. Any member may raise or
// cancel a priority.
func (s *Server) change(now time.Time, l *leg, info *sipbody.Info, location *sipbody.Location) {
	c := l.call
	switch asked := priorityOf(info); {
	case asked != ptt.PriorityNormal:
		l.knows, l.member.Urgency = asked, asked
		if asked.Outranks(c.priority) || asked == c.priority && c.inherited {
			s.setPriority(now, c, l.user, asked)
		}
	case info.Emergency == sipbody.False && c.priority == ptt.PriorityEmergency,
		info.ImminentPeril == sipbody.False && c.priority == ptt.PriorityImminentPeril:
		l.knows = ptt.PriorityNormal
		s.setPriority(now, c, l.user, ptt.PriorityNormal)
	}
	// With an upgrade, alert-ind false only means that no alert goes with it.
	if c.group != nil && (info.Alert == sipbody.True || info.Alert == sipbody.False && info.Emergency == sipbody.False) {
		s.spreadAlert(l.user, c.group, info, location)
	}
}

func (s *Server) setPriority(now time.Time, c *call, by *user, priority ptt.Priority) {
	c.priority, c.changedBy, c.inherited = priority, by, false
	if c.group != nil && c.kind != ptt.KindBroadcast {
		s.stand(c.group, by, priority)
	}
	if c.floor != nil {
		c.floor.Priority = priority
	}
	s.log(slog.LevelInfo, "priority changed", "target", c.target, "priority", priority, "by", by.id)
	for _, l := range c.legs {
		if l.member.Urgency.Outranks(priority) {
			l.member.Urgency = priority
		}
		s.announcePriority(l)
	}
	if c.group != nil && priority != ptt.PriorityNormal {
		clear(c.excused)
		s.inviteGroup(now, c)
	}
}

// indicate sets the indicators that take a client from what it knows to what is so.
func (l *leg) indicate(info *sipbody.Info) {
	priority := l.call.priority
	flag := func(p ptt.Priority) sipbody.Flag {
		if priority == p || l.knows == p {
			return sipbody.FlagOf(priority == p)
		}
		return sipbody.Absent
	}
	info.Emergency, info.ImminentPeril = flag(ptt.PriorityEmergency), flag(ptt.PriorityImminentPeril)
}

// announcePriority sends a re-INVITE to a member who is behind the call's priority.
func (s *Server) announcePriority(l *leg) {
	c, session := l.call, l.session
	if l.state != connected || session.inviting || l.knows == c.priority && !l.owedVerdict {
		return
	}
	priority := c.priority
	body := sipbody.Body{SDP: l.reoffer(nil), Info: l.invitation()}
	if body.Info.CallingUser = c.changedBy.id; c.changedBy != c.caller {
		body.Info.Alias = ""
	}
	l.indicate(body.Info)
	request := session.request(sip.INVITE, resourcePriority(priority))
	request.Cancel, session.inviting = l.dropped, true
	s.send(l.user, session.dialog, request, body, func(now time.Time, result outcome) {
		session.inviting = false
		switch {
		case session.ended:
			return
		case result.dialogLost() && l.state != gone:
			l.user.missedCall = true
			s.hangUp(now, session)
			return
		case result.status == 491 && l.state != gone:
			l.timer.Set(now.Add(rand.N(glareWait)))
			return
		case result.ok():
			session.answered(now, result.response)
			s.takeAnswer(session, result.answer)
		}
		l.knows, l.owedVerdict = priority, false
		if session.leg != nil { // perhaps another call's by now
			s.announcePriority(session.leg)
		}
	})
}

// resourcePriority uses the namespace of RFC 8101.
func resourcePriority(priority ptt.Priority) sip.Header {
	value := "mcpttp.0"
	switch priority {
	case ptt.PriorityEmergency:
		value = "mcpttp.15"
	case ptt.PriorityImminentPeril:
		value = "mcpttp.10"
	}
	return sipua.Header("Resource-Priority", value)
}
