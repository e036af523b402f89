package services

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/location"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// reportTimeout is how long one report is waited for, before a newer one takes its place.
	reportTimeout = 8 * time.Second
	// pollInterval is how often a host that cannot tell of a change is asked for the position.
	pollInterval = time.Second
)

// LocationConfig is what Location is handed.
type LocationConfig struct {
	Run      *task.Runner
	Report   *report.Reporter
	Sender   *request.Sender
	Account  Account
	Messages *Messages
	// User may be nil, and then has no position.
	User core.Whereabouts
	PSI  string
}

// Location carries the location machine to and from SIP (TS 24.379 13.3). It is used on the loop.
type Location struct {
	config   LocationConfig
	settings core.Positioning
	machine  location.Machine
	alarm    *core.Alarm
	// server is where reports go, if not to the PSI.
	server string
	// sent counts the reports and their abandonments, to know the answer to the latest.
	sent       int
	abandon    context.CancelFunc
	authorised bool

	shown        ptt.Reporting
	shownProblem string
}

// Init prepares it in place.
func (l *Location) Init(config LocationConfig, profile *core.Profile) {
	l.config, l.settings, l.shown = config, profile.Positioning, ptt.ReportingIdle
	l.alarm = config.Run.Loop().NewAlarm(l.Review)
	l.machine.Init((*locationHost)(l), func(t *fsm.Transition) { config.Report.Transition(nil, t) })
	l.machine.SetOff(time.Time{}, l.settings.NoReports)
}

// SetProfile follows the settings.
func (l *Location) SetProfile(now time.Time, profile *core.Profile) {
	l.settings = profile.Positioning
	l.machine.SetOff(now, l.settings.NoReports)
	l.settle(now)
}

// FollowAccount comes after whatever may have given or taken service.
func (l *Location) FollowAccount(now time.Time) {
	if authorised := l.config.Account.Authorised(); authorised != l.authorised {
		l.authorised = authorised
		l.machine.SetService(now, authorised)
		l.settle(now)
	}
}

// LoggedOff forgets what the server has asked for.
func (l *Location) LoggedOff(now time.Time) {
	l.machine.LogOff(now)
	l.server, l.authorised = "", false
	l.settle(now)
}

// Review looks at the time, the position and the user's emergency.
func (l *Location) Review(now time.Time) {
	l.followEmergency(now)
	l.machine.Review(now)
	l.settle(now)
}

func (l *Location) followEmergency(now time.Time) {
	l.machine.SetEmergency(now, l.config.User != nil && l.config.User.InEmergency())
}

// CallBegan follows the start of a call that is no emergency.
func (l *Location) CallBegan(now time.Time, kind ptt.Kind) {
	if kind == ptt.KindPrivate {
		l.signal(now, sipbody.PrivateCallBegan)
	} else {
		l.signal(now, sipbody.GroupCallBegan)
	}
}

// AliasChanged follows the activation or the end of one of the user's aliases.
func (l *Location) AliasChanged(now time.Time, activated bool) {
	if activated {
		l.signal(now, sipbody.AliasActivation)
	} else {
		l.signal(now, sipbody.AliasDeactivation)
	}
}

func (l *Location) signal(now time.Time, event sipbody.TriggerKind) {
	l.machine.Signalled(now, event)
	l.settle(now)
}

var errNotServer = errors.New("a location configuration or request was refused, since it did not come from the server; " +
	"if the server uses this identity, set positioning.server to it")

// Receive takes a configuration or a request.
func (l *Location) Receive(now time.Time, x *inbound.Exchange) {
	order, other := x.Parts.LocationOrder, SentAs(x, l.settings.Server)
	if order == nil {
		x.Answer(sipua.Response{Status: sip.StatusNotAcceptableHere, Reason: "Report Not Expected"})
		return
	}
	if other == "" && !l.config.Messages.FromServer(x) {
		x.Reply(sip.StatusForbidden)
		sender := sipua.AddressURI(cmp.Or(sipua.Value(x, "P-Asserted-Identity"), sipua.Value(x, "From")))
		l.config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, User: ptt.UserID(request.PeerText(sender)), Err: errNotServer})
		return
	}
	l.followEmergency(now)
	err, server := order.Err, l.server
	if err == nil && order.Config != nil {
		l.server = SentAs(x, append([]string{other}, l.config.Messages.servers...)...) // the first report may go at once
		if err = l.machine.Configure(now, *order.Config); err != nil {
			l.server = server
		}
	} else if err == nil {
		err = l.machine.Request(now, order.RequestID)
	}
	l.answer(x, err)
	l.settle(now)
}

