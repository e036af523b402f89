package lab

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/internal/lab/system"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// These bound a user's xcap-diff subscriptions to documents, and to group keys. One more
// ends the oldest of its kind.
const maxUserFollowers, maxUserKeyFollowers = 16, 4 * maxUserGroups

// follower is an xcap-diff subscription (RFC 5875; TS 24.484 and TS 24.481 6.3.13).
// It stands on its own token, so it needs no service authorisation.
type follower struct {
	dialog  *sipua.Dialog
	store   system.Store
	access  system.Access
	entries []string
	until   time.Time
	expiry  *core.Alarm
	// told has the ETags that the subscriber knows, by selector. It is nil while
	// the whole state is owed.
	told map[string]string
	// keysOf is set if it follows that group's keys, and keysTold is then its latest notice.
	keysOf   ptt.GroupID
	keysTold []byte
	// One NOTIFY is in flight at a time. stale is set if there may be news meanwhile.
	sending, stale bool
}

// follow starts, refreshes or ends a subscription. u is nil for a stranger.
func (s *Server) follow(now time.Time, u *user, r *request) reply {
	f := s.followersByTag[sipua.ToTag(r.Request)]
	switch {
	case sipua.ToTag(r.Request) == "":
		f = &follower{dialog: r.newDialog(u), store: system.CMS, keysOf: s.keyedGroup(r)}
		f.expiry = s.loop.NewAlarm(func(now time.Time) { s.sendNews(now, f) })
		if r.Recipient.User == roster.GMSName {
			f.store = system.GMS
		}
	case f == nil || !f.dialog.Matches(r.Request):
		return status(481)
	case !f.dialog.InOrder(r.Incoming):
		return status(500)
	case !r.proxied():
		f.dialog.SetHop(r.returnHop(u))
	}
	isNew := f.access.User == ""
	if isNew || r.lifetime() > 0 { // leaving takes no token
		if refusal, ok := s.takeInterest(now, f, u, r); !ok {
			return refusal
		}
	}
	if isNew {
		s.makeRoomFor(f)
		s.followers[f.access.User], s.followersByTag[f.dialog.LocalTag()] = append(s.followers[f.access.User], f), f
	}
	f.until, f.told = now.Add(r.lifetime()), nil
	if r.lifetime() > 0 {
		f.expiry.Set(f.until)
	}
	answer := status(200, s.plainContact(), sipua.Header("Expires", sipua.FormatSeconds(r.lifetime())))
	answer.then = func(now time.Time) { s.sendNews(now, f) }
	return answer
}

func (s *Server) makeRoomFor(f *follower) {
	limit := maxUserFollowers
	if f.keysOf != "" {
		limit = maxUserKeyFollowers
	}
	alike := slices.DeleteFunc(slices.Clone(s.followers[f.access.User]), func(other *follower) bool {
		return (other.keysOf == "") != (f.keysOf == "")
	})
	if len(alike) == limit {
		s.unfollow(alike[0])
	}
}

// followerAccess checks a SUBSCRIBE's token, which a refresh may leave out.
func (s *Server) followerAccess(now time.Time, f *follower, r *request) (access system.Access, refusal reply, ok bool) {
	if s.config.System.RefusesSubscriptions() {
		return access, reply{Response: sipua.Response{Status: 403, Reason: "No Subscriptions"}}, false
	}
	if r.token() == "" && f.access.Until.After(now) {
		return f.access, reply{}, true
	}
	access, err := s.config.System.Check(r.token(), f.store.Scope())
	switch {
	case err != nil:
		return access, s.unauthorised(err.Error()), false
	case f.access.User != "" && access.User != f.access.User:
		return access, s.unauthorised("the access token is not the subscriber's"), false
	}
	return access, reply{}, true
}

// takeInterest takes a SUBSCRIBE's token and list. A refresh may leave out either.
func (s *Server) takeInterest(now time.Time, f *follower, u *user, r *request) (refusal reply, ok bool) {
	if f.keysOf != "" {
		return s.takeKeyInterest(now, f, u, r)
	}
	next := follower{store: f.store, entries: f.entries}
	if next.access, refusal, ok = s.followerAccess(now, f, r); !ok {
		return refusal, false
	}
	switch list := r.body.List; {
	case list != nil:
		next.entries = nil
		for _, entry := range list.Entries {
			next.entries = append(next.entries, string(entry.Target))
		}
	case f.entries == nil || r.body.Lapsed: // which is all that is left of a list too long
		return status(400, s.explain(fmt.Errorf("a resource list of at most %d entries is needed", sipbody.MaxEntries))), false
	}
	if len(next.tags(s.config.System.Directory())) == 0 {
		return reply{Response: sipua.Response{Status: 403, Reason: "No Document That The User May Read"}}, false
	}
	f.access, f.entries = next.access, next.entries
	return reply{}, true
}

// tags returns the ETags of the documents that the subscriber may read now.
func (f *follower) tags(d *system.Directory) map[string]string {
	tags := map[string]string{}
	for _, entry := range f.entries {
		if selector, tag := d.Watch(f.access.User, f.store, entry); tag != "" {
			tags[selector] = tag
		}
	}
	return tags
}

// changes lists what the subscriber does not know, and takes it as told.
func (f *follower) changes(d *system.Directory) (changes []system.Change) {
	tags, either := f.tags(d), map[string]string{}
	maps.Copy(either, tags)
	maps.Copy(either, f.told)
	for _, selector := range slices.Sorted(maps.Keys(either)) {
		if f.told[selector] != tags[selector] {
			changes = append(changes, system.Change{Selector: selector, Previous: f.told[selector], New: tags[selector]})
		}
	}
	f.told = tags
	return changes
}

// sendNews sends a NOTIFY if there is news.
func (s *Server) sendNews(now time.Time, f *follower) {
	if f.stale = f.sending; f.sending || s.followersByTag[f.dialog.LocalTag()] != f {
		return
	}
	if f.keysOf != "" {
		s.sendKeys(now, f)
		return
	}
	d, owed := s.config.System.Directory(), f.told == nil
	state, changes := f.activeState(now), f.changes(d)
	switch {
	case !f.until.After(now):
		state = "terminated;reason=timeout"
		s.unfollow(f)
	case s.config.System.RefusesSubscriptions() || d.User(f.access.User) == nil:
		state = "terminated;reason=rejected"
		s.unfollow(f)
	case !owed && changes == nil:
		return
	}
	s.notifyFollower(f, state, d.Diff(f.store, changes))
}

func (f *follower) activeState(now time.Time) string {
	return "active;expires=" + sipua.FormatSeconds(f.until.Sub(now).Round(time.Second))
}

func (s *Server) notifyFollower(f *follower, state string, diff []byte) {
	request := sipua.Request{
		Method: sip.NOTIFY, ContentType: system.DiffType, Body: diff,
		Headers: []sip.Header{s.plainContact(), sipua.Header("Event", "xcap-diff"), sipua.Header("Subscription-State", state)},
	}
	f.sending = true
	s.send(&user{id: f.access.User}, f.dialog, request, sipbody.Body{}, func(now time.Time, result outcome) {
		if f.sending = false; result.ok() {
			s.sendNews(now, f)
		} else { // RFC 6665 4.2.2; the next refresh finds out
			s.unfollow(f)
		}
	})
}

func (s *Server) unfollow(f *follower) {
	f.expiry.Stop()
	delete(s.followersByTag, f.dialog.LocalTag())
	if s.followers[f.access.User] = without(s.followers[f.access.User], f); len(s.followers[f.access.User]) == 0 {
		delete(s.followers, f.access.User)
	}
}
