// Package account is the user's standing with the MCPTT server. It gets service in
// the order of TS 24.379 8.1: REGISTER, then the settings PUBLISH that authorises
// the user, then affiliation and sessions side by side. A heartbeat notices when
// the server has gone or has forgotten us, and service is then got again.
package account

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

// Users are the calls and services that depend on the account. Its methods run on
// the loop, in the account's new state, and may call back into it.
type Users interface {
	// Authorised says that requests may be sent. The server may have restarted.
	Authorised(now time.Time)
	// Moved comes just before Authorised, if the dialogs were made on another flow.
	Moved(now time.Time)
	// Refused says that service is not on its way after all.
	Refused(now time.Time, err error)
	// Lost ends every call and session. The farewells that it returns are sent when
	// the server is back.
	Lost(now time.Time, err error) []request.Farewell
	// LoggedOff does likewise, and its farewells are sent at once.
	LoggedOff(now time.Time) []request.Farewell
}

// Dialogs are the INVITE dialogs, which show whether the server remembers us.
type Dialogs interface {
	Empty() bool
	// NextToProbe returns a dialog for a heartbeat, or nil. forgotten is to be
	// called if the answer shows that the server has lost it.
	NextToProbe() (inside *sipua.Dialog, forgotten func(now time.Time, err error))
	// CheckMedia asks for a sign of life on the media plane, and returns when the last came.
	CheckMedia() time.Time
	// Verify closes those that the server turns out to have lost.
	Verify()
}

// Config is what an Account is handed.
type Config struct {
	Run     *task.Runner
	Report  *report.Reporter
	Sender  *request.Sender
	Claims  *inbound.Claims
	Log     *slog.Logger
	Users   Users
	Dialogs Dialogs
	// Observer is nil for a client without log-on.
	Observer core.LogonObserver
	// GroupKeys may be nil. GMSPSI, if set, takes the subscriptions to key documents.
	GroupKeys core.GroupKeyInbox
	GMSPSI    string
	// Aliases may be nil. AliasSignal, if set, hears that the server has activated an alias, or deactivated one.
	Aliases     core.Aliases
	AliasSignal func(now time.Time, activated bool)
	CSK         *csk.Holder
	// CSKMessages is nil on a device that has no keys.
	CSKMessages core.CSKMessages

	PSI string
	// ServerIdentity is the server's name in key messages.
	ServerIdentity ptt.UserID
	// AuthoriseByRegister puts the token in REGISTER.
	AuthoriseByRegister bool
	// HostRegisters is set when REGISTER is not ours to send.
	HostRegisters bool
	// HostOnNewFlow, if set, is then told that its registration is on a flow that is gone.
	HostOnNewFlow func()
	// HostCredentials is set when the host answers challenges, as for IMS AKA.
	HostCredentials bool
}

// Settings are those of onnet.Config that the account follows while it runs.
type Settings struct {
	Username              string
	Password, AccessToken ptt.Secret
	RegistrationExpires   time.Duration
	Heartbeat             time.Duration
	IdleHeartbeat         time.Duration
	HeartbeatMisses       int
	AccessNetwork         string
	Protection            Protection
}

// shared is what the account's procedures have in common.
type shared struct {
	Config
	Settings
	profile  *core.Profile
	logon    core.Logon
	token    token
	upload   upload
	parting  parting
	overflow overflow
	// attempt is one try at getting service. Ending it abandons its transactions.
	attempt context.Context
	// flow is the one that we registered on.
	flow flow
}

