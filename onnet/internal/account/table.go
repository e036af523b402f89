package account

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	loggedOff   fsm.State = "logged off"
	registering fsm.State = "registering"
	// awaitingToken is registered, with nothing to show for authorisation, or no keys to protect it.
	awaitingToken fsm.State = "awaiting a token"
	authorising   fsm.State = "authorising"
	// authorised lasts until affiliation and the sessions have had their first answers.
	authorised fsm.State = "authorised"
	inService  fsm.State = "in service"
	lost       fsm.State = "lost"
	// barred is when the network has told us to stay away.
	barred fsm.State = "barred"
)

const (
	logOn                fsm.Input = "log on"
	logOff               fsm.Input = "log off"
	newCredentials       fsm.Input = "new credentials"
	newSettings          fsm.Input = "new token or answer mode"
	proxyFound           fsm.Input = "proxy found"
	proxyNotFound        fsm.Input = "proxy not found"
	registrationDue      fsm.Input = "REGISTER due"
	registerAccepted     fsm.Input = "2xx to REGISTER"
	registrationLapsed   fsm.Input = "registration lapsed"
	registrationEnded    fsm.Input = "registration ended by the network"
	registrationRejected fsm.Input = "registration rejected by the network"
	publishAccepted      fsm.Input = "2xx to the settings PUBLISH"
	refusal              fsm.Input = "REGISTER or PUBLISH refused"
	noAnswer             fsm.Input = "REGISTER or PUBLISH unanswered"
	firstAnswers         fsm.Input = "affiliation and sessions answered"
	forgotten            fsm.Input = "server has forgotten us"
	heartbeatsMissed     fsm.Input = "heartbeats missed"
	heartbeatBack        fsm.Input = "heartbeat answered"
	newFlow              fsm.Input = "connection closed, or seen at a new address"
)

// The entries under "Departures" in docs/conformance.md.
const (
	persistence = "departure: service is asked for until it comes"
	watching    = "departure: the server is watched"
	checking    = "departure: authorisation is checked"
)

var (
	seeking    = fsm.In(registering, awaitingToken, authorising)
	serving    = fsm.In(authorised, inService)
	publishing = fsm.In(authorising, authorised, inService)
	registered = slices.Concat(fsm.In(awaitingToken), publishing)
	trying     = slices.Concat(seeking, serving)
)

