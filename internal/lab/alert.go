package lab

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// alert raises or cancels an alert, or ends a group's emergency (TS 24.379 12.1).
// Alerts are passed on once, so a member who comes later hears of none.
// originated-by is passed on with an alert too, which is how a relay names its user.
func (s *Server) alert(now time.Time, u *user, r *request) reply {
	info := r.body.Info
	switch {
	case info.Alert == sipbody.Absent && info.Emergency != sipbody.False && info.ImminentPeril != sipbody.False:
		return badRequest("Not an Alert")
	case !validID(info.RequestURI):
		return s.warn(403, warnNoTarget)
	}
	if refusal, ok := s.checkMember(u, ptt.GroupID(info.RequestURI)); !ok {
		return refusal
	}
	if info.Alert == sipbody.Absent {
		return s.cancelStanding(now, u, info)
	}
	if refusal, ok := s.checkIndicators(u, ptt.KindGroup, info.RequestURI, info); !ok {
		return refusal
	}
	g := s.group(ptt.GroupID(info.RequestURI))
	defer s.tidy(g)
	if info.Alert == sipbody.True {
		s.affiliateImplicitly(now, u, g)
	}
	s.endStanding(now, u, g, info)
	s.spreadAlert(u, g, info, r.body.Location)
	answer := status(200)
	answer.then = func(time.Time) {
		s.sendMessage(u, sipbody.Body{Info: &sipbody.Info{
			RequestURI: ptt.Target(u.id), CallingGroup: g.id, OriginatedBy: info.OriginatedBy,
			Alert: info.Alert, ClientID: u.clientID, AlertReceived: sipbody.True,
		}})
	}
	return answer
}

func (s *Server) spreadAlert(from *user, g *group, info *sipbody.Info, location *sipbody.Location) {
	s.log(slog.LevelInfo, "alert", "group", g.id, "user", cmp.Or(info.OriginatedBy, from.id), "raised", info.Alert == sipbody.True)
	s.noteAlert(cmp.Or(info.OriginatedBy, from.id), g.id, info.Alert, location)
	for u := range g.members {
		if u == from {
			continue
		}
		news := &sipbody.Info{
			RequestURI: ptt.Target(u.id), CallingUser: from.id, CallingGroup: g.id,
			Alert: info.Alert, Organization: info.Organization, OriginatedBy: info.OriginatedBy,
		}
		news.Alias = from.ifHeld(info.Alias)
		if info.Emergency == sipbody.False {
			news.Emergency = sipbody.False
		}
		s.sendMessage(u, sipbody.Body{Info: news, Location: location})
	}
}

// sendMessage sends one at a time, so that a cancellation cannot overtake its alert.
func (s *Server) sendMessage(to *user, body sipbody.Body) {
	if len(to.outbox) == maxOutbox {
		return
	}
	if to.outbox = append(to.outbox, body); len(to.outbox) == 1 {
		s.flushOutbox(to)
	}
}

func (s *Server) flushOutbox(to *user) {
	request := sipua.Request{Method: sip.MESSAGE, Headers: serviceHeaders(sipua.Header("P-Asserted-Identity", "<"+to.psi+">"))}
	s.send(to, s.dialogWith(to), request, to.outbox[0], func(_ time.Time, result outcome) {
		if to.outbox = to.outbox[1:]; len(to.outbox) == 0 || result.status == 408 {
			to.outbox = nil
			return
		}
		s.flushOutbox(to)
	})
}
