package call

import (
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	idle fsm.State = "idle"
	// waiting is for service, or for a session that is about to be free.
	waiting         fsm.State = "waiting"
	referring       fsm.State = "placing by REFER"
	awaitingConnect fsm.State = "awaiting Connect"
	// resolving is between the two requests of a call to a functional alias.
	resolving fsm.State = "sealing for the holder"
	// displaced is when another call has taken the session, and our REFER is still out.
	displaced      fsm.State = "displaced"
	displacedLate  fsm.State = "displaced after a verdict"
	inviting       fsm.State = "placing by INVITE"
	awaitingAnswer fsm.State = "awaiting answer"
	ringing        fsm.State = "ringing"
	active         fsm.State = "active"
	ended          fsm.State = "ended"
)

const (
	placed          fsm.Input = "user calls"
	answered        fsm.Input = "call answered"
	hangup          fsm.Input = "user hangs up"
	sessionFree     fsm.Input = "a session is free"
	noSession       fsm.Input = "no session is free"
	referAccepted   fsm.Input = "2xx or verdict on the REFER"
	connect         fsm.Input = "Connect"
	anotherConnect  fsm.Input = "Connect for another call"
	referOvertaken  fsm.Input = "response to the overtaken REFER"
	referUnserved   fsm.Input = "REFER is not served"
	neverConnected  fsm.Input = "no Connect for the REFER"
	provisional     fsm.Input = "1xx to the INVITE"
	inviteAccepted  fsm.Input = "2xx to the INVITE"
	requestFailed   fsm.Input = "REFER or INVITE failed"
	holderKnown     fsm.Input = "holder admitted, and key made"
	invited         fsm.Input = "invitation to ring"
	noPorts         fsm.Input = "no ports for media"
	unusable        fsm.Input = "media or key unusable"
	timeUp          fsm.Input = "time is up"
	releasedByOther fsm.Input = "released, or service lost"
)

// The entries under "Departures" in docs/conformance.md.
const (
	waitsForAWay = "departure: a call waits for a way"
	goesOnDemand = "departure: a session that starts no call is passed over"
	crossing     = "departure: calls may cross"
	timeLimits   = "departure: set-up and ringing are timed"
	neverMute    = "departure: a call that cannot work is ended"
)

var (
	byRefer  = fsm.In(referring, awaitingConnect)
	byInvite = fsm.In(inviting, awaitingAnswer)
	placing  = slices.Concat(byRefer, byInvite)
	// unplaced are the states in which the server has no call of ours to end.
	unplaced = fsm.In(waiting, resolving, displaced, displacedLate)
)

