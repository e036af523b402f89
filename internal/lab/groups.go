package lab

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

var (
	warnNotAffiliated = sipua.Warning{Code: 120, Text: "user is not affiliated to this group"}
	warnNoSelecting   = sipua.Warning{Code: 155, Text: "user not authorised to change that user's selected group"}
)

// standing is a group's emergency or imminent peril, which outlives its call.
type standing struct {
	// priority is empty if there is none.
	priority ptt.Priority
	by       *user
}

// indicators say what the group has, and that it no longer has what it had.
func (g *group) indicators(had ptt.Priority) sipbody.Info {
	flag := func(p ptt.Priority) sipbody.Flag {
		if g.standing.priority == p || had == p {
			return sipbody.FlagOf(g.standing.priority == p)
		}
		return sipbody.Absent
	}
	return sipbody.Info{Emergency: flag(ptt.PriorityEmergency), ImminentPeril: flag(ptt.PriorityImminentPeril)}
}

// inherit starts a group's new call at the priority that stands.
func (c *call) inherit() {
	if standing := c.group.standing; standing.priority != "" && c.kind != ptt.KindBroadcast {
		c.priority, c.changedBy, c.inherited, c.floor.Priority = standing.priority, standing.by, true, standing.priority
	}
}

// stand changes a group's state. Its end goes by MESSAGE to the members whom no call tells,
// and its start to those who have older news on the way.
func (s *Server) stand(g *group, by *user, priority ptt.Priority) {
	had := g.standing.priority
	if g.standing = (standing{priority, by}); priority == ptt.PriorityNormal {
		g.standing.priority = ""
	}
	for u := range g.members {
		var l *leg
		if g.call != nil {
			l = u.legIn(g.call)
		}
		if u != by && (priority == ptt.PriorityNormal && (l == nil || l.state != connected) || len(u.outbox) > 0) {
			s.tellStanding(u, g, had)
		}
	}
}

func (s *Server) tellStanding(u *user, g *group, had ptt.Priority) {
	info := g.indicators(had)
	if _, member := g.members[u]; member && info.Emergency+info.ImminentPeril != sipbody.Absent {
		info.RequestURI, info.CallingUser, info.CallingGroup = ptt.Target(u.id), g.standing.by.id, g.id
		s.sendMessage(u, sipbody.Body{Info: &info})
	}
}

// tellLeaver makes up for the re-INVITE that a member has left too soon for.
func (s *Server) tellLeaver(l *leg) {
	if c := l.call; l.wasIn && c.group != nil && c.group.call == c && l.knows != c.priority && c.group.standing.by != nil {
		s.tellStanding(l.user, c.group, l.knows)
	}
}

// endStanding ends a group's emergency or imminent peril at a MESSAGE (TS 24.379 12.1.3.3, 10.1.6).
func (s *Server) endStanding(now time.Time, u *user, g *group, info *sipbody.Info) {
	switch p := g.standing.priority; {
	case (p != ptt.PriorityEmergency || info.Emergency != sipbody.False) && (p != ptt.PriorityImminentPeril || info.ImminentPeril != sipbody.False):
	case g.call != nil:
		s.setPriority(now, g.call, u, ptt.PriorityNormal)
	default:
		s.log(slog.LevelInfo, "priority changed", "target", g.id, "priority", ptt.PriorityNormal, "by", u.id)
		s.stand(g, u, ptt.PriorityNormal)
	}
}

// cancelStanding is a MESSAGE that has no alert-ind.
func (s *Server) cancelStanding(now time.Time, u *user, info *sipbody.Info) reply {
	g := s.group(ptt.GroupID(info.RequestURI))
	defer s.tidy(g)
	if _, ok := s.checkIndicators(u, ptt.KindGroup, info.RequestURI, info); !ok {
		return s.warn(403, warnNotAllowed).saying(g.indicators(""))
	}
	s.endStanding(now, u, g, info)
	answer := status(200)
	if info.Emergency == sipbody.False {
		answer.then = func(time.Time) {
			s.sendMessage(u, sipbody.Body{Info: &sipbody.Info{
				RequestURI: ptt.Target(u.id), CallingGroup: g.id, ClientID: u.clientID,
				Emergency: sipbody.FlagOf(g.standing.priority == ptt.PriorityEmergency), Ext: sipbody.Ext{EmergencyReceived: sipbody.True},
			}})
		}
	}
	return answer
}

// passSelection passes a change of a selected group, or its outcome, to the other user (10.1.4.3, 10.1.4.4).
func (s *Server) passSelection(u *user, r *request) reply {
	info, list := r.body.Info, r.body.List
	if list == nil || len(list.Entries) != 1 || !validID(info.RequestURI) {
		return s.warn(403, warnNoTarget)
	}
	id, group := ptt.UserID(list.Entries[0].Target), ptt.GroupID(info.RequestURI)
	asks, to := info.RequestType != "", s.usersByID[id]
	switch profile := s.profile(u); {
	case asks && profile != nil && !slices.Contains(s.config.System.Directory().SelectsFor(profile), id):
		return s.warn(403, warnNoSelecting)
	case to == nil:
		return s.warn(480, warnNoAnswerMode)
	}
	news := &sipbody.Info{RequestURI: ptt.Target(id), CallingUser: u.id, CallingGroup: group}
	if asks {
		if refusal, ok := s.checkMember(to, group); !ok {
			return refusal
		}
		news.RequestType = sipbody.GroupSelectionRequest
		if !to.affiliatedTo(group) {
			news.AffiliationRequired = sipbody.True
		}
	} else {
		news.ResponseType, news.SelectionOutcome = sipbody.GroupSelectionResponse, info.SelectionOutcome
	}
	s.sendMessage(to, sipbody.Body{Info: news})
	return status(200)
}

func (u *user) affiliatedTo(id ptt.GroupID) bool {
	return slices.ContainsFunc(u.groups, func(g *group) bool { return g.id == id })
}

// rejoin makes an order one for the running call that a session identity names (10.1.1.4.5).
func (s *Server) rejoin(u *user, name string, o *order) (refusal reply, ok bool) {
	running := s.calls[name]
	if running == nil || running.group == nil {
		return status(404), false
	}
	if refusal, ok := s.checkMember(u, running.group.id); !ok {
		return refusal, false
	}
	if s.config.System != nil && !u.affiliatedTo(running.group.id) {
		return s.warn(403, warnNotAffiliated), false
	}
	o.target = ptt.Target(running.group.id)
	o.info.SetKind(running.kind)
	return reply{}, true
}

// rejoinByReference is a REFER whose Refer-To is a call's session identity.
func (s *Server) rejoinByReference(now time.Time, session *session, referTo string, answer reply) reply {
	entry, err := sipbody.ParseReferTo(referTo)
	uri, uriErr := sipua.ParseURI(string(entry.Target))
	switch {
	case err != nil || uriErr != nil || !strings.HasPrefix(uri.User, callPrefix):
		return badRequest("Bad Refer-To")
	case !session.user.authorised():
		return s.warn(404, warnUnknownUser)
	}
	o := newOrder("", entry.Body, entry.Header)
	if refusal, ok := s.rejoin(session.user, uri.User, &o); !ok {
		return refusal
	}
	o.talk = session.floor.ImplicitRequest
	return s.callOnSession(now, session, o, session.floor, answer)
}
