package lab

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/lab/system"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// recoveryTime is how long a client takes to obtain service again.
const recoveryTime = 3 * time.Second

// user is one public identity, with one device.
type user struct {
	identity string
	id       ptt.UserID
	clientID string
	// psi is the name that the client knows us by.
	psi    string
	answer ptt.Commencement
	// contact is empty where a proxy is the registrar, and knows it.
	contact string
	hop     sipua.Hop

	settingsTag, affiliationTag     string
	registeredUntil, publishedUntil time.Time
	expiry                          *core.Alarm
	// access is what the latest good token proved, if there is a system.
	access system.Access

	groups   []*group
	watcher  *watcher
	roles    roles
	sessions []*session // oldest first
	legs     []*leg
	outbox   []sipbody.Body
	// missedCall has the user's next request taken as a return to coverage.
	missedCall bool
	lateEntry  *core.Alarm
	// byeCall names the call that the user last left by BYE, at lastBye.
	byeCall string
	lastBye time.Time
}

// authorised reports whether the user has published settings (TS 24.379 7.3).
func (u *user) authorised() bool { return u.settingsTag != "" }

// admit returns the user who sent a request, or nil if there is no room for one more.
func (s *Server) admit(r *request) *user {
	u := s.users[r.identity]
	if u == nil && len(s.users) < maxUsers {
		u = &user{identity: r.identity, id: ptt.UserID(r.identity), hop: r.returnHop(nil)}
		u.expiry = s.loop.NewAlarm(func(now time.Time) { s.review(now, u) })
		u.lateEntry = s.loop.NewAlarm(func(now time.Time) { s.bringInLate(now, u) })
		s.users[r.identity] = u
	}
	return u
}

// register is RFC 3261 10.3, with one binding for each identity.
func (s *Server) register(now time.Time, r *request) reply {
	u, contacts := s.users[r.identity], sipua.Contacts(r.Request)
	if len(contacts) == 0 {
		return bindingOf(now, u)
	}
	contacts = contacts[len(contacts)-1:] // any before it are being replaced
	lifetime := r.lifetime()
	if asked, ok := contacts[0].Params.Seconds("expires"); ok {
		lifetime = min(asked, maxLifetime)
	}
	if lifetime == 0 {
		// A client that has restarted may be cleaning up after its former self.
		if u != nil && (u.contact == contacts[0].URI || sipua.Value(r.Request, "Contact") == "*") {
			s.forget(now, u)
		}
		return bindingOf(now, s.users[r.identity])
	}
	if _, err := sipua.ParseURI(contacts[0].URI); err != nil {
		return badRequest("Bad Contact")
	}
	if u = s.admit(r); u == nil {
		return status(503)
	}
	u.contact, u.hop, u.registeredUntil = contacts[0].URI, r.returnHop(u), now.Add(lifetime)
	s.authoriseByRegister(now, u, r)
	s.review(now, u)
	return bindingOf(now, u)
}

func bindingOf(now time.Time, u *user) reply {
	if u == nil || u.contact == "" {
		return status(200)
	}
	seconds := sipua.FormatSeconds(u.registeredUntil.Sub(now))
	return status(200, sipua.Header("Contact", "<"+u.contact+">;expires="+seconds), sipua.Header("Expires", seconds))
}

