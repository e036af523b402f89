package onnet

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/account"
	"github.com/mcptt-go/mcptt/onnet/internal/call"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/services"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// parts are the rooms of the plugin, and what passes between them that is not one
// part's interface on another. They belong to the loop.
type parts struct {
	account   account.Account
	dialogs   dialog.Set
	calls     call.Calls
	messages  services.Messages
	alerts    services.Alerts
	selection services.Selection
	location  services.Location
	wrapping  wrapping
	recovery  request.Recovery
	// csk is the exception, and may be used off the loop too.
	csk csk.Holder

	observer    core.Observer
	reported    core.ServerStatus
	affiliating bool
}

// Rejoin asks for a place in a running call.
func (p *parts) Rejoin(now time.Time, kind ptt.Kind, group ptt.GroupID, identity string) (core.Leg, error) {
	return p.calls.Rejoin(now, kind, group, identity)
}

// LocationReporter is for the Client to tell of the user's position and calls.
func (p *parts) LocationReporter() core.LocationReporter { return &p.location }

// EndEmergency asks for the end of a group's emergency or imminent peril.
func (p *parts) EndEmergency(now time.Time, group ptt.GroupID, priority ptt.Priority, done func(time.Time, error)) {
	p.alerts.EndEmergency(now, group, priority, done)
}

// SelectFor asks for a change of another user's selected group.
func (p *parts) SelectFor(now time.Time, user ptt.UserID, group ptt.GroupID, done func(time.Time, error)) {
	p.selection.Ask(now, user, group, done)
}

// wire hands each part what it needs.
func (p *plugin) wire(env core.Env, config Config) {
	p.observer, p.reported.Registration = env.Observer, ptt.Unregistered
	p.run = task.NewRunner(env.Loop, p.reportStatus)
	p.server.Run, p.server.Dispatch = p.run, p.dispatch
	p.wireGuard(config)
	reporter := p.server.Report
	sender := request.NewSender(request.Config{
		Run: p.run, Agent: p.server.Agent, Proxy: p.server.Proxy, Identity: p.identity,
		Errors: publicErrors{}, HostRoute: p.host.ServiceRoute, Heard: p.account.Heard, Recovery: &p.recovery,
	})
	keyMessages, _ := env.Keys.(core.CSKMessages)
	p.account.Init(account.Config{
		Run: p.run, Report: reporter, Sender: sender, Claims: &p.claims, Log: env.Log, Users: &p.parts, Dialogs: &p.dialogs,
		Observer: env.Logon, GroupKeys: env.GroupKeyInbox, GMSPSI: config.GMSPSI, Aliases: env.Aliases, AliasSignal: p.location.AliasChanged, AuthoriseByRegister: config.Authorization == AuthorizeByRegister,
		PSI: config.PSI, HostRegisters: p.host.Registers, HostOnNewFlow: p.host.OnNewFlow, HostCredentials: p.credentials != nil,
		CSK: &p.csk, CSKMessages: keyMessages, ServerIdentity: ptt.UserID(cmp.Or(config.Protect.ServerIdentity, config.PSI)),
	}, config.forAccount(), env.Profile)
	p.dialogs.Init(dialog.Config{
		Run: p.run, Report: reporter, Sender: sender, Claims: &p.claims, Network: env.Transport,
		Account: &p.account, Message: p.messages.Receive,
		Keying: plane.Keying{Holder: &p.csk, Wanted: p.account.WantsKey, Doubt: p.account.DoubtKey},
	}, config.forDialogs(), env.Profile)
	p.calls.Init(call.Config{
		Run: p.run, Report: reporter, Sender: sender, Account: &p.account, Dialogs: &p.dialogs, Alerts: &p.alerts,
		Position: env.Location, Keys: env.Keys, Member: env.Member, Alias: env.PresentedAlias, PSI: config.PSI, SessionPSI: config.SessionPSI,
	}, config.forCalls(), env.Profile)
	p.messages.Init(reporter, config.PSI, config.SessionPSI)
	p.alerts.Init(services.Config{
		Run: p.run, Report: reporter, Sender: sender, Account: &p.account, Calls: &p.calls, Alias: env.PresentedAlias,
		Position: env.Location, PSI: config.PSI,
	}, env.Profile)
	p.messages.Handle(sipbody.ServiceKey, p.account.Download)
	p.messages.Handle(sipbody.ServiceAlert, p.alerts.Receive)
	p.selection.Init(services.Config{Run: p.run, Report: reporter, Sender: sender, Account: &p.account, PSI: config.PSI},
		&p.account, p.messages.FromServer, env.Profile)
	p.messages.Handle(sipbody.GroupSelectionRequest, p.selection.Asked)
	p.messages.Handle(sipbody.GroupSelectionResponse, p.selection.Answered)
	user, _ := env.Observer.(core.Whereabouts)
	p.location.Init(services.LocationConfig{
		Run: p.run, Report: reporter, Sender: sender, Account: &p.account, Messages: &p.messages, User: user, PSI: config.PSI,
	}, env.Profile)
	p.messages.Handle(sipbody.ServiceLocation, p.location.Receive)
}

