package lab

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// conferenceGap gathers the comings and goings of a call into one NOTIFY each.
	conferenceGap = 500 * time.Millisecond
	// maxListed keeps a NOTIFY within a body's limit, encrypted too.
	maxListed = 100
)

var (
	warnNoSuchCall   = sipua.Warning{Code: 137, Text: "the indicated group call does not exist"}
	warnNoConference = sipua.Warning{Code: 138, Text: "subscription of conference events not allowed"}
)

// attendee is a member's subscription to who is in their call (TS 24.379 10.1.3.4).
type attendee struct {
	watcher
	version uint64
	// told is whom the member knows of, and count of how many. It is nil while the whole
	// list is owed.
	told  map[ptt.UserID]bool
	count int
}

// attend starts, refreshes or ends such a subscription. u is nil for a stranger.
func (s *Server) attend(now time.Time, u *user, r *request) reply {
	if u == nil || !u.authorised() {
		return s.warn(404, warnUnknownUser)
	}
	var l *leg
	if sipua.ToTag(r.Request) != "" {
		i := slices.IndexFunc(u.legs, func(l *leg) bool { return l.attendee != nil && l.attendee.dialog.Matches(r.Request) })
		if i < 0 {
			return status(481)
		}
		if l = u.legs[i]; !l.attendee.dialog.InOrder(r.Incoming) {
			return status(500)
		}
	} else {
		c := s.calls[r.Recipient.User]
		if c == nil || c.group == nil {
			return s.warn(404, warnNoSuchCall)
		}
		if l = u.legIn(c); l == nil || c.kind == ptt.KindBroadcast {
			return s.warn(403, warnNoConference)
		}
		l.attendee = &attendee{watcher: watcher{dialog: r.newDialog(u)}}
	}
	l.attendee.until, l.attendee.told = now.Add(r.lifetime()), nil
	answer := status(200, s.plainContact(), sipua.Header("Expires", sipua.FormatSeconds(r.lifetime())))
	answer.then = func(now time.Time) { s.tellAttendee(now, l, l.call.present()) }
	return answer
}

// present returns who is in the call, sorted.
func (c *call) present() (users []ptt.UserID) {
	for _, l := range c.legs {
		if l.state == connected {
			users = append(users, l.user.id)
		}
	}
	slices.Sort(users)
	return users
}

// companyChanged follows each member who comes or goes.
func (s *Server) companyChanged(now time.Time, c *call) {
	if c.companyTimer == nil {
		c.companyTimer = s.loop.NewAlarm(func(now time.Time) {
			present := c.present()
			for _, l := range c.legs {
				s.tellAttendee(now, l, present)
			}
		})
	}
	if len(c.legs) == 0 {
		c.companyTimer.Stop()
	} else if c.group != nil && !c.companyTimer.Pending() {
		c.companyTimer.Set(now.Add(conferenceGap))
	}
}

// news returns what the member has yet to hear, or nil, and takes it as told.
func (a *attendee) news(group ptt.GroupID, present []ptt.UserID) *sipbody.Conference {
	document := &sipbody.Conference{Group: group, Version: a.version + 1, Partial: a.told != nil, Count: len(present)}
	listed := map[ptt.UserID]bool{}
	for _, id := range present[:min(len(present), maxListed)] {
		if listed[id] = true; !a.told[id] {
			document.Users = append(document.Users, sipbody.ConferenceUser{ID: id, Endpoints: []sipbody.Endpoint{{InCall: true}}})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(a.told)) {
		if !listed[id] {
			document.Users = append(document.Users, sipbody.ConferenceUser{ID: id, Deleted: true})
		}
	}
	if document.Partial && document.Users == nil && a.count == len(present) {
		return nil
	}
	a.version, a.told, a.count = document.Version, listed, len(present)
	return document
}

func (s *Server) tellAttendee(now time.Time, l *leg, present []ptt.UserID) {
	a := l.attendee
	if a == nil {
		return
	}
	if a.stale = a.sending; a.stale {
		return
	}
	var body sipbody.Body
	request, last := s.notification(now, "conference", a.until)
	if last {
		l.attendee = nil
	} else if body.Conference = a.news(l.call.group.id, present); body.Conference == nil {
		return
	}
	a.sending = true
	s.send(l.user, a.dialog, request, body, func(now time.Time, result outcome) {
		switch a.sending = false; {
		case l.attendee != a:
		case result.status == 408:
			a.told = nil
			s.tellAttendee(now, l, l.call.present())
		case !result.ok():
			l.attendee = nil
		case a.stale:
			s.tellAttendee(now, l, l.call.present())
		}
	})
}

// dismiss ends the subscription of a leg that has gone.
func (s *Server) dismiss(now time.Time, l *leg) {
	if a := l.attendee; a != nil {
		l.attendee = nil
		s.send(l.user, a.dialog, s.notifyIn("conference", "terminated;reason=noresource"), sipbody.Body{}, func(time.Time, outcome) {})
	}
	s.companyChanged(now, l.call)
}
