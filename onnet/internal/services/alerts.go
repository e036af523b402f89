// Package services is what the user does on the network besides calls: emergency
// alerts, and telling the server where the user is.
package services

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxAlerts bounds the groups in which the user has an alert, and the
// cancellations of others' alerts that are under way.
const maxAlerts = 64

// Account is the user's standing with the server.
type Account interface {
	// Authorised reports whether requests may be sent, and Unavailable why not.
	Authorised() bool
	Unavailable() error
	// Doubt looks into a failure that may be the server's as a whole.
	Doubt(now time.Time, result request.Result)
}

// Calls are the user's calls on the network.
type Calls interface {
	// Indicate gives a group's call the indicators of a MESSAGE, and reports
	// whether the user has such a call.
	Indicate(group ptt.GroupID, info *sipbody.Info) bool
}

// Config is what the services are handed.
type Config struct {
	Run      *task.Runner
	Report   *report.Reporter
	Sender   *request.Sender
	Account  Account
	Calls    Calls
	Position Position
	// Alias gives the functional alias to present, or "".
	Alias func() ptt.AliasID
	PSI   string
}

// Alerts is the emergency alert procedures (TS 24.379 12.1). It remembers the
// user's own alerts, so that the server hears of them however often it is lost.
// Those of others are passed on as they come. It is used on the loop.
type Alerts struct {
	config Config
	// emergencies come in the same MESSAGEs.
	emergencies emergencies
	profile     *core.Profile
	own         map[ptt.GroupID]*ownAlert
	retry       request.Renewal
	cancelling  int
	relayed     []relayedAlert
}

type ownAlert struct {
	// raised is what the user wants, and told whether the server has heard that.
	raised, told bool
	sending      bool
	acknowledged bool
}

// Init prepares the alerts in place.
func (a *Alerts) Init(config Config, profile *core.Profile) {
	a.config, a.profile, a.own, a.retry.Chore = config, profile, map[ptt.GroupID]*ownAlert{}, config.Run.NewChore(a.tellAll)
	a.emergencies.init(config)
}

// SetProfile replaces the profile.
func (a *Alerts) SetProfile(profile *core.Profile) { a.profile = profile }

// Raise raises the user's alert in a group. If the server is away, it is
// sent on the server's return.
func (a *Alerts) Raise(group ptt.GroupID) error {
	return a.want(group, true)
}

// Cancel cancels the user's own alert, or asks the server to cancel another's.
func (a *Alerts) Cancel(group ptt.GroupID, user ptt.UserID) error {
	switch {
	case user == "" || user == a.profile.User:
		return a.want(group, false)
	case !a.config.Account.Authorised():
		return a.config.Account.Unavailable()
	case a.cancelling >= maxAlerts:
		return fmt.Errorf("%w: %d cancellations await the server; try again later", ptt.ErrLimit, maxAlerts)
	}
	a.cancelling++
	a.send(group, sipbody.Body{Info: &sipbody.Info{Alert: sipbody.False, OriginatedBy: user}}, func(_ time.Time, result request.Result) {
		if a.cancelling--; result.Err != nil {
			a.config.Report.Notice(core.Notice{Kind: ptt.NoticeAlertRefused, Group: group, User: user, Err: result.Err})
			return
		}
		a.config.Report.Alert(core.AlertStatus{Group: group, User: user})
	})
	return nil
}

// Stands reports whether the user has an alert in a group.
func (a *Alerts) Stands(group ptt.GroupID) bool { return a.own[group] != nil && a.own[group].raised }

// Unconfirmed reports whether the server has yet to take that alert.
func (a *Alerts) Unconfirmed(group ptt.GroupID) bool {
	return a.Stands(group) && !a.own[group].acknowledged
}

// want cancels even an alert that it does not know, which may date from before a
// restart. A cancellation is reported only once the server has taken it.
func (a *Alerts) want(group ptt.GroupID, raised bool) error {
	if err := sipua.CheckID(string(group)); err != nil {
		return fmt.Errorf("%w: group: %w", ptt.ErrInvalid, err)
	}
	alert := a.own[group]
	switch {
	case alert == nil && len(a.own) >= maxAlerts:
		return fmt.Errorf("%w: alerts stand in %d groups; cancel one first", ptt.ErrLimit, maxAlerts)
	case alert == nil:
		alert = &ownAlert{}
		a.own[group] = alert
	}
	if alert.raised != raised || (!alert.sending && !alert.acknowledged) {
		alert.raised, alert.told, alert.acknowledged = raised, false, false
	}
	if raised {
		a.reportOwn(group, alert)
	}
	a.tell(group, alert)
	return nil
}

// AnnounceAll follows authorisation, since the server may have restarted.
func (a *Alerts) AnnounceAll(now time.Time) {
	for _, alert := range a.own {
		alert.told = false
	}
	a.tellAll(now)
}

func (a *Alerts) tellAll(time.Time) {
	for group, alert := range a.own {
		a.tell(group, alert)
	}
}

// Suspend follows a log-off.
func (a *Alerts) Suspend() { a.retry.Stop() }

func (a *Alerts) tell(group ptt.GroupID, alert *ownAlert) {
	if alert.told || alert.sending || !a.config.Account.Authorised() {
		return
	}
	raised := alert.raised
	body := sipbody.Body{Info: &sipbody.Info{Alert: sipbody.FlagOf(raised)}}
	if raised {
		body.Location, body.Info.Alias = a.config.Position.Emergency(), a.config.Alias()
	}
	alert.sending, alert.told = true, true
	a.send(group, body, func(now time.Time, result request.Result) {
		alert.sending = false
		switch {
		case a.own[group] != alert:
		case !alert.told: // the user has changed it since
			a.tell(group, alert)
		default:
			a.answered(now, group, alert, result)
		}
	})
}

