package account

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// token is the access token in hand, and what the servers have made of it.
type token struct {
	// value is empty while there is none.
	value ptt.Secret
	// expiry is zero if it is not known.
	expiry time.Time
	// registered and published say which requests have been accepted with it.
	registered, published bool
	// refusal is the MCPTT server's, until it takes the token after all.
	refusal error
	// reported is set once the log-on has been asked for another.
	reported bool
}

func (t *token) expired(now time.Time) bool { return !t.expiry.IsZero() && !now.Before(t.expiry) }

// usable reports whether the server can be expected to take it.
func (t *token) usable(now time.Time) bool {
	return t.value != "" && t.refusal == nil && !t.expired(now)
}

// takeToken follows a change of the log-on or the settings, and reports whether the
// token is another.
func (s *shared) takeToken() (isNew bool) {
	value := cmp.Or(s.logon.Token, s.AccessToken)
	if isNew = value != s.token.value; isNew {
		s.token = token{value: value}
	}
	if s.token.expiry = s.logon.Expiry; s.logon.Token == "" {
		s.token.expiry = time.Time{}
	}
	return isNew
}

// lacksToken reports that authorisation must wait for the log-on.
func (s *shared) lacksToken() bool { return s.Observer != nil && s.token.value == "" }

// tokenForRegister is empty unless REGISTER is to authorise. A token that would be
// refused is left out, so that it cannot cost the registration.
func (s *shared) tokenForRegister(now time.Time) ptt.Secret {
	if s.AuthoriseByRegister && !s.HostRegisters && s.token.usable(now) && !s.upload.blocks(now) {
		return s.token.value
	}
	return ""
}

// tokenRefused takes the MCPTT server's refusal of a token, which may have been replaced since.
func (s *shared) tokenRefused(shown ptt.Secret, err error) {
	if shown != "" && shown == s.token.value {
		s.token.refusal = err
		s.askForToken(shown)
	}
}

func (s *shared) askForToken(refused ptt.Secret) {
	if s.Observer != nil && refused != "" && refused == s.token.value && !s.token.reported {
		s.token.reported = true
		s.Run.Loop().Later(func(time.Time) { s.Observer.TokenRefused(refused) })
	}
}
