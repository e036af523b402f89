package call

import (
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// Some servers set a session up, and then start no call on it. Such a call is placed
// on demand, and if that works, so are the next ones.

const (
	// connectWait is how long a server that has never connected a call of ours has to
	// do so. It leaves room for three Connects, 2 s apart.
	connectWait = 5 * time.Second
	// onDemandMemory is how long calls go on demand before a REFER is tried again.
	onDemandMemory = time.Hour
)

// unservedStatuses refuse the REFER itself, and not the call, unless a warning says more.
var unservedStatuses = []int{
	sip.StatusBadRequest, sip.StatusNotFound, sip.StatusMethodNotAllowed, sip.StatusNotAcceptable,
	sip.StatusUnsupportedMediaType, sip.StatusRequestedRangeNotSatisfiable, sip.StatusBadExtension,
	sip.StatusExtensionRequired, sip.StatusCallTransactionDoesNotExists, sipua.StatusBadEvent, sip.StatusNotImplemented,
}

// referrals is what the server has shown of its support for calls by REFER.
type referrals struct {
	// proven is set once it has connected one.
	proven     bool
	avoidUntil time.Time
	// disowned is the session for which it answered 481 or 404, if that is the reason.
	// If the session then turns out to be gone, the answer says nothing of the next.
	disowned *session
}

func (r *referrals) avoided(now time.Time) bool {
	return now.Before(r.avoidUntil) && (r.disowned == nil || !r.disowned.Closed())
}

// fallback is a leg's part in this.
type fallback struct {
	referredAt time.Time
	// onDemand is set once its REFER has come to nothing, and disowned if by one of those.
	onDemand bool
	disowned *session
	// unproven is set if the INVITE failed too, which then says nothing against sessions.
	unproven bool
}

func isUnserved(result request.Result) bool {
	return slices.Contains(unservedStatuses, result.Status()) && !slices.ContainsFunc(sipua.Warnings(result.Response),
		func(warning sipua.Warning) bool { return warning.Code != 0 })
}

// awaitConnect follows the REFER. Nothing tells a private call that rings from one
// that will never be connected.
func (l *leg) awaitConnect(now time.Time) {
	l.referredAt = now
	l.doubtAt(now.Add(connectWait))
}

func (l *leg) doubtAt(at time.Time) {
	mayRing := l.status.Kind == ptt.KindPrivate && l.commencement != ptt.Forced
	if !l.referrals.proven && !mayRing && at.Before(l.deadline) {
		l.alarm.Set(at)
	}
}

func (l *leg) doubtConnect(now time.Time) {
	if slices.Contains(byRefer, l.machine.State()) && !l.move(neverConnected, input{now: now}) {
		l.doubtAt(now.Add(time.Second))
	}
}

// serverIsThere tells a server that ignores the REFER from one that has gone.
func (l *leg) serverIsThere(input) bool { return l.Account.AnsweredAt().After(l.referredAt) }

// fallBack does not wait to learn whether a 481 came of a restart.
func (l *leg) fallBack(in input) {
	l.onDemand, l.placements = true, 0
	if in.result.Forgotten() || in.result.Status() == sip.StatusNotFound {
		l.disowned = in.session
	}
	l.waitUntil(in.now, in.now)
}

// leaveAndFallBack gives the leaving REFER a moment, lest it end the new call.
func (l *leg) leaveAndFallBack(in input) {
	s := l.session()
	l.detach()
	s.abandon(in.now)
	l.onDemand, l.placements = true, 0
	l.wait(in)
}

// metRestart reports that the INVITE after a 481 may have been refused only because
// it got to a restarted server before our new registration and affiliation.
func (l *leg) metRestart(result request.Result) bool {
	status := result.Status()
	return l.disowned != nil && (result.Forgotten() || status == sip.StatusForbidden || status == sip.StatusNotFound)
}

func (l *leg) cameTooEarly(in input) bool { return l.metRestart(in.result) }

// waitForRestart makes the session's loss certain, whatever a probe of it is told.
func (l *leg) waitForRestart(in input) {
	if in.result.Forgotten() {
		l.disowned.Forgotten(in.now, in.result.Err)
	}
	l.disowned, l.unproven = nil, true
	l.wait(in)
}

var errNoCallsOnSessions = errors.New("the server sets sessions up but starts no call on them, so calls are placed on demand")

// rememberFallback follows the 2xx to a leg's INVITE. A server that takes no rejoin by REFER
// may still start calls that way.
func (l *leg) rememberFallback(now time.Time) {
	if !l.onDemand || l.referredAt.IsZero() || l.rejoins != "" || l.unproven || (l.disowned != nil && l.disowned.Closed()) {
		return
	}
	l.referrals = referrals{avoidUntil: now.Add(onDemandMemory), disowned: l.disowned}
	l.Report.Tolerated(ptt.LapseProcedure)
	l.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Leg: l, Err: errNoCallsOnSessions})
}