func (l *Location) answer(x *inbound.Exchange, err error) {
	if err == nil {
		x.Reply(sip.StatusOK)
		return
	}
	why := sipua.Header("Warning", fmt.Sprintf("399 %s %+q", l.config.Sender.Agent.Address(), err.Error()))
	switch {
	case errors.Is(err, location.ErrOff):
		x.Reply(sip.StatusForbidden, why)
	case errors.Is(err, location.ErrBusy):
		l.config.Report.Dropped(ptt.DropOverLimit)
		x.Reply(sip.StatusBusyHere, why, sipua.Header("Retry-After", "1"))
	default:
		l.config.Report.Dropped(ptt.DropMalformed)
		l.config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: fmt.Errorf("the server's location configuration or request was refused, and changes nothing: %w", err)})
		status, _ := sipbody.Status(err)
		x.Reply(status, why)
	}
}

// settle follows every input. The user hears once of each spell of failure.
func (l *Location) settle(now time.Time) {
	user, next := l.config.User, l.machine.Deadline()
	if user != nil && user.Polled() && l.machine.WatchesPosition() {
		next = fsm.Earliest(next, now.Add(pollInterval))
	}
	l.alarm.Set(next)

	state, err := l.machine.Status()
	var problem string
	if err != nil {
		problem = err.Error()
	}
	if state == l.shown && problem == l.shownProblem {
		return
	}
	if state == ptt.ReportingFailing && l.shown != state {
		l.config.Report.Notice(core.Notice{Kind: ptt.NoticeLocationUnsent, Err: err})
	}
	if l.shown, l.shownProblem = state, problem; user != nil {
		user.ReportingChanged(state, err)
	}
}

var errReportUnanswered = errors.New("the server does not answer location reports; the latest position is sent until it does")

// answered leaves out the server's own words, which may quote the position.
func (l *Location) answered(now time.Time, result request.Result) {
	switch {
	case result.Err == nil:
		l.machine.Accepted(now)
	case result.Silent() || result.Forgotten():
		l.machine.Unanswered(now, errReportUnanswered, result.RetryAfter())
		if l.config.Account.Authorised() {
			l.config.Account.Doubt(now, result)
		}
	default:
		err := fmt.Errorf("the server refused a location report with %d; ask its operator why", result.Status())
		if result.Response == nil { // a challenge that we could not meet
			err = errors.New("the credentials for a location report were not accepted; check onnet.username and onnet.password")
		}
		l.machine.Refused(now, err, result.RetryAfter())
	}
	l.settle(now)
}

// locationHost has the methods of location.Host.
type locationHost Location

func (l *locationHost) Position(now time.Time) *ptt.Position {
	if l.config.User == nil {
		return nil
	}
	return l.config.User.Position(now)
}

func (l *locationHost) Send(position *sipbody.Location) {
	l.Abandon()
	run, sender, this := l.config.Run, l.config.Sender, l.sent
	ctx, stop := context.WithTimeoutCause(run.Lifetime(), reportTimeout, sipua.ErrTimeout)
	l.abandon = stop
	dialog := sender.NewDialog(cmp.Or(l.server, l.config.PSI), "")
	message := request.New(sip.MESSAGE, sipbody.Body{Location: position}, sipua.Header("Accept-Contact", request.AcceptMCPTT), request.PreferredService)
	run.Go(func() {
		defer stop()
		result := sender.Transact(ctx, dialog, message)
		run.Do(func(now time.Time) {
			if l.sent == this {
				(*Location)(l).answered(now, result)
			}
		})
	})
}

// Abandon ends the retransmissions, so that an old position cannot follow a newer one.
func (l *locationHost) Abandon() {
	if l.sent++; l.abandon != nil {
		l.abandon()
	}
}