// dispatch gives a request from the server to the part that it is for.
func (p *parts) dispatch(now time.Time, x *inbound.Exchange) {
	switch {
	case sipua.ToTag(x) != "":
		if !p.account.Notified(now, x) && !p.dialogs.Receive(now, x) {
			x.Reply(sip.StatusCallTransactionDoesNotExists)
		}
	case !p.account.Present():
		x.Reply(sip.StatusTemporarilyUnavailable)
		p.account.Probe(now) // it seems to be back
	case x.IsInvite():
		p.calls.Invited(now, x)
	case x.Method == sip.MESSAGE:
		p.messages.Receive(now, x)
	default:
		x.Reply(sip.StatusCallTransactionDoesNotExists)
	}
}

// The next five are account.Users.

func (p *parts) Authorised(now time.Time) {
	p.calls.Authorised(now)
	p.alerts.AnnounceAll(now)
}

func (p *parts) Moved(now time.Time) { p.calls.Moved(now) }

func (p *parts) Refused(now time.Time, err error) { p.calls.Refused(now, err) }

func (p *parts) Lost(now time.Time, err error) []request.Farewell {
	p.reportStatus() // the Client should know why before it sees the calls end
	return p.endAll(now, ptt.CauseNetworkLost, err)
}

func (p *parts) LoggedOff(now time.Time) []request.Farewell {
	p.alerts.Suspend()
	p.location.LoggedOff(now)
	p.calls.Sessions.ForgetErr()
	return p.endAll(now, ptt.CauseShutdown, nil)
}

func (p *parts) endAll(now time.Time, cause ptt.Cause, err error) []request.Farewell {
	byes := p.dialogs.CloseAll(now, cause, err)
	p.calls.EndAll(now, cause, err)
	return byes
}

// reportStatus tells the Observer of the status, if it has changed.
func (p *parts) reportStatus() {
	if affiliating := p.account.Affiliating(); affiliating != p.affiliating {
		p.affiliating = affiliating
		p.calls.Affiliated(time.Now())
	}
	sessions := &p.calls.Sessions
	if !sessions.Establishing() {
		p.account.SessionsAnswered(time.Now())
	}
	p.account.Review()
	p.selection.Review(time.Now())
	p.recovery.Review()
	p.location.FollowAccount(time.Now())
	status, last := p.account.Status(sessions.Err()), p.reported
	if status.Unkeyed && p.csk.Current() == nil {
		p.calls.Keyless(time.Now())
	}
	status.Sessions = sessions.Statuses()
	p.wrapping.judge(&status)
	sameErr := errors.Is(status.Err, last.Err) || (status.Err != nil && last.Err != nil && status.Err.Error() == last.Err.Error())
	if sameErr && status.Reachable == last.Reachable && status.Registration == last.Registration && status.Ready == last.Ready && status.Stalled == last.Stalled &&
		status.Unkeyed == last.Unkeyed && status.CSK == last.CSK &&
		status.SendsOnly == last.SendsOnly && slices.Equal(status.Sessions, last.Sessions) && slices.Equal(status.Affiliations, last.Affiliations) {
		return
	}
	p.reported = status
	p.observer.ServerChanged(status)
}
