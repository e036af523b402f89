package lab

import (
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/lab/system"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// These say who may do what. Without a system, anyone may do anything.

func (r *request) token() ptt.Secret {
	if r.body.Info == nil {
		return ""
	}
	return r.body.Info.AccessToken
}

// unauthorised is warning 101, with the cause for the client's author.
func (s *Server) unauthorised(cause string) reply {
	warning := warnNotAuthorised
	warning.Text += ": " + cause
	return s.warn(403, warning)
}

// accessFor returns what entitles a settings PUBLISH: its own token (TS 24.379 7.3.3),
// or an earlier one (7.3.4). u is nil for a stranger, and claimed may be empty.
func (s *Server) accessFor(u *user, r *request, claimed ptt.UserID) (access system.Access, refusal reply, ok bool) {
	switch {
	case s.config.System == nil:
		return access, reply{}, true
	case r.token() == "" && (u == nil || u.access.User == "" || claimed != "" && claimed != u.access.User):
		return access, s.warn(404, warnUnknownUser), false
	case r.token() == "":
		return u.access, reply{}, true
	}
	access, err := s.config.System.Check(r.token(), system.ScopeService)
	switch {
	case err != nil:
		return access, s.unauthorised(err.Error()), false
	case claimed != "" && claimed != access.User:
		return access, s.unauthorised("the access token is that of " + string(access.User)), false
	}
	return access, reply{}, true
}

// authoriseByRegister is TS 24.379 7.3.2. A registrar's 200 says nothing of the
// token, so the client learns of a bad one from its settings PUBLISH.
func (s *Server) authoriseByRegister(now time.Time, u *user, r *request) {
	if r.token() == "" {
		return
	}
	if access, refusal, ok := s.accessFor(u, r, ""); ok {
		s.takeAccess(now, u, access)
	} else {
		s.log(slog.LevelWarn, "registered, but not authorised", "from", u.identity, "why", refusal.why())
	}
}

// takeAccess lets nothing of one user pass to the next who has the same identity.
func (s *Server) takeAccess(now time.Time, u *user, access system.Access) {
	if access.User != "" && access.User != u.id {
		s.withdraw(now, u)
	}
	u.access = access
}

// profile returns nil without a system, and for a user who has just been removed.
func (s *Server) profile(u *user) *system.User {
	if s.config.System == nil {
		return nil
	}
	return s.config.System.Directory().User(u.id)
}

// affiliateByProfile applies the profile's ImplicitAffiliations, which are all its groups.
func (s *Server) affiliateByProfile(u *user) {
	if profile := s.profile(u); profile != nil {
		s.affiliate(u, profile.Groups)
	}
}

func (s *Server) checkMember(u *user, id ptt.GroupID) (refusal reply, ok bool) {
	switch {
	case s.config.System == nil || s.profile(u).In(id):
		return reply{}, true
	case s.config.System.Directory().HasGroup(id):
		return s.warn(403, warnNotMember), false
	}
	return s.warn(404, warnUnknownGroup), false
}

func (s *Server) denies(u *user, action ptt.Permission) bool {
	profile := s.profile(u)
	return profile != nil && !profile.May(action)
}

func (s *Server) checkOrder(u *user, o order) (refusal reply, ok bool) {
	switch {
	case o.info.Kind() != ptt.KindPrivate:
		if refusal, ok := s.checkMember(u, ptt.GroupID(o.target)); !ok {
			return refusal, false
		}
	case s.denies(u, ptt.AllowPrivateCall):
		return s.warn(403, warnNoPrivateCalls), false
	case o.asksAutomatic && s.denies(u, ptt.AllowAutomaticCommencement):
		return s.warn(403, warnNoAutomatic), false
	case o.commencement == ptt.Manual && s.denies(u, ptt.AllowManualCommencement):
		return s.warn(403, warnNoManual), false
	case o.commencement == ptt.Forced && s.denies(u, ptt.AllowForcedCommencement):
		return s.warn(403, warnNoForcing), false
	}
	if priorityOf(o.info) == ptt.PriorityNormal {
		return reply{}, true // the indicators of an ordinary call cancel nothing
	}
	return s.checkIndicators(u, o.info.Kind(), o.target, o.info)
}

// checkIndicators refuses to raise or cancel what the user's profile does not let them.
func (s *Server) checkIndicators(u *user, kind ptt.Kind, target ptt.Target, info *sipbody.Info) (refusal reply, ok bool) {
	raise, cancel := ptt.AllowEmergencyGroupCall, ptt.AllowCancelGroupEmergency
	if kind == ptt.KindPrivate {
		raise, cancel = ptt.AllowEmergencyPrivateCall, ptt.AllowCancelPrivateEmergency
	}
	raising := priorityOf(info) != ptt.PriorityNormal
	profile := s.profile(u)
	elsewhere := kind != ptt.KindPrivate && profile != nil && profile.EmergencyGroup != "" && profile.EmergencyGroup != ptt.GroupID(target)
	// instead returns the opposite of an indicator that the user may not give.
	instead := func(given sipbody.Flag, raise, cancel ptt.Permission) sipbody.Flag {
		if given == sipbody.True && (elsewhere || s.denies(u, raise)) || given == sipbody.False && !raising && s.denies(u, cancel) {
			return sipbody.FlagOf(given == sipbody.False)
		}
		return sipbody.Absent
	}
	holds := sipbody.Info{
		Emergency:     instead(info.Emergency, raise, cancel),
		ImminentPeril: instead(info.ImminentPeril, ptt.AllowImminentPerilCall, ptt.AllowCancelImminentPeril),
		Alert:         instead(info.Alert, ptt.AllowAlert, ptt.AllowCancelAlert),
	}
	if holds.Emergency == sipbody.Absent && holds.ImminentPeril == sipbody.Absent && holds.Alert == sipbody.Absent {
		return reply{}, true
	}
	return s.warn(403, warnNotAllowed).saying(holds), false
}

// Review applies a change of the system. A user who is gone is out of service, a
// former member leaves the group and its calls, and subscribers hear of new documents.
func (s *Server) Review() {
	s.conformKeys()
	s.loop.Do(func(now time.Time) {
		if s.config.System == nil {
			return
		}
		for _, u := range s.users {
			s.reviewMembership(now, u)
			s.reviewAliases(now, u)
		}
		for _, f := range s.followersByTag {
			s.sendNews(now, f)
		}
	})
}

func (s *Server) reviewMembership(now time.Time, u *user) {
	profile := s.profile(u)
	if profile == nil {
		if !u.publishedUntil.IsZero() { // or else its ID is only what From says
			s.withdraw(now, u)
			s.review(now, u)
		}
		return
	}
	var kept []ptt.GroupID
	for _, g := range u.groups {
		if profile.In(g.id) {
			kept = append(kept, g.id)
		}
	}
	if len(kept) < len(u.groups) {
		s.affiliate(u, kept)
		s.notify(now, u, "")
	}
	for _, l := range slices.Clone(u.legs) {
		if c := l.call; l.state != gone && c.group != nil && !profile.In(c.group.id) {
			c.excuse(u)
			s.release(now, l, ending{refusal: s.warn(403, warnNotMember)})
			s.reviewCall(now, l, ending{})
		}
	}
}