// Account is used on the loop.
type Account struct {
	config  shared
	machine fsm.Runner[*Account, input]

	registration  registration
	regEvent      regEvent
	keepAlive     keepAlive
	authorisation authorisation
	download      download
	affiliation   affiliation
	aliases       aliases
	conferences   conferences
	watches       [2]watch
	keyFeeds      keyFeeds
	heartbeat     heartbeat
	farewells     farewells

	endAttempt context.CancelFunc
	// notBefore is when the next attempt may start, gap after the last.
	notBefore time.Time
	gap       time.Duration
	// moved is set while the dialogs are on a flow that we have left.
	moved bool
	// sideFlow is what another port of the proxy last saw of the flow.
	sideFlow flow
	// probeAllowed is set if the latest heartbeat was answered, and not with 403.
	probeAllowed bool
	// reachable is set once the server has answered, until it is given up on.
	reachable bool
	// err is what is wrong with authorisation, or with the server as a whole.
	err error
	// interruption is why service is being obtained again. Calls may wait for that.
	interruption error
	// told is what the log-on has heard of authorisation.
	told verdict
}

// Init prepares an account in place, logged off.
func (a *Account) Init(config Config, settings Settings, profile *core.Profile) {
	a.config = shared{Config: config, Settings: settings, profile: profile}
	a.config.takeToken()
	a.config.parting.claims = config.Claims
	a.config.attempt, a.endAttempt = context.WithCancel(config.Run.Lifetime())
	a.machine = table.Start(func(t *fsm.Transition) { config.Report.Transition(nil, t) })
	a.registration.init(&a.config, a)
	a.regEvent.init(&a.config, &a.registration, a.registrationEnded)
	a.keepAlive.init(&a.config)
	a.authorisation.init(&a.config, a)
	a.initKey()
	a.affiliation.init(&a.config)
	a.aliases.init(&a.config, a.affiliation.restart)
	a.conferences.shared = &a.config
	a.watches[0].init(&a.config, core.CMS)
	a.watches[1].init(&a.config, core.GMS)
	a.keyFeeds.shared = &a.config
	a.heartbeat.init(&a.config, a)
	a.farewells.init(config.Sender)
	config.Sender.Agent.SetAccessNetwork(settings.AccessNetwork)
}

func (a *Account) move(on fsm.Input, in input) bool { return a.machine.Move(a, on, in) }

// LogOn gets service and keeps it.
func (a *Account) LogOn(now time.Time) { a.move(logOn, input{now: now}) }

// LogOff ends every call and withdraws all that the server holds.
func (a *Account) LogOff(now time.Time) { a.move(logOff, input{now: now}) }

// Grace cuts the time allowed for the farewells of LogOff short, if the server
// was not answering then.
func (a *Account) Grace(allowed time.Duration) time.Duration { return a.farewells.grace(allowed) }

// SetProfile tells the server what has changed of the answer mode and the groups.
func (a *Account) SetProfile(now time.Time, profile *core.Profile) {
	old, wantedKey := a.config.profile, a.WantsKey()
	if a.config.profile = profile; a.WantsKey() && !wantedKey {
		a.RenewKey(now)
	} else if profile.Answer != old.Answer {
		a.move(newSettings, input{now: now})
	}
	if a.affiliation.takeGroups() && a.Authorised() {
		a.affiliation.update(now)
	}
	if a.keyFeeds.running {
		a.keyFeeds.keep(now, false)
	}
}

// Configure replaces the settings, and acts on new credentials or a new token.
func (a *Account) Configure(now time.Time, settings Settings) {
	old := a.config.Settings
	a.config.Settings = settings
	a.config.Sender.Agent.SetAccessNetwork(settings.AccessNetwork)
	if settings.Username != old.Username || settings.Password != old.Password {
		a.config.Sender.Agent.ForgetChallenges()
		a.registration.wait = wait{}
		a.move(newCredentials, input{now: now})
	}
	a.followToken(now, a.config.upload.follow(old.Protection))
	a.heartbeat.schedule()
}

// Authorised reports whether the server takes the user's requests.
func (a *Account) Authorised() bool {
	state := a.machine.State()
	return state == authorised || state == inService
}

// Present reports whether the user is logged on, or logging on, to a server that
// has not been given up on.
func (a *Account) Present() bool {
	state := a.machine.State()
	return state != loggedOff && state != lost && state != barred
}

