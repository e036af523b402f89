package account

import (
	"cmp"
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
)

// These are the account's dealings with the log-on.

var (
	errAwaitsToken = errors.New("authorisation waits for an access token from the log-on")
	errLoggedOff   = errors.New("logged off")
)

// SetLogon tells the servers what has changed of the token, the profile index and the
// documents to watch.
func (a *Account) SetLogon(now time.Time, logon core.Logon) {
	newIndex := logon.ProfileIndex != a.config.logon.ProfileIndex
	a.config.logon = logon
	a.followToken(now, newIndex)
}

// followToken acts on a new token, from whichever source. With republish the settings
// go out even if there is none.
func (a *Account) followToken(now time.Time, republish bool) {
	old := a.config.token
	isNew := a.config.takeToken()
	if isNew && (old.value != "" || a.config.Observer != nil) && !old.usable(now) {
		a.authorisation.lapsed = true
	}
	if a.Authorised() && (isNew || !old.expiry.Equal(a.config.token.expiry)) {
		a.authorisation.timeCheck(now)
	}
	if isNew || republish {
		a.move(newSettings, input{now: now})
	}
	if a.machine.State() == inService {
		a.keepWatches(now, isNew && !a.config.lacksToken())
	}
}

func (a *Account) keepWatches(now time.Time, renew bool) {
	for i := range a.watches {
		a.watches[i].keep(now, renew)
	}
	a.keyFeeds.keep(now, renew)
}

// Review tells the log-on what has changed. It follows each input.
func (a *Account) Review() {
	observer := a.config.Observer
	if observer == nil {
		return
	}
	if known, err := a.verdict(); known && a.told.changesTo(err) {
		a.config.Run.Loop().Later(func(time.Time) { observer.Authorized(err) })
	}
	for i := range a.watches {
		a.watches[i].review()
	}
}

// verdict is not known while the first answer is awaited.
func (a *Account) verdict() (known bool, err error) {
	switch {
	case a.Authorised():
		return true, nil
	case a.machine.State() == loggedOff:
		return a.told.given, errLoggedOff
	}
	err = cmp.Or(a.problem(), a.delay())
	return err != nil, err
}

// verdict is the last word that the log-on was given on some matter.
type verdict struct {
	given bool
	text  string
}

// changesTo takes note of a word, and reports whether it is news.
func (v *verdict) changesTo(err error) bool {
	old := *v
	if *v = (verdict{given: true}); err != nil {
		v.text = err.Error()
	}
	return *v != old
}
