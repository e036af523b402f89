package lab

import (
	"log/slog"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// sessionWait is how long late entry waits for a new member's pre-established
// session, before it sends an on-demand INVITE.
const sessionWait = time.Second

// group exists for as long as it has a member or a call.
type group struct {
	id      ptt.GroupID
	members map[*user]struct{}
	// call is prearranged or chat; a broadcast may run beside it.
	call, broadcast *call
	standing        standing
}

func (s *Server) group(id ptt.GroupID) *group {
	if s.groups[id] == nil {
		s.groups[id] = &group{id: id, members: map[*user]struct{}{}}
	}
	return s.groups[id]
}

func (s *Server) tidy(g *group) {
	if len(g.members) == 0 && g.call == nil && g.broadcast == nil {
		delete(s.groups, g.id)
	}
}

// affiliate replaces a user's groups, and reports whether any is new.
func (s *Server) affiliate(u *user, ids []ptt.GroupID) (grew bool) {
	before := u.groups
	u.groups = nil
	for _, id := range ids {
		if g := s.group(id); !slices.Contains(u.groups, g) {
			grew = grew || !slices.Contains(before, g)
			u.groups, g.members[u] = append(u.groups, g), struct{}{}
		}
	}
	for _, g := range before {
		if !slices.Contains(u.groups, g) {
			delete(g.members, u)
			s.tidy(g)
		}
	}
	return grew
}

// affiliateImplicitly adds the group that a user calls or alerts.
func (s *Server) affiliateImplicitly(now time.Time, u *user, g *group) {
	if _, member := g.members[u]; !member && len(u.groups) < maxUserGroups {
		u.groups, g.members[u] = append(u.groups, g), struct{}{}
		s.notify(now, u, "")
	}
}

// publishAffiliation is TS 24.379 9.2.2.2.3. An affiliation lasts as long as the
// user is in service.
func (s *Server) publishAffiliation(_ time.Time, u *user, r *request) reply {
	match, lifetime, presence := sipua.Value(r.Request, "SIP-If-Match"), r.lifetime(), r.body.Presence
	switch {
	case r.event() != "presence":
		return status(sipua.StatusBadEvent, sipua.Header("Allow-Events", "poc-settings, presence"))
	case match != "" && match != u.affiliationTag:
		return status(412)
	case lifetime == 0:
		presence = &sipbody.Presence{}
	case presence == nil && match == "":
		return badRequest("No Affiliation Document")
	case presence == nil:
		return published(match, lifetime)
	}
	var ids []ptt.GroupID
	for _, client := range presence.Clients {
		for _, a := range client.Affiliations {
			if !validID(a.Group) {
				return badRequest("Bad Group ID")
			}
			ids = append(ids, a.Group)
		}
	}
	if len(ids) > maxUserGroups {
		return s.warn(403, warnTooManyGroups)
	}
	// The rest are refused by being left out of the NOTIFY.
	ids = slices.DeleteFunc(ids, func(id ptt.GroupID) bool {
		refusal, ok := s.checkMember(u, id)
		if !ok {
			s.log(slog.LevelWarn, "affiliation refused", "user", u.id, "group", id, "why", refusal.why())
		}
		return !ok
	})
	if match == "" {
		u.affiliationTag = sipua.NewToken()
	}
	grew := s.affiliate(u, ids)
	answer := published(u.affiliationTag, lifetime)
	answer.then = func(now time.Time) {
		s.notify(now, u, presence.PublishID)
		if grew && u.idleSession() != nil {
			s.bringInLate(now, u)
		} else if grew || match == "" { // a client that starts afresh may have lost its calls
			u.lateEntry.Set(now.Add(sessionWait))
		}
	}
	return answer
}

// watcher is a user's subscription to their own affiliations (TS 24.379 9.2.2.2.4).
type watcher struct {
	dialog *sipua.Dialog
	until  time.Time
	// One NOTIFY is in flight at a time; stale says that another is owed.
	sending, stale bool
}

func (s *Server) subscribe(now time.Time, u *user, r *request) reply {
	u.watcher = &watcher{dialog: r.newDialog(u)}
	return s.renew(now, u, r)
}

func (s *Server) resubscribe(now time.Time, u *user, r *request) reply {
	if u == nil || u.watcher == nil || !u.watcher.dialog.Matches(r.Request) {
		return status(481)
	}
	if !u.watcher.dialog.InOrder(r.Incoming) {
		return status(500)
	}
	return s.renew(now, u, r)
}

func (s *Server) renew(now time.Time, u *user, r *request) reply {
	u.watcher.until = now.Add(r.lifetime())
	answer := status(200, s.plainContact(), sipua.Header("Expires", sipua.FormatSeconds(r.lifetime())))
	answer.then = func(now time.Time) { s.notify(now, u, "") }
	return answer
}

func (s *Server) plainContact() sip.Header { return sipua.Header("Contact", "<"+s.uri("mcptt")+">") }

func (s *Server) notify(now time.Time, u *user, publishID string) {
	w := u.watcher
	if w == nil {
		return
	}
	if w.stale = w.sending; w.stale {
		return
	}
	request, last := s.notification(now, "presence", w.until)
	if last {
		u.watcher = nil
	}
	client := sipbody.Client{ID: u.clientID}
	for _, g := range u.groups {
		client.Affiliations = append(client.Affiliations, sipbody.Affiliation{Group: g.id, Status: sipbody.Affiliated})
	}
	body := sipbody.Body{Presence: &sipbody.Presence{User: u.id, Clients: []sipbody.Client{client}, PublishID: publishID}}
	w.sending = true
	s.send(u, w.dialog, request, body, func(now time.Time, result outcome) {
		w.sending = false
		switch {
		case u.watcher != w:
		case result.dialogLost():
			u.watcher = nil
		case w.stale:
			s.notify(now, u, "")
		}
	})
}