var table = fsm.NewTable("on-network-service", "TS 24.379", loggedOff, []fsm.Row[*Account, input]{
	{From: fsm.In(loggedOff), On: logOn, Do: (*Account).startOver, To: registering, Clause: "7.2.1"},
	{From: fsm.In(registering), On: proxyFound, If: (*Account).hostRegistersWithoutToken, Do: (*Account).awaitToken, To: awaitingToken, Clause: "7.1"},
	{From: fsm.In(registering), On: proxyFound, If: (*Account).hostRegisters, Do: (*Account).publishSettings, To: authorising, Clause: "7.2.2"},
	{From: fsm.In(registering), On: proxyFound, Do: (*Account).register, Clause: "7.2.1"},
	{From: trying, On: registrationDue, Do: (*Account).register, Clause: "7.2.1"},
	{From: fsm.In(registering), On: registerAccepted, If: (*Account).lacksToken, Do: (*Account).awaitToken, To: awaitingToken, Clause: "7.1"},
	{From: fsm.In(registering), On: registerAccepted, Do: (*Account).publishSettings, To: authorising, Clause: "7.2.2"},
	{From: serving, On: newSettings, If: (*Account).needsFirstKey, Do: (*Account).startOver, To: registering, Clause: "7.2.2"},
	{From: trying, On: newSettings, If: (*Account).hasTokenToRegister, Do: (*Account).registerToken, Clause: "7.2.1"},
	{From: fsm.In(awaitingToken), On: registerAccepted, If: (*Account).hasToken, Do: (*Account).publishSettings, To: authorising, Clause: "7.2.3"},
	{From: publishing, On: registerAccepted, If: (*Account).registeredNewToken, Do: (*Account).publishSettings, Clause: "7.2.3"},
	{From: fsm.In(awaitingToken), On: newSettings, If: (*Account).hasToken, Do: (*Account).publishSettings, To: authorising, Clause: "7.2.2"},
	{From: fsm.In(authorising), On: newSettings, If: (*Account).lacksToken, Do: (*Account).startOver, To: registering, Clause: "7.1"},
	{From: fsm.In(authorising), On: publishAccepted, Do: (*Account).startServices, To: authorised, Clause: "8.1"},
	{From: fsm.In(authorised), On: firstAnswers, Do: (*Account).watchDocuments, To: inService, Clause: "8.1"},
	{From: publishing, On: newSettings, Do: (*Account).publishSettings, Clause: "7.2.3"},
	{From: slices.Concat(trying, fsm.In(lost, barred)), On: logOff, Do: (*Account).depart, To: loggedOff, Clause: "7.2"},

	{From: registered, On: newFlow, Do: (*Account).followFlow, To: registering, Clause: "RFC 5626 4.5"},
	{From: registered, On: registrationEnded, Do: (*Account).registerAfresh, To: registering, Clause: "TS 24.229 5.1.1.7"},
	{From: registered, On: registrationRejected, Do: (*Account).stayOff, To: barred, Clause: "TS 24.229 5.1.1.7"},
	{From: serving, On: registrationLapsed, If: (*Account).hasAnotherProxy, Do: (*Account).failOver, To: lost, Clause: "RFC 3263 4.3"},

	{From: registered, On: registrationLapsed, Do: (*Account).awaitRegistration, To: registering, Clause: persistence},
	{From: seeking, On: refusal, Do: (*Account).refuseCallsAndRetry, Clause: persistence},
	{From: serving, On: refusal, If: (*Account).authorisationEnded, Do: (*Account).authoriseAfresh, To: registering, Clause: checking},
	{From: serving, On: publishAccepted, If: (*Account).mayHaveLapsed, Do: (*Account).restartServices, Clause: checking},
	{From: serving, On: refusal, Do: (*Account).retry, Clause: persistence},
	{From: slices.Concat(seeking, fsm.In(barred)), On: newCredentials, Do: (*Account).startOver, To: registering, Clause: persistence},
	{From: serving, On: newCredentials, If: (*Account).registrationFailed, Do: (*Account).startOver, To: registering, Clause: persistence},

	{From: fsm.In(registering), On: proxyNotFound, Do: (*Account).giveUp, To: lost, Clause: watching},
	{From: seeking, On: noAnswer, If: (*Account).hasCall, Do: (*Account).leaveToHeartbeat, Clause: watching},
	{From: seeking, On: noAnswer, Do: (*Account).giveUpAndBackOff, To: lost, Clause: watching},
	{From: serving, On: noAnswer, Do: (*Account).probeAndRetry, Clause: watching},
	{From: serving, On: forgotten, Do: (*Account).revalidate, To: registering, Clause: watching},
	// An IMS core may ignore all but REGISTER from a client that it has refused.
	{From: fsm.In(registering), On: heartbeatsMissed, If: (*Account).awaitsOnlyRegistration, Clause: watching},
	{From: trying, On: heartbeatsMissed, Do: (*Account).giveUp, To: lost, Clause: watching},
	{From: fsm.In(lost), On: heartbeatBack, Do: (*Account).startOver, To: registering, Clause: watching},
})

type input struct {
	now time.Time
	// result is of the request that failed, and again times its next attempt.
	result request.Result
	again  *request.Renewal
	// flow goes with newFlow.
	flow flow
}

// A client that must register again and again leaves gaps that double. They start anew
// once service has lasted.
const (
	firstGap, longestGap = time.Second, 8 * time.Second
	lastingService       = 15 * time.Second
)

var (
	errNewFlow          = errors.New("the connection to the proxy closed, or a NAT changed this client's address; registering again")
	errForgotten        = errors.New("the MCPTT server has lost this client's state; registering again")
	errUnauthorised     = errors.New("the MCPTT server no longer authorises the user; registering again")
	errHostMustRegister = errors.New("the way to the proxy has changed, and new calls will not arrive until the host registers again: set onnet.Host.OnNewFlow")
	errLapsed           = errors.New("the registration was not refreshed in time")
)