var table = fsm.NewTable("on-network-call", "TS 24.379", idle, []fsm.Row[*leg, input]{
	{From: fsm.In(idle), On: placed, Do: (*leg).wait, To: waiting, Clause: waitsForAWay},
	{From: fsm.In(waiting), On: sessionFree, Do: (*leg).refer, To: referring, Clause: "10.1.1.2.2.1"},
	{From: fsm.In(referring), On: referAccepted, Do: (*leg).reportProgress, To: awaitingConnect, Clause: "10.1.1.2.2.1"},
	{From: byRefer, On: connect, Do: (*leg).connect, To: active, Clause: "10.1.1.2.2.1"},
	{From: fsm.In(waiting), On: noSession, Do: (*leg).invite, To: inviting, Clause: "10.1.1.2.1.1"},
	{From: fsm.In(inviting), On: provisional, Do: (*leg).reportProgress, To: awaitingAnswer, Clause: "10.1.1.2.1.1"},
	{From: byInvite, On: inviteAccepted, Do: (*leg).takeAnswer, To: active, Clause: "10.1.1.2.1.1"},
	{From: byRefer, On: referUnserved, Do: (*leg).fallBack, To: waiting, Clause: goesOnDemand},
	{From: byRefer, On: neverConnected, If: (*leg).serverIsThere, Do: (*leg).leaveAndFallBack, To: waiting, Clause: goesOnDemand},
	{From: fsm.In(referring), On: requestFailed, If: (*leg).isRedirected, Do: (*leg).resolve, To: resolving, Clause: "11.1.1.2.2.1"},
	{From: byInvite, On: requestFailed, If: (*leg).isRedirected, Do: (*leg).resolve, To: resolving, Clause: "11.1.1.2.1.1"},
	{From: fsm.In(resolving), On: holderKnown, Do: (*leg).wait, To: waiting, Clause: "11.1.1.2.1.1"},
	{From: fsm.In(inviting), On: requestFailed, If: (*leg).cameTooEarly, Do: (*leg).waitForRestart, To: waiting, Clause: goesOnDemand},
	{From: placing, On: requestFailed, If: (*leg).deservesAnotherTry, Do: (*leg).wait, To: waiting, Clause: waitsForAWay},
	{From: byRefer, On: requestFailed, Do: (*leg).end, To: ended, Clause: "10.1.1.2.2.1"},
	{From: byInvite, On: requestFailed, Do: (*leg).end, To: ended, Clause: "10.1.1.2.1.1"},

	{From: fsm.In(waiting), On: connect, Do: (*leg).connect, To: active, Clause: crossing},
	{From: fsm.In(referring), On: anotherConnect, Do: (*leg).giveSessionUp, To: displaced, Clause: crossing},
	{From: fsm.In(awaitingConnect), On: anotherConnect, Do: (*leg).giveSessionUp, To: displacedLate, Clause: crossing},
	{From: fsm.In(displaced, displacedLate), On: referOvertaken, Do: (*leg).wait, To: waiting, Clause: crossing},
	{From: fsm.In(active), On: requestFailed, If: (*leg).askedForFloorInSetup, Do: (*leg).askForFloorAgain, Clause: crossing},

	{From: fsm.In(idle), On: connect, Do: (*leg).connect, To: active, Clause: "10.1.1.2.2.2"},
	{From: fsm.In(idle), On: answered, Do: (*leg).accept, To: active, Clause: "6.2.3.1"},
	{From: fsm.In(idle), On: invited, Do: (*leg).ring, To: ringing, Clause: "6.2.3.2"},
	{From: fsm.In(ringing), On: answered, Do: (*leg).accept, To: active, Clause: "6.2.3.2"},
	{From: fsm.In(ringing), On: hangup, Do: (*leg).decline, To: ended, Clause: "6.2.3.2"},
	{From: fsm.In(active), On: connect, Do: (*leg).readConnect, Clause: "11.1.1.2.2.2"},

	{From: unplaced, On: hangup, Do: (*leg).end, To: ended, Clause: waitsForAWay},
	{From: byRefer, On: hangup, Do: (*leg).leave, To: ended, Clause: "6.2.4.2"},
	{From: byInvite, On: hangup, Do: (*leg).leave, To: ended, Clause: "6.2.5"},
	{From: fsm.In(active), On: hangup, If: (*leg).isOnSession, Do: (*leg).leave, To: ended, Clause: "6.2.4.2"},
	{From: fsm.In(active), On: hangup, Do: (*leg).leave, To: ended, Clause: "6.2.4"},
	{From: slices.Concat(unplaced, placing, fsm.In(ringing, active)), On: releasedByOther, Do: (*leg).end, To: ended, Clause: "6.2.6"},

	{From: fsm.In(waiting, displaced, referring, inviting), On: timeUp, Do: (*leg).giveUpOnServer, To: ended, Clause: timeLimits},
	{From: fsm.In(awaitingConnect, displacedLate, awaitingAnswer), On: timeUp, Do: (*leg).giveUpOnCallee, To: ended, Clause: timeLimits},
	{From: fsm.In(ringing), On: timeUp, Do: (*leg).miss, To: ended, Clause: timeLimits},
	{From: fsm.In(inviting), On: noPorts, Do: (*leg).end, To: ended, Clause: neverMute},
	{From: fsm.In(idle, ringing), On: noPorts, Do: (*leg).refuseForOurFault, To: ended, Clause: neverMute},
	{From: slices.Concat(placing, fsm.In(active)), On: unusable, Do: (*leg).leave, To: ended, Clause: neverMute},
})

type input struct {
	now time.Time
	// cause and err say why the call ends, if the row ends it.
	cause ptt.Cause
	err   error

	session *session
	result  request.Result
	connect mbcp.Message
	// noFloorControl goes with connect.
	noFloorControl bool
}

func (in input) because(cause ptt.Cause, err error) input {
	return input{now: in.now, cause: cause, err: err}
}

const (
	// setupTimeout is how long a call or a session may take to come up. A private
	// call has ringTimeout more.
	setupTimeout = 15 * time.Second
	// ringTimeout is how long a call waits for the user.
	ringTimeout = 60 * time.Second
	// sessionWait is how long a call waits for a session that is about to be free,
	// before it is set up on demand.
	sessionWait = 300 * time.Millisecond
	// maxPlacements bounds how often a call is tried.
	maxPlacements = 2
)

func (l *leg) isOnSession(input) bool { return l.session() != nil }

// deservesAnotherTry is true if the server had forgotten us or our key, or was busy inviting us.
func (l *leg) deservesAnotherTry(in input) bool {
	crossed := l.crossed && in.result.Status() == sip.StatusBusyHere
	return (crossed || in.result.Forgotten() || in.result.LostKey()) && l.placements < maxPlacements || l.rival != ""
}