// OnItsWay reports that service is being obtained, and has not been refused.
func (a *Account) OnItsWay() bool {
	_, refused := a.standing()
	return a.Present() && !refused
}

// Affiliating reports that service has just come, and the server has yet to answer
// for the groups.
func (a *Account) Affiliating() bool {
	return a.machine.State() == authorised && !a.affiliation.settled()
}

// RoundTrip is the heartbeat's, or 0 until it has been measured.
func (a *Account) RoundTrip() time.Duration { return a.heartbeat.link.roundTrip() }

// AnsweredAt is when the server last answered a heartbeat.
func (a *Account) AnsweredAt() time.Time { return a.heartbeat.link.answeredAt }

func (a *Account) problem() error {
	if k := &a.config.upload; a.machine.State() == awaitingToken && !a.config.lacksToken() {
		return cmp.Or(a.registration.err, k.lack(time.Now()))
	}
	return cmp.Or(a.registration.err, a.err)
}

// delay says why service that has not been refused is not there yet.
func (a *Account) delay() error {
	if a.machine.State() == awaitingToken && a.config.lacksToken() {
		return errAwaitsToken
	}
	return a.interruption
}

// Unavailable says why the user is not authorised.
func (a *Account) Unavailable() error {
	if err := cmp.Or(a.problem(), a.delay()); err != nil {
		return fmt.Errorf("%w: %w", ptt.ErrUnavailable, err)
	}
	return fmt.Errorf("%w: not registered with the MCPTT server", ptt.ErrUnavailable)
}

// SessionsAnswered says that no session waits for its first answer.
func (a *Account) SessionsAnswered(now time.Time) {
	if a.machine.State() == authorised && a.affiliation.settled() {
		a.move(firstAnswers, input{now: now})
	}
}

// Status leaves the sessions out. Their error, if any, ranks above affiliation's.
func (a *Account) Status(sessionErr error) core.ServerStatus {
	var doubt error
	if a.Authorised() {
		doubt = a.heartbeat.doubt()
	}
	status := core.ServerStatus{
		Reachable: a.reachable, Registration: ptt.Unregistered, Ready: a.machine.State() == inService, Stalled: doubt != nil,
		Affiliations: a.affiliation.statuses(), Err: cmp.Or(a.problem(), a.delay(), doubt, a.config.token.refusal, sessionErr, a.affiliation.err),
	}
	if a.Authorised() {
		status.Registration = ptt.Registered
	} else if a.Present() {
		status.Registration = ptt.Registering
	}
	a.showKey(&status)
	return status
}

// Notified answers a NOTIFY of our subscriptions, and reports whether it was one.
func (a *Account) Notified(now time.Time, x *inbound.Exchange) bool {
	return a.affiliation.subscription.take(now, x) || a.regEvent.subscription.take(now, x) ||
		a.aliases.subscription.take(now, x) || a.conferences.take(now, x) ||
		a.watches[0].take(now, x) || a.watches[1].take(now, x) || a.keyFeeds.take(now, x) || a.config.parting.take(x)
}

// Revalidate follows a sign that the server has forgotten us.
func (a *Account) Revalidate(now time.Time) { a.move(forgotten, input{now: now}) }

// Probe sends a heartbeat now, unless one is out.
func (a *Account) Probe(now time.Time) { a.heartbeat.probe(now) }

// Doubt looks into a failure that may be the server's as a whole.
func (a *Account) Doubt(now time.Time, result request.Result) {
	switch {
	case result.Forgotten():
		a.Revalidate(now)
	case result.Silent():
		a.Probe(now)
	}
}

// Heard follows each packet of the media plane, and the server's 2xx to a request.
// While those come, a heartbeat that is lost does not end the calls.
func (a *Account) Heard() { a.heartbeat.heard = true }

// CallStarted speeds the heartbeat up, until as many calls of CallEnded.
func (a *Account) CallStarted(now time.Time) { a.heartbeat.callStarted(now) }

// CallEnded undoes one CallStarted.
func (a *Account) CallEnded() { a.heartbeat.callEnded() }
