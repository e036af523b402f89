// Package call is the user's calls on the network: placing, ringing, priority,
// floor control and release, on demand or over a pool of pre-established sessions.
package call

import (
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/priority"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/services"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// Account is the user's standing with the server.
type Account interface {
	// Authorised reports whether requests may be sent, and Unavailable why not.
	Authorised() bool
	Unavailable() error
	// OnItsWay reports that service is being obtained, so that a call may wait for it.
	// Affiliating reports that a group call would not be accepted just yet.
	OnItsWay() bool
	Affiliating() bool
	// RoundTrip is 0 until it has been measured. AnsweredAt is when a probe was last answered.
	RoundTrip() time.Duration
	AnsweredAt() time.Time
	// Doubt looks into a failure that may be the server's as a whole. Probe does so
	// for a silence.
	Doubt(now time.Time, result request.Result)
	Probe(now time.Time)
	// Heard follows each voice packet of a call.
	Heard()
	// LacksKey says why there is no client-server key, unless one is on its way.
	LacksKey(now time.Time) error
	// CallStarted and CallEnded come in pairs, and set the pace of the heartbeat.
	CallStarted(now time.Time)
	CallEnded()
	// Attend follows who is in a call until leave is called.
	Attend(now time.Time, identity string, group ptt.GroupID, show func(*core.Conference)) (leave func())
}

// Dialogs makes and finds INVITE dialogs.
type Dialogs interface {
	// Originate fails only for want of ports.
	Originate(psi string, kind dialog.Kind, user dialog.User) (*dialog.Dialog, error)
	Admit(x *inbound.Exchange, replaces *dialog.Dialog, user dialog.User) *dialog.Dialog
	// Named returns the dialog of a Replaces header, or nil.
	Named(replaces string) *dialog.Dialog
}

// Alerts are the emergency alerts, which travel with calls too.
type Alerts interface {
	// Stands reports whether the user has an alert in a group, and Unconfirmed
	// whether the server has yet to take it.
	Stands(group ptt.GroupID) bool
	Unconfirmed(group ptt.GroupID) bool
	// Indicated takes the alert-ind of a message about a group's call.
	Indicated(group ptt.GroupID, body sipbody.Body)
}

// Config is what Calls is handed.
type Config struct {
	Run      *task.Runner
	Report   *report.Reporter
	Sender   *request.Sender
	Account  Account
	Dialogs  Dialogs
	Alerts   Alerts
	Position services.Position
	// Keys is nil on a device that has none.
	Keys core.Keys
	// Member is needed only for protected groups.
	Member *srtp.Member
	// Alias gives the functional alias to present, or "".
	Alias func() ptt.AliasID

	PSI, SessionPSI string
}

// Settings are those of onnet.Config that calls follow while they run.
type Settings struct {
	Sessions      int
	BareReferList bool
	// Strict leaves out the early repeats of floor control messages.
	Strict bool
	// ProtectFloor puts all control under the client-server key, and ProtectPrivateFloor
	// that of private calls.
	ProtectFloor, ProtectPrivateFloor bool
	// ProtectsXML keeps mcptt-info out of Refer-To, where nothing would protect it.
	ProtectsXML bool
	// Heartbeat is how soon a talker is told that their voice is not arriving.
	Heartbeat time.Duration
	// ResourcePriority gives that header's value for each priority of call.
	ResourcePriority func(ptt.Priority) string
}

// shared is what legs and sessions have in common.
type shared struct {
	Config
	Settings
	profile   *core.Profile
	referrals referrals
}

// Calls is one user's legs and sessions. It and they are used on the loop.
type Calls struct {
	config shared
	legs   []*leg
	// Sessions is the pool of pre-established sessions.
	Sessions Pool
	// opening counts the INVITEs whose keys are being opened.
	opening int
}

// Init prepares the calls in place.
func (c *Calls) Init(config Config, settings Settings, profile *core.Profile) {
	c.config = shared{Config: config, Settings: settings, profile: profile}
	c.Sessions.init(&c.config, c)
}

// SetProfile has changed media offered on each session when it is next idle.
func (c *Calls) SetProfile(now time.Time, profile *core.Profile) {
	old := c.config.profile
	c.config.profile = profile
	for _, l := range c.legs {
		l.reviewAttendance(now)
	}
	for _, l := range slices.Clone(c.legs) {
		l.followLevel(now)
	}
	if !slices.Equal(profile.Codecs, old.Codecs) || profile.FloorPriority != old.FloorPriority ||
		profile.UsesGroupKeys(ptt.OnNetwork) != old.UsesGroupKeys(ptt.OnNetwork) {
		c.Sessions.mediaChanged(now)
	}
}

// Configure replaces the settings.
func (c *Calls) Configure(now time.Time, settings Settings) {
	old := c.config.Settings
	if c.config.Settings = settings; settings.Sessions != old.Sessions {
		c.Sessions.wanted = settings.Sessions
		c.Sessions.keep(now)
	}
}

// Authorised opens the sessions, and places the calls that have waited for service.
func (c *Calls) Authorised(now time.Time) {
	c.Sessions.keep(now)
	c.placeWaiting(now)
}

// Affiliated places the group calls that have waited for that.
func (c *Calls) Affiliated(now time.Time) { c.placeWaiting(now) }

// Refused ends the calls that wait for service.
func (c *Calls) Refused(now time.Time, err error) {
	for _, l := range slices.Clone(c.legs) {
		if l.is(waiting) {
			l.released(now, ptt.CauseRejected, err)
		}
	}
}

// EndAll ends every call, and sends nothing. No session is opened until Authorised.
func (c *Calls) EndAll(now time.Time, cause ptt.Cause, err error) {
	c.Sessions.retry.Stop()
	for _, l := range slices.Clone(c.legs) {
		l.released(now, cause, err)
	}
}

// Indicate gives a group's call the indicators of a MESSAGE, and reports whether
// there is such a call.
func (c *Calls) Indicate(group ptt.GroupID, info *sipbody.Info) bool {
	i := slices.IndexFunc(c.legs, func(l *leg) bool { return sipua.SameAddress(string(l.status.Target), string(group)) })
	if i >= 0 {
		c.legs[i].takeIndicators(info)
	}
	return i >= 0
}

func (c *Calls) newLeg(now time.Time, with party, key *core.CallKey, ranked ptt.Priority) *leg {
	guard := c.config.guard(with)
	l := &leg{shared: &c.config, board: c, key: key, status: core.LegStatus{
		Network: ptt.OnNetwork, Kind: with.kind, Target: with.target, Caller: with.caller,
		Protected: key != nil || guard != nil, Guard: guard, Floor: ptt.Floor{State: ptt.FloorIdle},
	}}
	l.changed = l.Report.LegChanges(l)
	l.changed() // first, so that the Observer knows the leg before any of its steps
	l.trace = func(t *fsm.Transition) { l.Report.Transition(l, t) }
	l.machine, l.priority = table.Start(l.trace), priority.New(l, l.trace)
	l.priority.Placed(ranked)
	l.alarm, l.floorAlarm = l.Run.NewAlarm(l.due), l.Run.Loop().NewAlarm(l.floorTimerDue)
	l.newParticipant()
	c.legs = append(c.legs, l)
	l.Account.CallStarted(now)
	return l
}

func (c *Calls) remove(l *leg) {
	c.legs = slices.DeleteFunc(c.legs, func(other *leg) bool { return other == l })
	c.config.Account.CallEnded()
}

// groupLeg returns our part in a group's call, of which there is at most one. A
// broadcast is a call of its own.
func (c *Calls) groupLeg(call party) *leg {
	shared := func(kind ptt.Kind) bool { return kind == ptt.KindGroup || kind == ptt.KindChat }
	for _, l := range c.legs {
		if shared(call.kind) && shared(l.status.Kind) && sipua.SameAddress(string(l.status.Target), string(call.target)) {
			return l
		}
	}
	return nil
}

// hasRoom applies the profile's limits on calls.
func (c *Calls) hasRoom(kind ptt.Kind, ranked ptt.Priority) bool {
	private, room := kind == ptt.KindPrivate, c.config.profile.MaxGroupCalls
	if private {
		room = c.config.profile.MaxPrivateCalls
	}
	if ranked == ptt.PriorityEmergency {
		room += core.EmergencyReserve
	}
	for _, l := range c.legs {
		if (l.status.Kind == ptt.KindPrivate) == private {
			room--
		}
	}
	return room > 0
}
