package lab

import (
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/lab/floorserver"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// callPrefix starts the user part of a call's session identity.
const callPrefix = "call-"

const (
	// gatherWait is the most that a new group call's first grant waits for the
	// members who answer automatically, so that they hear the first word.
	gatherWait = 200 * time.Millisecond
	// answerWait is how long an invitation rings.
	answerWait = time.Minute
	// returnWait is how long a group call is kept for a member whose dialog has died.
	returnWait = 3 * time.Second
)

type call struct {
	name     string
	kind     ptt.Kind
	target   ptt.Target
	caller   *user
	priority ptt.Priority
	// callerAlias and calledAlias are the functional aliases of the request that started it.
	callerAlias, calledAlias ptt.AliasID
	// changedBy last changed the priority.
	changedBy *user
	// inherited is set while the priority is one that the group had before the call.
	inherited bool
	// formats are the caller's. Offering the same payload types lets SRTP pass untouched.
	formats []media.Format

	group *group
	// excused have left or declined, and are not invited again.
	excused map[*user]struct{}

	// These belong to a private call.
	callee       *user
	commencement ptt.Commencement
	keyMessage   []byte
	groupKeyed   bool

	legs     []*leg
	byMember map[*floorserver.Member]*leg
	// news is what has been held back behind a grant.
	news []floorserver.Send
	// floor is nil in a call without floor control.
	floor              *floorserver.Server
	floorTimer, gather *core.Alarm
	// companyTimer is nil until somebody has come.
	companyTimer *core.Alarm
	// vigil runs while a call with too few members waits for one to return.
	vigil               *core.Alarm
	started, hadCompany bool
}

type legState uint8

const (
	calling    legState = iota // asked for the call, and has no verdict yet
	invited                    // has our INVITE or re-INVITE
	connecting                 // has our Connect or our 200, and owes its acknowledgement
	connected
	gone
)

// leg is one user's part in a call.
type leg struct {
	call    *call
	user    *user
	session *session
	state   legState
	member  floorserver.Member
	// clientID is that of the device that had the leg, and wasIn is set once it was connected.
	clientID string
	wasIn    bool
	// talk is an implicit floor request; late means that the call was already running.
	talk, late, rings bool
	// knows is the priority that the client last asked for or was told.
	knows ptt.Priority
	// owedVerdict follows a priority REFER, whose 2xx grants nothing.
	owedVerdict bool
	// dropped is closed with the leg, which cancels an INVITE of ours.
	dropped chan struct{}
	timer   *core.Alarm
	// reportTimer runs while the user talks, and highest is their latest sequence number.
	reportTimer *core.Alarm
	highest     uint32
	// attendee is set while the member subscribes to who is in the call.
	attendee *attendee
	// invite is an on-demand caller's request until it has its final reply.
	invite  *request
	replies chan reply
}

// ending is why a call ends, in the forms that its members can be told.
type ending struct {
	// cause is a mbcp.ReasonCause, or nil for none.
	cause mbcp.Field
	// refusal answers an on-demand caller who is still waiting.
	refusal reply
}

func (g *group) slot(kind ptt.Kind) **call {
	if kind == ptt.KindBroadcast {
		return &g.broadcast
	}
	return &g.call
}

func (s *Server) newCall(caller *user, o order) *call {
	c := &call{
		name: callPrefix + sipua.NewToken(), kind: o.info.Kind(), target: o.target, caller: caller,
		priority: ptt.PriorityNormal, byMember: map[*floorserver.Member]*leg{}, excused: map[*user]struct{}{},
		callerAlias: caller.ifHeld(o.info.Alias), groupKeyed: s.protectsVoice(o),
	}
	if !o.noFloorControl {
		c.floor = floorserver.New(floorserver.Config{
			Broadcast: c.kind == ptt.KindBroadcast, TalkLimit: s.config.TalkLimit, HangTime: s.config.HangTime,
		})
	}
	c.floorTimer = s.loop.NewAlarm(func(now time.Time) {
		if s.arbitrate(now, c, c.floor.Expire(now)); c.floor.Inactive() {
			s.endCall(now, c, ending{cause: mbcp.CauseInactivity})
		}
	})
	c.gather = s.loop.NewAlarm(func(now time.Time) { s.arbitrate(now, c, c.floor.Open(now)) })
	c.vigil = s.loop.NewAlarm(func(now time.Time) {
		if c.tooFew() {
			s.endCall(now, c, ending{cause: mbcp.CauseTooFewParticipants})
		}
	})
	return c
}

func (c *call) excuse(u *user) {
	if len(c.excused) < maxCallMembers {
		c.excused[u] = struct{}{}
	}
}

func (u *user) legIn(c *call) *leg {
	for _, l := range u.legs {
		if l.call == c {
			return l
		}
	}
	return nil
}

func (s *Server) addLeg(c *call, session *session, state legState) *leg {
	u := session.user
	l := &leg{
		call: c, user: u, session: session, state: state, clientID: u.clientID, knows: ptt.PriorityNormal, dropped: make(chan struct{}),
		member: floorserver.Member{User: u.id, SSRC: s.ssrcFor(u), ReceiveOnly: c.kind == ptt.KindBroadcast && u != c.caller},
	}
	if c.changedBy != nil && c.changedBy.id == u.id {
		l.member.Urgency = c.priority // the emergency is the user's, and outlasts their leg
	}
	l.timer = s.loop.NewAlarm(func(now time.Time) {
		if l.state == invited {
			s.unanswered(now, l)
		} else {
			s.announcePriority(l)
		}
	})
	l.reportTimer = s.loop.NewAlarm(func(now time.Time) { s.reportTo(now, l) })
	l.takeFloorParameters(session.floor)
	session.leg, u.legs, c.legs, c.byMember[&l.member] = l, append(u.legs, l), append(c.legs, l), l
	if c.floor != nil {
		c.floor.Expect(&l.member)
	}
	return l
}

func (l *leg) takeFloorParameters(floor sessiondesc.Floor) {
	l.member.Queueing, l.member.MaxPriority = floor.Queueing, 0
	if floor.Priority != nil {
		l.member.MaxPriority = *floor.Priority
	}
}

// enter puts a user who asked for it into a call. Their request replaces any
// invitation that it crossed, and any leg that they have lost track of.
func (s *Server) enter(now time.Time, c *call, session *session, o order, floor sessiondesc.Floor) *leg {
	u, running := session.user, s.calls[c.name] != nil
	if old := u.legIn(c); old != nil && old.session == session {
		s.drop(now, old)
	} else if old != nil {
		s.release(now, old, ending{})
	}
	if !running {
		s.calls[c.name], c.formats = c, session.formats
		if c.kind != ptt.KindPrivate {
			c.group = s.group(ptt.GroupID(c.target))
			*c.group.slot(c.kind) = c
			c.inherit()
		}
		s.log(slog.LevelInfo, "call started", "kind", c.kind, "target", c.target, "caller", u.id)
	}
	l := s.addLeg(c, session, calling)
	l.talk, l.late, l.member.Alias = o.talk, running, u.ifHeld(o.info.Alias)
	l.takeFloorParameters(floor)
	delete(c.excused, u)
	if c.group != nil {
		s.affiliateImplicitly(now, u, c.group)
	}
	if priorityOf(o.info) != ptt.PriorityNormal {
		s.change(now, l, o.info, o.location)
	}
	return l
}

// proceed carries a caller's request out, once a REFER has had its 2xx.
func (s *Server) proceed(now time.Time, l *leg) {
	c := l.call
	if l.state != calling {
		return
	}
	if c.kind == ptt.KindPrivate {
		if !s.invite(now, c, c.callee) {
			s.endCall(now, c, busy())
		}
		return
	}
	s.connect(now, l)
	if !c.started {
		c.started = true
		c.gather.Set(now.Add(gatherWait))
		s.inviteGroup(now, c)
	}
}

func busy() ending { return ending{mbcp.CauseBusy, status(486)} }

// connect tells a client that its call is up.
func (s *Server) connect(now time.Time, l *leg) {
	if l.session.preEstablished {
		s.sendConnect(now, l, nil)
		return
	}
	answer := l.session.accepted(l.invite, true)
	if l.late {
		answer.Headers = append(answer.Headers, warnJoined.Header(s.Addr().String()))
	}
	answer.then = func(now time.Time) { s.joined(now, l) }
	l.state, l.invite = connecting, nil
	l.replies <- answer
}

// joined runs when a client has confirmed that it is in the call.
func (s *Server) joined(now time.Time, l *leg) {
	c := l.call
	if l.state == gone {
		return
	}
	l.state, l.wasIn = connected, true
	s.companyChanged(now, c)
	l.timer.Stop()
	c.hadCompany = c.hadCompany || l.user != c.caller
	if c.floor != nil {
		s.arbitrate(now, c, c.floor.Join(now, &l.member, l.talk))
	}
	if caller := c.legs[0]; l.user == c.callee && caller.state == calling {
		s.connect(now, caller)
	}
	s.openFloor(now, c)
	s.announcePriority(l)
}

// openFloor starts arbitration once nobody is about to join.
func (s *Server) openFloor(now time.Time, c *call) {
	if c.floor == nil || c.floor.State() != floorserver.Starting {
		return
	}
	if !slices.ContainsFunc(c.legs, func(l *leg) bool { return l.state != connected && (l.state != invited || !l.rings) }) {
		c.gather.Stop()
		s.arbitrate(now, c, c.floor.Open(now))
	}
}

// drop takes a leg out of its call, and tells nobody.
func (s *Server) drop(now time.Time, l *leg) {
	c := l.call
	l.state = gone
	close(l.dropped)
	l.reportTimer.Stop()
	l.timer.Stop()
	l.session.settle()
	l.session.leg, l.user.legs, c.legs = nil, without(l.user.legs, l), without(c.legs, l)
	delete(c.byMember, &l.member)
	s.dismiss(now, l)
	s.tellLeaver(l)
	if c.floor != nil {
		s.arbitrate(now, c, c.floor.Leave(now, &l.member))
	}
}

// release drops a leg and tells its client.
func (s *Server) release(now time.Time, l *leg, why ending) {
	was := l.state
	s.drop(now, l)
	switch {
	case l.invite != nil:
		s.refuseCaller(l, why.refusal)
		s.endSession(now, l.session)
	case was == invited: // the INVITE is being cancelled, and its outcome tidies up
	case l.session.preEstablished:
		s.sendDisconnect(now, l.session, l.call, why.cause)
	default:
		s.hangUp(now, l.session)
	}
}

func (s *Server) refuseCaller(l *leg, refusal reply) {
	if refusal.Status == 0 {
		refusal = status(480)
	}
	l.invite = nil
	l.replies <- refusal
}

// leave drops a leg whose client has left, refused or vanished.
func (s *Server) leave(now time.Time, l *leg, why ending) {
	if l.state == gone {
		return
	}
	if s.drop(now, l); l.invite != nil {
		s.refuseCaller(l, reply{})
	}
	s.reviewCall(now, l, why)
}

// reviewCall ends the call that a leg has gone from, if that leaves no point in it.
func (s *Server) reviewCall(now time.Time, l *leg, why ending) {
	c := l.call
	_, left := c.excused[l.user]
	switch {
	case c.kind == ptt.KindPrivate:
		s.endCall(now, c, why)
	case c.kind == ptt.KindBroadcast && l.user == c.caller:
		s.endCall(now, c, ending{})
	case !c.tooFew():
		s.openFloor(now, c)
	case len(c.legs) > 0 && !left && l.user.authorised() && (l.wasIn || c.vigil.Pending()):
		c.vigil.Set(now.Add(returnWait))
	default:
		s.endCall(now, c, ending{cause: mbcp.CauseTooFewParticipants})
	}
}

func (c *call) tooFew() bool {
	anyoneIn := slices.ContainsFunc(c.legs, func(l *leg) bool { return l.state != invited })
	return !anyoneIn || c.kind == ptt.KindGroup && len(c.legs) == 1 && !c.awaitsCompany()
}

// awaitsCompany reports whether a call's one member is its caller, and nobody
// has come yet.
func (c *call) awaitsCompany() bool { return !c.hadCompany && c.legs[0].user == c.caller }

func (s *Server) endCall(now time.Time, c *call, why ending) {
	c.floor = nil // so that members are not handed the floor on their way out
	c.floorTimer.Stop()
	c.gather.Stop()
	c.vigil.Stop()
	for _, l := range slices.Clone(c.legs) {
		s.release(now, l, why)
	}
	delete(s.calls, c.name)
	if c.group != nil {
		*c.group.slot(c.kind) = nil
		s.tidy(c.group)
	}
	s.log(slog.LevelInfo, "call ended", "kind", c.kind, "target", c.target)
}
