package lab

import (
	"log/slog"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// roles is a user's functional aliases (TS 24.379 9A.2.2). Each alias has one holder, for
// as long as that user is in service.
type roles struct {
	held []ptt.AliasID
	// offered are those of the latest PUBLISH that the user may take over.
	offered []ptt.AliasID
	tag     string
	watcher *watcher
	// echo is the p-id-fa that the next NOTIFY answers.
	echo string
}

// isOfAliases tells a PUBLISH or a SUBSCRIBE from affiliation's, whose event it shares.
func (r *request) isOfAliases(u *user) bool {
	switch {
	case u == nil || r.event() != "presence":
		return false
	case r.Method == sip.PUBLISH:
		return r.body.Presence.IsOfAliases() || u.roles.tag != "" && sipua.Value(r.Request, "SIP-If-Match") == u.roles.tag
	case r.Method != sip.SUBSCRIBE:
		return false
	case sipua.ToTag(r.Request) != "":
		return u.roles.watcher != nil && u.roles.watcher.dialog.Matches(r.Request)
	}
	return r.body.Info != nil && r.body.Info.RequestType == sipbody.AliasStatus
}

func (s *Server) serveAliases(now time.Time, u *user, r *request) reply {
	switch {
	case !u.authorised():
		return s.warn(404, warnUnknownUser)
	case r.Method == sip.PUBLISH:
		return s.publishAliases(u, r)
	case sipua.ToTag(r.Request) == "":
		u.roles.watcher = &watcher{dialog: r.newDialog(u)}
	case !u.roles.watcher.dialog.InOrder(r.Incoming):
		return status(500)
	}
	u.roles.watcher.until = now.Add(r.lifetime())
	answer := status(200, s.plainContact(), sipua.Header("Expires", sipua.FormatSeconds(r.lifetime())))
	answer.then = func(now time.Time) { s.notifyAliases(now, u) }
	return answer
}

func (s *Server) publishAliases(u *user, r *request) reply {
	match, lifetime, presence := sipua.Value(r.Request, "SIP-If-Match"), r.lifetime(), r.body.Presence
	const forever = "4294967295"
	var wish sipbody.Client
	switch {
	case lifetime != 0 && sipua.Value(r.Request, "Expires") != forever:
		return status(423, sipua.Header("Min-Expires", forever))
	case match != "" && match != u.roles.tag:
		return status(412)
	case lifetime != 0 && presence == nil:
		return published(match, lifetime)
	case lifetime != 0 && len(presence.Clients) > 0:
		wish = presence.Clients[0]
	}
	if len(wish.Aliases) > roster.MaxUserAliases || slices.ContainsFunc(wish.Aliases, func(a sipbody.Alias) bool { return !validID(a.ID) }) {
		return badRequest("Bad Functional Aliases")
	}
	if match == "" {
		u.roles.tag = sipua.NewToken()
	}
	if presence != nil {
		u.roles.echo = presence.AliasPublishID
	}
	told := append(s.activate(u, wish), u)
	answer := published(u.roles.tag, lifetime)
	answer.then = func(now time.Time) {
		for _, other := range told {
			s.notifyAliases(now, other)
		}
	}
	return answer
}

// activate replaces a user's aliases, and returns those who have lost one by it. What is
// refused is left out of the NOTIFY.
func (s *Server) activate(u *user, wish sipbody.Client) (losers []*user) {
	before := u.roles.held
	s.releaseAliases(u)
	for _, a := range wish.Aliases {
		switch holder := s.holders[a.ID]; {
		case holder == u:
		case !s.mayHold(u, a.ID), holder != nil && s.denies(u, ptt.AllowTakeOverAlias):
			s.log(slog.LevelWarn, "functional alias refused", "user", u.id, "alias", a.ID)
		case holder != nil && !wish.TakeOver:
			u.roles.offered = append(u.roles.offered, a.ID)
		default:
			if holder != nil {
				holder.roles.held, losers = without(holder.roles.held, a.ID), append(losers, holder)
			}
			s.holders[a.ID], u.roles.held = u, append(u.roles.held, a.ID)
		}
	}
	if !slices.Equal(before, u.roles.held) {
		s.log(slog.LevelInfo, "functional aliases", "user", u.id, "holds", slices.Clone(u.roles.held))
	}
	return losers
}

func (s *Server) mayHold(u *user, id ptt.AliasID) bool {
	profile := s.profile(u)
	return s.config.System == nil || profile != nil && profile.May(ptt.AllowActivateAlias) && slices.Contains(profile.Aliases, id)
}

func (s *Server) releaseAliases(u *user) {
	for _, id := range u.roles.held {
		delete(s.holders, id)
	}
	u.roles.held, u.roles.offered = nil, nil
}

// reviewAliases takes away those that the user's profile no longer has.
func (s *Server) reviewAliases(now time.Time, u *user) {
	for _, id := range slices.Clone(u.roles.held) {
		if !s.mayHold(u, id) {
			delete(s.holders, id)
			u.roles.held = without(u.roles.held, id)
			s.notifyAliases(now, u)
		}
	}
}

func (s *Server) notifyAliases(now time.Time, u *user) {
	w := u.roles.watcher
	if w == nil {
		return
	}
	if w.stale = w.sending; w.stale {
		return
	}
	request, last := s.notification(now, "presence", w.until)
	if last {
		u.roles.watcher = nil
	}
	client := sipbody.Client{ID: u.clientID}
	for _, id := range u.roles.held {
		client.Aliases = append(client.Aliases, sipbody.Alias{ID: id, Status: sipbody.AliasActivated})
	}
	for _, id := range u.roles.offered {
		client.Aliases = append(client.Aliases, sipbody.Alias{ID: id, Status: sipbody.AliasTakeOverPossible})
	}
	body := sipbody.Body{Presence: &sipbody.Presence{User: u.id, Clients: []sipbody.Client{client}, AliasPublishID: u.roles.echo}}
	w.sending, u.roles.echo = true, ""
	s.send(u, w.dialog, request, body, func(now time.Time, result outcome) {
		switch w.sending = false; {
		case u.roles.watcher != w:
		case result.status == 481:
			u.roles.watcher = nil
		case w.stale || result.status == 408: // a user who is not told would go on believing in a lost alias
			s.notifyAliases(now, u)
		}
	})
}

// notification returns a NOTIFY without its body, and whether it ends its subscription.
func (s *Server) notification(now time.Time, event string, until time.Time) (notify sipua.Request, last bool) {
	state := "active;expires=" + sipua.FormatSeconds(until.Sub(now).Round(time.Second))
	if last = !until.After(now); last {
		state = "terminated;reason=timeout"
	}
	return s.notifyIn(event, state), last
}

func (s *Server) notifyIn(event, state string) sipua.Request {
	return sipua.Request{Method: sip.NOTIFY, Headers: []sip.Header{
		s.plainContact(), sipua.Header("Event", event), sipua.Header("Subscription-State", state),
	}}
}

// ifHeld passes on only an alias that is active for the user.
func (u *user) ifHeld(id ptt.AliasID) ptt.AliasID {
	if slices.Contains(u.roles.held, id) {
		return id
	}
	return ""
}

// noteTalkerAlias takes field 17 of a Floor Request, for Floor Taken.
func (l *leg) noteTalkerAlias(message mbcp.Message) {
	if message.Type == mbcp.FloorRequest {
		alias, _ := mbcp.Get[mbcp.FunctionalAlias](message)
		l.member.Alias = l.user.ifHeld(ptt.AliasID(alias))
	}
}

// redirect answers a call to an alias with its holder (TS 24.379 11.1.1.4.2).
func (s *Server) redirect(u *user, id ptt.AliasID) reply {
	holder := s.holders[id]
	if holder == nil || holder == u {
		return s.warn(403, warnNoTarget)
	}
	return status(300).saying(sipbody.Info{RequestURI: ptt.Target(holder.id)})
}