func (a *Alerts) answered(now time.Time, group ptt.GroupID, alert *ownAlert, result request.Result) {
	switch {
	case result.Err == nil && alert.raised:
		a.retry.Forgive()
		a.acknowledge(group)
	case result.Err == nil:
		delete(a.own, group)
		a.reportOwn(group, alert)
	case result.Silent() || result.Forgotten():
		if alert.told = false; a.config.Account.Authorised() {
			a.retry.Failed(now, result)
			a.config.Account.Doubt(now, result)
		}
	default:
		a.config.Report.Notice(core.Notice{Kind: ptt.NoticeAlertRefused, Group: group, User: a.profile.User, Err: result.Err})
		if alert.raised {
			return
		}
		if body, _ := request.ParseBody(result.Response); body.Info == nil || body.Info.Alert != sipbody.True {
			delete(a.own, group)
			return
		}
		alert.raised, alert.acknowledged = true, true // the server says that it stands
		a.reportOwn(group, alert)
	}
}

// alertTimeout is how long one MESSAGE is waited for, before another is sent.
const alertTimeout = 4 * time.Second

func (a *Alerts) send(group ptt.GroupID, body sipbody.Body, done func(time.Time, request.Result)) {
	body.Info.RequestURI, body.Info.ClientID = ptt.Target(group), a.profile.ClientID
	sender := a.config.Sender
	sender.SendWithin(alertTimeout, sender.NewDialog(a.config.PSI, ""), request.ForService(sip.MESSAGE, body), done)
}

func (a *Alerts) acknowledge(group ptt.GroupID) {
	if a.Unconfirmed(group) {
		a.own[group].acknowledged = true
		a.reportOwn(group, a.own[group])
	}
}

func (a *Alerts) reportOwn(group ptt.GroupID, alert *ownAlert) {
	a.config.Report.Alert(core.AlertStatus{
		Group: group, User: a.profile.User, Raised: alert.raised, Acknowledged: alert.acknowledged,
		Organization: a.profile.Organization, Location: a.config.Position.Emergency().Position,
	})
}

var errAlertInNoGroup = errors.New("this user has raised an emergency alert, and the server did not say in which group")

// SupplyGroup completes the mcptt-info, if any, of a server that leaves one of the
// user's groups in mcptt-request-uri, where the sender put it.
func SupplyGroup(info *sipbody.Info, profile *core.Profile, reporter *report.Reporter) {
	if info == nil || info.CallingGroup != "" || info.Kind() == ptt.KindPrivate {
		return
	}
	for _, group := range profile.Groups {
		if sipua.SameAddress(string(group.ID), string(info.RequestURI)) {
			info.CallingGroup = group.ID
			reporter.Tolerated(ptt.LapseBody)
			return
		}
	}
}

// Receive takes a receipt, another's alert, or news of a group's emergency.
func (a *Alerts) Receive(now time.Time, x *inbound.Exchange) {
	info := x.Parts.Info
	x.Reply(sip.StatusOK)
	SupplyGroup(info, a.profile, a.config.Report)
	group := info.CallingGroup
	if info.EmergencyReceived == sipbody.True {
		a.emergencies.confirmed(now, info)
		return
	}
	if info.AlertReceived == sipbody.True {
		if info.Alert == sipbody.True && a.isOwnReceipt(info) {
			a.acknowledge(group)
		}
		return
	}
	switch {
	case group == "" && info.Alert == sipbody.True:
		a.config.Report.Tolerated(ptt.LapseBody)
		a.config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, User: info.CallingUser, Err: errAlertInNoGroup})
		return
	case group == "":
		a.config.Report.Dropped(ptt.DropNotOurs)
		return
	}
	a.Indicated(group, x.Parts)
	a.emergencies.indicated(group, info)
}

// EndEmergency is core.GroupCarrier's.
func (a *Alerts) EndEmergency(now time.Time, group ptt.GroupID, priority ptt.Priority, done func(time.Time, error)) {
	a.emergencies.end(now, a.profile.ClientID, group, priority, done)
}

// Indicated takes the alert-ind of any message about a group.
func (a *Alerts) Indicated(group ptt.GroupID, body sipbody.Body) {
	info, self := body.Info, a.profile.User
	user := cmp.Or(info.OriginatedBy, info.CallingUser)
	switch {
	case info.Alert == sipbody.True && (user == self || user == ""):
		a.acknowledge(group)
	case info.Alert == sipbody.True:
		status := core.AlertStatus{Group: group, User: user, Raised: true, Organization: info.Organization}
		status.Relayed = info.OriginatedBy != "" && info.OriginatedBy != info.CallingUser
		if !status.Relayed {
			status.Alias = info.Alias
		}
		if body.Location != nil {
			status.Location = body.Location.Position
		}
		a.config.Report.Alert(status)
	case info.Alert == sipbody.Absent || info.Emergency == sipbody.True:
		// Beside an upgrade, false says only that no alert goes with it.
	case info.OriginatedBy == self && a.Stands(group):
		delete(a.own, group)
		a.reportOwn(group, &ownAlert{})
	case user != self && user != "":
		a.endRelayed(group, user)
		a.config.Report.Alert(core.AlertStatus{Group: group, User: user})
	}
}