func (l *leg) askedForFloorInSetup(input) bool {
	return l.implicitRequest && l.status.Floor.State == ptt.FloorRequesting
}

func (l *leg) wait(in input) { l.waitUntil(in.now, in.now.Add(sessionWait)) }

func (l *leg) waitUntil(now, until time.Time) {
	l.waitingUntil = until
	l.alarm.Set(until)
	l.changed()
	l.board.placeWaiting(now)
}

func (l *leg) refer(in input) {
	l.beginPlacement()
	l.awaitConnect(in.now)
	l.attach(&in.session.bearer)
	in.session.place(l)
}

func (l *leg) invite(in input) {
	l.beginPlacement()
	if err := l.placeOnDemand(in.now); err != nil {
		l.move(noPorts, in.because(ptt.CauseMediaFailure, err))
	}
}

func (l *leg) reportProgress(input) { l.changed() }
func (l *leg) giveSessionUp(input)  { l.detach() }

func (l *leg) connect(in input) {
	l.referrals.proven = l.referrals.proven || !l.referredAt.IsZero()
	l.readConnect(in)
	l.activate(in.now)
}

func (l *leg) readConnect(in input) {
	if text, warned := mbcp.Get[mbcp.WarningText](in.connect); warned {
		l.warned(sipua.ParseWarning(string(text)))
	}
	l.status.NoFloorControl = l.status.NoFloorControl || in.noFloorControl
	l.reviewAttendance(in.now)
}

func (l *leg) takeAnswer(in input) {
	for _, warning := range sipua.Warnings(in.result.Response) {
		l.warned(warning)
	}
	l.rememberFallback(in.now)
	terms := l.bearer.Terms()
	l.status.NoFloorControl = !terms.HasControl
	l.implicitRequest = terms.Floor.ImplicitRequest || terms.Floor.Granted
	l.activate(in.now)
	l.priorityAnswered(in.now, in.result.Response)
}

// askForFloorAgain is for a call that came up though the request that carried the
// press was refused.
func (l *leg) askForFloorAgain(in input) {
	l.participant.End(in.now)
	l.newParticipant()
	l.implicitRequest = false
	_, _ = l.participant.Press(in.now) // held until the start
	l.startFloor(in.now)
}

func (l *leg) ring(in input) {
	status := sip.StatusSessionInProgress
	if l.status.Kind == ptt.KindPrivate {
		status = sip.StatusRinging
	}
	l.bearer.Considered().Reply(status, l.Sender.Contact())
	l.alarm.Set(in.now.Add(ringTimeout))
}

func (l *leg) accept(in input) {
	l.bearer.Accept(in.now, l.answerCrossedCancel)
	if s := l.session(); s != nil {
		s.answered(in.now, l.party())
	}
	l.activate(in.now)
}

func (l *leg) decline(in input) {
	l.refuse(in.because(ptt.CauseDeclined, nil), inbound.Declined(l.Sender.Agent.Address()))
}

func (l *leg) miss(in input) {
	l.refuse(in.because(ptt.CauseMissed, nil), sipua.Response{Status: sip.StatusTemporarilyUnavailable})
}

func (l *leg) refuseForOurFault(in input) {
	l.refuse(in, sipua.Response{Status: sip.StatusInternalServerError})
}

func (l *leg) refuse(in input, response sipua.Response) {
	b := l.bearer
	l.end(in)
	b.decline(in.now, response)
}

func (l *leg) giveUpOnServer(in input) {
	err := errors.New("the server did not answer the call request")
	if l.bearer == nil && !l.Account.Authorised() { // it was never sent
		err = l.Account.Unavailable()
	}
	l.leave(in.because(ptt.CauseUnreachable, err))
}

func (l *leg) giveUpOnCallee(in input) {
	l.leave(in.because(ptt.CauseNoAnswer, errors.New("the server took the call request, but did not connect the call")))
}

// leave ends the call, and tells the server if it has it: by a REFER on a session,
// and otherwise by BYE or CANCEL.
func (l *leg) leave(in input) {
	b := l.bearer
	l.end(in)
	switch {
	case b == nil:
	case b.session != nil:
		b.session.abandon(in.now)
	default:
		b.Release(in.now, in.cause, in.err)
	}
}

// end sends nothing.
func (l *leg) end(in input) {
	l.stopTalk(in.now)
	l.stopAttending()
	l.alarm.Stop()
	l.detach()
	l.status.Cause, l.status.Err = in.cause, in.err
	l.board.remove(l)
	l.changed()
}
