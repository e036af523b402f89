package account

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// checkGap is the time between checks where it is not known how long authorisation lasts.
const checkGap = 5 * time.Minute

// applicant is the service that an authorisation works for.
type applicant interface {
	Authorised() bool
	// Revalidate hears that the server no longer has the settings.
	Revalidate(now time.Time)
	// settingsAnswered hears each verdict. After a failure it must arrange the next attempt.
	settingsAnswered(now time.Time, result request.Result)
}

// authorisation keeps the service settings published (TS 24.379 7.2.2, 7.2.3).
//
// The PUBLISH has two forms. With the token it asks for authorisation. Without, it shows
// whether the user is authorised already, and risks nothing. A server may end
// authorisation without a word, so that form also serves as a check. Where one form is
// refused the other is tried, and its answer is the verdict.
type authorisation struct {
	*shared
	applicant   applicant
	publication publication
	check       *task.Chore

	next form
	// shown is the token of the latest PUBLISH, and second is set if that is the other form.
	shown  ptt.Secret
	second bool
	// carriedKey is set if it had a client-server key.
	carriedKey bool
	// lapsed is set if the server may have dropped the user since services were started.
	lapsed bool
	// disowned is set from when it says that it has, until its next 2xx.
	disowned bool
	// registerFails is set once a token has had to be published that REGISTER had carried.
	registerFails bool
	// awaitsRegister is set while a new token is on its way in a REGISTER.
	awaitsRegister bool
}

type form uint8

const (
	// asNeeded has the token, unless that has expired or REGISTER has carried it.
	asNeeded form = iota
	withToken
	withoutToken
	// withoutKey is withToken, after the server has refused a client-server key.
	withoutKey
)

func (u *authorisation) init(s *shared, by applicant) {
	u.shared, u.applicant, u.check = s, by, s.Run.NewChore(u.ask)
	u.publication.init(s, "poc-settings", u.document, u.answered, by.Revalidate)
	u.publication.carriesKey = func() bool { return u.carriedKey }
}

func (u *authorisation) suspend() {
	u.publication.suspend()
	u.upload.suspend()
	u.check.Stop()
	u.next, u.second, u.awaitsRegister = asNeeded, false, false
}

// publish sends the settings as they are now.
func (u *authorisation) publish(now time.Time) {
	u.next, u.second, u.awaitsRegister = asNeeded, false, false
	u.publication.publish(now)
}

// ask leaves the verdict to a PUBLISH that is under way or timed.
func (u *authorisation) ask(now time.Time) {
	if u.publication.stands() {
		u.next = withoutToken
		u.publication.publish(now)
		return
	}
	u.check.SetBetween(now.Add(u.IdleHeartbeat/2), now.Add(u.IdleHeartbeat))
}

// timeCheck follows each change of the token, and each verdict that leaves the user authorised.
func (u *authorisation) timeCheck(now time.Time) {
	t, gap := &u.token, checkGap
	switch {
	case t.value == "" && u.Observer == nil:
		u.check.Stop()
		return
	case !t.usable(now):
		gap = u.IdleHeartbeat
	case !t.expiry.IsZero() && (t.published || t.expiry.Before(now.Add(gap))):
		u.check.Set(t.expiry)
		return
	}
	u.check.SetBetween(now.Add(gap*3/4), now.Add(gap))
}

func (u *authorisation) document(now time.Time) sipbody.Body {
	t, k, profile := &u.token, &u.upload, u.profile
	mayUpload := u.next != withoutKey && k.possible(now)
	registered := t.registered && !u.registerFails && (!mayUpload || !k.due && !k.wished)
	u.shown = t.value
	if u.next == withoutToken || u.next == asNeeded && (t.expired(now) || registered) {
		u.shown = ""
	}
	// A server may pass over a key in a PUBLISH that does not ask for authorisation.
	u.carriedKey = mayUpload && (u.shown != "" || t.value == "" && u.Observer == nil || u.CSK.Current() == nil)
	info := &sipbody.Info{AccessToken: u.shown, ClientID: profile.ClientID}
	if u.shown == "" || u.Sender.From() != string(profile.User) {
		info.RequestURI = ptt.Target(profile.User)
	}
	return sipbody.Body{Info: info, Settings: &sipbody.Settings{
		ClientID: profile.ClientID, Answer: cmp.Or(profile.Answer, ptt.Automatic), ProfileIndex: u.logon.ProfileIndex,
	}}
}

func (u *authorisation) answered(now time.Time, result request.Result) {
	t, serving := &u.token, u.applicant.Authorised()
	switch {
	case u.shown == "" || u.shown != t.value:
	case result.Err == nil:
		u.registerFails = u.registerFails || t.registered && !t.published && t.usable(now)
		t.published, t.refusal = true, nil
	case result.RefusesToken():
		u.tokenRefused(u.shown, result.Err)
	}
	u.disowned = result.Forgotten() || u.disowned && result.Err != nil
	u.lapsed = u.publication.wasLost() || u.lapsed || u.disowned

	u.upload.due = u.upload.due || result.LostKey() && !u.carriedKey

	other := asNeeded
	switch {
	case u.carriedKey && refusesKey(result) && !u.Protection.ofXML():
		other = withoutKey
	case u.second || result.Err == nil || result.Silent():
	case u.shown == "" && t.value != "" && result.RetryAfter() == 0:
		other = withToken
	case u.shown != "" && result.RefusesToken() && serving: // an earlier token may still stand
		other = withoutToken
	}
	if u.next, u.second = other, other != asNeeded; u.second {
		u.publication.publish(now)
		return
	}
	u.upload.settle(now, result)
	u.applicant.settingsAnswered(now, result)
}

// hasEnded reports whether a refusal that was the verdict means that the user is not authorised.
func (u *authorisation) hasEnded() bool { return u.disowned || u.token.refusal != nil }
