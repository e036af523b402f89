package call

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/priority"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// These carry a leg's priority machine to and from SIP.

// SetPriority upgrades the call or cancels its priority. The leg's priority
// changes when the server agrees.
func (l *leg) SetPriority(now time.Time, to ptt.Priority) error {
	switch {
	case l.is(ended):
		return errEnded
	case to == ptt.PriorityImminentPeril && l.status.Kind == ptt.KindPrivate:
		return fmt.Errorf("%w: a private call cannot be an imminent peril call", ptt.ErrInvalid)
	case to == ptt.PriorityImminentPeril && l.priority.Current() == ptt.PriorityEmergency:
		return fmt.Errorf("%w: cancel the emergency first", ptt.ErrWrongState)
	}
	l.wantPriority(now, to)
	return nil
}

func (l *leg) wantPriority(now time.Time, to ptt.Priority) {
	l.priority.Want(to)
	l.proceedWithPriority(now)
}

func (l *leg) proceedWithPriority(now time.Time) {
	if l.is(active) {
		l.priority.Proceed(now)
	}
}

// RequestPriority sends a re-INVITE in the call's dialog.
func (l *leg) RequestPriority(now time.Time, from, to ptt.Priority) {
	body := l.priorityBody(from, to)
	if l.status.Kind != ptt.KindPrivate {
		body.Info.RequestURI = l.status.Target
	}
	l.bearer.Invite(now, &dialog.Invitation{
		Body: body, Headers: []sip.Header{l.priorityHeader(to)},
		Stale: func() bool { return l.is(ended) }, Done: l.changeAnswered,
	})
}

func (l *leg) changeAnswered(now time.Time, result request.Result) {
	switch {
	case l.is(ended):
		return
	case result.Response != nil && result.Response.IsSuccess():
		l.priority.Accepted()
		l.reportGroup(l.profile.User)
	default:
		l.priority.Refused(result.Err)
	}
	if result.Response != nil {
		l.priorityAnswered(now, result.Response)
	}
	l.proceedWithPriority(now)
}

func (l *leg) PriorityChanged(to ptt.Priority) {
	l.participant.SetPriority(to)
	l.changed()
}

func (l *leg) PriorityRefused(err error) {
	l.Report.Notice(core.Notice{Kind: ptt.NoticePriorityRefused, Leg: l, Err: err})
}

func (l *leg) priorityHeader(of ptt.Priority) sip.Header {
	return sipua.Header("Resource-Priority", l.ResourcePriority(of))
}

// priorityHeaders are for the request that starts the call.
func (l *leg) priorityHeaders() []sip.Header {
	if current := l.priority.Current(); current != ptt.PriorityNormal {
		return []sip.Header{l.priorityHeader(current)}
	}
	return nil
}

// priorityBody is the mcptt-info that takes the call from one priority to another.
func (l *leg) priorityBody(from, to ptt.Priority) sipbody.Body {
	body := sipbody.Body{Info: &sipbody.Info{ClientID: l.profile.ClientID}}
	info := body.Info
	info.SetKind(l.status.Kind)
	info.Alias = l.Alias()
	switch {
	case to == ptt.PriorityEmergency:
		alerting := l.Alerts.Stands(ptt.GroupID(l.status.Target))
		info.Emergency, info.Alert = sipbody.True, sipbody.FlagOf(alerting)
		if alerting {
			body.Location = l.Position.Emergency()
		}
	case to == ptt.PriorityImminentPeril:
		info.ImminentPeril = sipbody.True
	case from == ptt.PriorityEmergency:
		info.Emergency = sipbody.False
	case from == ptt.PriorityImminentPeril:
		info.ImminentPeril = sipbody.False
	}
	return body
}

// priorityAnswered takes the true state from a response that gives it.
func (l *leg) priorityAnswered(now time.Time, response *sip.Response) {
	if body, err := request.ParseBody(response); err == nil && body.Info != nil && !l.is(ended) {
		l.priorityNews(now, body)
	}
	l.priority.SetupAnswered()
}

var errAlertRefused = errors.New("the server did not accept the alert")

// priorityNews takes the indicators of a re-INVITE, which may be the verdict on
// our own request (6.2.8.1).
func (l *leg) priorityNews(now time.Time, body sipbody.Body) {
	l.move(referAccepted, input{now: now})
	info, group := body.Info, ptt.GroupID(l.status.Target)
	asked := l.priority.Verdict(info, info.CallingUser == "" || info.CallingUser == l.profile.User)
	l.reportIndicated(info)
	l.passAlertOn(body)
	if current := l.priority.Current(); asked.Outranks(current) {
		l.PriorityRefused(fmt.Errorf("the server set the call up with %s priority", current))
	}
	if asked == ptt.PriorityEmergency && info.Alert == sipbody.False && l.Alerts.Unconfirmed(group) {
		l.Report.Notice(core.Notice{Kind: ptt.NoticeAlertRefused, Leg: l, Group: group, Err: errAlertRefused})
	}
}

// applyIndicators takes those of an invitation or an INFO.
func (l *leg) applyIndicators(body sipbody.Body) {
	l.takeIndicators(body.Info)
	l.reportIndicated(body.Info)
	l.passAlertOn(body)
}

func (l *leg) takeIndicators(info *sipbody.Info) {
	l.priority.Indicated(priority.In(info, l.priority.Current()))
}

func (l *leg) passAlertOn(body sipbody.Body) {
	if l.status.Kind != ptt.KindPrivate {
		l.Alerts.Indicated(cmp.Or(body.Info.CallingGroup, ptt.GroupID(l.status.Target)), body)
	}
}

// learnCallType takes from a Floor Indicator what a Connect has no field for.
func (l *leg) learnCallType(message mbcp.Message) {
	flags, given := mbcp.Get[mbcp.FloorIndicator](message)
	if !given || !l.priority.FloorIndicated(flags) {
		return
	}
	if flags&mbcp.BroadcastCall != 0 && l.status.Incoming && l.status.Kind == ptt.KindGroup {
		l.status.Kind = ptt.KindBroadcast
		l.changed()
	}
	l.reportGroup("")
}
