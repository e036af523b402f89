package call

import (
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// A call to a functional alias takes two requests: the server answers the first with 300
// and a holder, and the second calls that user (11.1.1.2.1.1, 11.1.1.2.2.1).

const (
	statusMultipleChoices = 300
	noCalledParty         = request.Warning(145)
)

// aim makes a new leg a call to an alias, if that is the wish.
func (l *leg) aim(wish core.CallRequest) {
	if l.holderKey = wish.HolderKey; l.holderKey != nil {
		l.status.CalledAlias = ptt.AliasID(wish.Target)
	}
}

// presentAliases adds ours, and the one that is called, to the request that starts a call.
func (l *leg) presentAliases(info *sipbody.Info) {
	if l.status.Caller == l.profile.User {
		l.status.CallerAlias = info.Alias
	}
	if l.holderKey != nil {
		info.CallToAlias = sipbody.True
	} else {
		info.CalledAlias = l.status.CalledAlias
	}
}

func (l *leg) isRedirected(in input) bool {
	return l.holderKey != nil && in.result.Status() == statusMultipleChoices
}

// explainRefusal says what a failure means for a call to an alias.
func (l *leg) explainRefusal(result request.Result) error {
	if l.holderKey != nil && result.Warning() == noCalledParty {
		return fmt.Errorf("no other user holds %s: %w", l.status.CalledAlias, result.Err)
	}
	return result.Err
}

// admitUnresolved ends a call that the server has put through without naming a holder, unless
// the user may call its target. One that knows no aliases takes the target for a user.
func (l *leg) admitUnresolved(now time.Time) bool {
	if l.holderKey == nil || l.profile.Callees.Admits(ptt.UserID(l.status.Target), l.priority.Current()) {
		return true
	}
	l.fail(now, ptt.CauseRejected, fmt.Errorf("%w: %s is not in private_calls.only_to, and the server named no holder", ptt.ErrNotPermitted, l.status.Target))
	return false
}

var errNoHolder = errors.New("the server redirected the call, and named no user to call")

func holderIn(response *sip.Response) (ptt.UserID, error) {
	body, err := request.ParseBody(response)
	switch {
	case err != nil:
		return "", fmt.Errorf("%w: %w", errNoHolder, err)
	case body.Info == nil || sipua.CheckID(string(body.Info.RequestURI)) != nil:
		return "", errNoHolder
	}
	return ptt.UserID(body.Info.RequestURI), nil
}

// resolve follows one redirection, and no second.
func (l *leg) resolve(in input) {
	holder, err := holderIn(in.result.Response)
	if err != nil {
		l.released(in.now, ptt.CauseFailed, err)
		return
	}
	seal := l.holderKey
	l.holderKey, l.placements = nil, 0
	l.alarm.Stop()
	seal(holder, func(now time.Time, key *core.CallKey, err error) {
		switch {
		case !l.is(resolving):
		case errors.Is(err, ptt.ErrWrongState): // the keys will not do
			l.released(now, ptt.CauseSecurityFailure, err)
		case err != nil:
			l.released(now, ptt.CauseRejected, err)
		default:
			l.key, l.status.Protected, l.status.Target = key, key != nil, ptt.Target(holder)
			l.move(holderKnown, input{now: now})
		}
	})
}