func (a *Account) hostRegisters(input) bool      { return a.config.HostRegisters }
func (a *Account) registrationFailed(input) bool { return a.registration.err != nil }
func (a *Account) hasAnotherProxy(in input) bool { return a.config.Sender.Proxy.HasRelief(in.now) }

// needsFirstKey ends service when XML comes to be protected, so that alerts and calls wait
// for the key, and do not fail for want of it.
func (a *Account) needsFirstKey(input) bool { return a.config.upload.holdsXMLBack() }

func (a *Account) lacksToken(in input) bool {
	return a.config.lacksToken() || a.config.upload.blocks(in.now)
}
func (a *Account) hasToken(in input) bool { return !a.lacksToken(in) }
func (a *Account) registeredNewToken(input) bool {
	return a.authorisation.awaitsRegister || a.registration.carriedKey
}
func (a *Account) mayHaveLapsed(input) bool { return a.authorisation.lapsed }

func (a *Account) hostRegistersWithoutToken(in input) bool {
	return a.hostRegisters(in) && a.lacksToken(in)
}

func (a *Account) hasTokenToRegister(in input) bool {
	return a.config.tokenForRegister(in.now) != "" && !a.config.token.registered && !a.authorisation.registerFails
}

func (a *Account) authorisationEnded(in input) bool {
	return in.again != &a.registration.renewal && a.authorisation.hasEnded()
}

func (a *Account) hasCall(input) bool { return a.heartbeat.calls > 0 && !a.config.Dialogs.Empty() }

func (a *Account) awaitsOnlyRegistration(input) bool {
	return a.registration.err != nil && a.registration.renewal.Pending() && a.config.Dialogs.Empty()
}

// startOver begins with REGISTER. Sessions and calls stay as they are.
func (a *Account) startOver(in input) {
	a.suspend()
	a.findProxy(max(a.notBefore.Sub(in.now), 0))
	a.heartbeat.restart(in.now)
}

func (a *Account) register(in input)        { a.registration.send(in.now) }
func (a *Account) publishSettings(in input) { a.authorisation.publish(in.now) }
func (a *Account) watchDocuments(in input)  { a.keepWatches(in.now, false) }

func (a *Account) awaitToken(in input) {
	a.err, a.reachable = nil, a.reachable || !a.config.HostRegisters
	if err := a.config.upload.lack(in.now); err != nil && !a.config.lacksToken() {
		a.config.Users.Refused(in.now, err)
	}
	a.heartbeat.restart(in.now)
}

// registerToken leaves the settings until the registrar has answered.
func (a *Account) registerToken(in input) {
	a.authorisation.awaitsRegister = true
	a.registration.hasten(in.now)
}

func (a *Account) startServices(in input) {
	moved := a.moved
	a.reachable, a.moved, a.interruption, a.authorisation.lapsed = true, false, nil, false
	a.affiliation.start(in.now)
	a.aliases.start(in.now)
	a.conferences.start(in.now)
	if moved {
		a.config.Users.Moved(in.now)
	}
	a.config.Users.Authorised(in.now)
	a.heartbeat.restart(in.now)
}

// restartServices gives the server again what it drops along with authorisation.
func (a *Account) restartServices(in input) {
	a.authorisation.lapsed = false
	a.affiliation.restart(in.now)
	a.aliases.start(in.now)
	a.conferences.start(in.now)
	a.config.Dialogs.Verify()
	a.config.Users.Authorised(in.now)
}

// interrupt starts over, at once unless it has just done so.
func (a *Account) interrupt(in input, why error) {
	a.config.Log.Info(why.Error())
	a.startOver(in)
	if in.now.Sub(a.notBefore) > lastingService {
		a.gap = 0
	}
	a.interruption, a.gap = why, min(max(2*a.gap, firstGap), longestGap)
	a.notBefore = in.now.Add(max(a.notBefore.Sub(in.now), 0) + a.gap)
}

// followFlow has the dialogs moved too, once there is service.
func (a *Account) followFlow(in input) {
	a.moved, a.config.flow, a.sideFlow = true, in.flow, flow{}
	a.interrupt(in, errNewFlow)
	switch config := &a.config; {
	case !config.HostRegisters:
	case config.HostOnNewFlow != nil:
		config.Run.Go(config.HostOnNewFlow)
	default:
		config.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: errHostMustRegister})
	}
}