// publishSettings is TS 24.379 7.3.3 and 7.3.4. Without a system, any access token will do.
func (s *Server) publishSettings(now time.Time, r *request) reply {
	u, match := s.users[r.identity], sipua.Value(r.Request, "SIP-If-Match")
	lifetime, settings := r.lifetime(), r.body.Settings
	var id ptt.UserID
	if r.body.Info != nil {
		id = ptt.UserID(r.body.Info.RequestURI)
	}
	switch {
	case match != "" && (u == nil || match != u.settingsTag):
		return status(412)
	case lifetime == 0:
		if u != nil {
			s.withdraw(now, u)
			s.review(now, u)
		}
		return published(sipua.NewToken(), 0)
	case match == "" && settings == nil:
		return badRequest("No Settings")
	case id != "" && !validID(id), settings != nil && len(settings.ClientID) > maxIDLength:
		return badRequest("Bad MCPTT ID or Client ID")
	}
	access, refusal, ok := s.accessFor(u, r, id)
	if !ok {
		return refusal
	}
	if u = s.admit(r); u == nil {
		return status(503)
	}
	if s.takeAccess(now, u, access); match != "" && !u.authorised() { // the token is another user's
		s.review(now, u)
		return status(412)
	}
	if u.contact == "" {
		u.hop = r.returnHop(u)
	}
	if settings != nil {
		u.clientID, u.answer = settings.ClientID, cmp.Or(settings.Answer, ptt.Automatic)
		s.bind(now, u, cmp.Or(access.User, id, u.id))
		// A BYE just before this cleared up after lost coverage: the user did not leave.
		if c := s.calls[u.byeCall]; c != nil && now.Sub(u.lastBye) < recoveryTime {
			delete(c.excused, u)
		}
	}
	if match == "" {
		// Perhaps the client has restarted, and its sessions are dead.
		for _, old := range u.sessions {
			s.refresh(old)
		}
		if !u.authorised() {
			s.affiliateByProfile(u)
		}
		u.settingsTag = sipua.NewToken()
		s.log(slog.LevelInfo, "user in service", "user", u.id, "answer", u.answer)
	}
	u.publishedUntil = now.Add(lifetime)
	s.review(now, u)
	answer := published(u.settingsTag, lifetime)
	if match == "" {
		u.psi = sipua.AddressURI(sipua.Value(r.Request, "To"))
		answer.then = func(time.Time) { s.configureLocation(u) }
	}
	return answer
}

// published keeps one entity tag for the life of a publication, so that a lost
// response does not cost the client its state.
func published(tag string, lifetime time.Duration) reply {
	return status(200, sipua.Header("SIP-ETag", tag), sipua.Header("Expires", sipua.FormatSeconds(lifetime)))
}

// bind gives the user an MCPTT ID, which the newest identity to claim it keeps.
func (s *Server) bind(now time.Time, u *user, id ptt.UserID) {
	if s.usersByID[u.id] == u {
		delete(s.usersByID, u.id)
	}
	if other := s.usersByID[id]; other != nil {
		s.forget(now, other)
	}
	u.id, s.usersByID[id] = id, u
}

// review drops whatever of a user has lapsed.
func (s *Server) review(now time.Time, u *user) {
	registrationLapsed := u.contact != "" && !u.registeredUntil.After(now)
	if !u.publishedUntil.IsZero() && !u.publishedUntil.After(now) {
		s.withdraw(now, u)
	}
	if u.access.User != "" && !u.access.Until.After(now) {
		s.log(slog.LevelWarn, "access token expired", "user", u.access.User)
		s.deauthorise(u)
	}
	if registrationLapsed || u.contact == "" && u.publishedUntil.IsZero() {
		s.forget(now, u)
		return
	}
	u.expiry.Set(fsm.Earliest(u.registeredUntil, fsm.Earliest(u.publishedUntil, u.access.Until)))
}

// deauthorise drops a user's authorisation and affiliations, and tells nobody. Their
// sessions stay, so the client has no sign of it.
func (s *Server) deauthorise(u *user) {
	if u.authorised() {
		s.log(slog.LevelInfo, "user out of service", "user", u.id)
		delete(s.usersByID, u.id)
	}
	u.settingsTag, u.affiliationTag, u.access, u.watcher = "", "", system.Access{}, nil
	u.lateEntry.Stop()
	s.affiliate(u, nil)
	s.releaseAliases(u)
	u.roles = roles{}
}

// withdraw takes a user out of service.
func (s *Server) withdraw(now time.Time, u *user) {
	s.deauthorise(u)
	u.publishedUntil = time.Time{}
	for _, session := range slices.Clone(u.sessions) {
		s.hangUp(now, session)
	}
	for _, l := range slices.Clone(u.legs) {
		s.leave(now, l, ending{})
	}
}

func (s *Server) forget(now time.Time, u *user) {
	s.withdraw(now, u)
	u.expiry.Stop()
	delete(s.users, u.identity)
	s.keys.forget(u.identity)
}

// without removes an item from a slice, in place.
func without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == item })
}