// registerAfresh keeps whatever the server still knows.
func (a *Account) registerAfresh(in input) {
	a.interrupt(in, in.result.Err)
	a.config.Dialogs.Verify()
}

// revalidate does so in case the server lost only one dialog.
func (a *Account) revalidate(in input) {
	in.result.Err = errForgotten
	a.registerAfresh(in)
}

// authoriseAfresh begins with REGISTER, since it may be the SIP core that has forgotten us.
func (a *Account) authoriseAfresh(in input) {
	a.err = cmp.Or(a.config.token.refusal, a.err)
	in.result.Err = errUnauthorised
	a.registerAfresh(in)
}

func (a *Account) stayOff(in input) {
	a.err, a.registration.err, a.registration.expires, a.reachable = errRejected, nil, time.Time{}, false
	a.suspend()
	a.heartbeat.stop()
	a.farewells.say(true, a.config.Users.Lost(in.now, a.err))
}

// awaitRegistration keeps the calls, and any wait that the registrar has asked for.
func (a *Account) awaitRegistration(in input) {
	a.interruption = errLapsed
	if a.suspendServices(); !a.registration.renewal.Pending() {
		a.registration.send(in.now)
	}
}

// retry keeps what stands meanwhile.
func (a *Account) retry(in input) {
	in.again.Failed(in.now, in.result)
	a.reachable = true
	a.heartbeat.restart(in.now)
}

func (a *Account) refuseCallsAndRetry(in input) {
	a.retry(in)
	a.config.Users.Refused(in.now, in.result.Err)
}

// leaveToHeartbeat keeps a call that the server may still be carrying.
func (a *Account) leaveToHeartbeat(in input) { in.again.Failed(in.now, in.result) }

func (a *Account) probeAndRetry(in input) {
	in.again.Failed(in.now, in.result)
	a.heartbeat.probe(in.now)
}

func (a *Account) failOver(in input) {
	in.result.Err = errLapsed
	a.giveUp(in)
}

// giveUp ends all that depends on the server, and waits for its next answer through any proxy.
func (a *Account) giveUp(in input) {
	proxy := a.config.Sender.Proxy
	a.err = fmt.Errorf("the MCPTT server is not answering through %s: %w", proxy, in.result.Err)
	if a.config.restProxy(in.now, in.result); proxy.RestingUntil().After(in.now) {
		a.err = fmt.Errorf("%w; it has asked for a wait until %s", a.err, proxy.RestingUntil().UTC().Format(time.TimeOnly+" MST"))
	}
	a.registration.err, a.reachable, a.moved, a.config.flow, a.sideFlow = nil, false, false, flow{}, flow{}
	proxy.Failed()
	a.suspend()
	a.farewells.keep(a.config.Users.Lost(in.now, a.err))
	a.heartbeat.restart(in.now)
}

func (a *Account) giveUpAndBackOff(in input) {
	in.again.Failed(in.now, in.result)
	a.giveUp(in)
	a.heartbeat.holdOff(in.now, in.again.BackOff())
}

// depart undoes startOver and what followed, last things first.
func (a *Account) depart(in input) {
	subscriptions := slices.Concat(a.affiliation.withdrawal(), a.regEvent.withdrawal(), a.watches[0].withdrawal(), a.watches[1].withdrawal(), a.keyFeeds.withdrawal())
	subscriptions = slices.Concat(subscriptions, a.aliases.withdrawal(), a.conferences.withdrawal())
	a.suspend()
	a.heartbeat.stop()
	calls := slices.Concat(a.config.Users.LoggedOff(in.now), a.farewells.takeOrphans())
	a.farewells.say(a.reachable, calls, subscriptions, a.authorisation.publication.withdrawal(sipbody.Body{}), a.registration.withdrawal())
	a.forgetKey()
	a.reachable, a.moved, a.config.flow, a.sideFlow = false, false, flow{}, flow{}
	a.err, a.interruption, a.registration.err = nil, nil, nil
}
