package call

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/prebsession"
	"github.com/mcptt-go/mcptt/ptt"
)

// keeper is what a session tells its pool.
type keeper interface {
	// sessionFailed follows a set-up that failed, and comes before sessionEnded.
	sessionFailed(now time.Time, result request.Result)
	sessionEnded(now time.Time, s *session)
	// sessionsChanged follows a session that may have become free.
	sessionsChanged()
}

// sessionState is which request of ours a session waits for. Whether it is in use
// is for its machine to say.
type sessionState uint8

const (
	establishing sessionState = iota
	// standing waits for none.
	standing
	// calling waits for the REFER that starts a call, and leaving for one that leaves it.
	calling
	leaving
	// replaced is when an INVITE with Replaces is taking over its media.
	replaced
)

// session is a pre-established session: its dialog, and the machine that starts
// and ends calls on it.
type session struct {
	*shared
	bearer
	keeper keeper
	calls  switchboard
	id     ptt.SessionID
	state  sessionState
	// machine is nil, and since is zero, while it is being established.
	machine *prebsession.Machine
	since   time.Time
	// deadline bounds the set-up, and the leaving of a call.
	deadline *core.Alarm
	// outdated is set when the settings have changed what we would offer, or a call has left it on hold.
	outdated bool
	// moved is set when it was made on a flow that has gone. It lasts only for its call.
	moved bool

	// call is the one that the machine has, or that our REFER asks for.
	call       sessionCall
	callsEnded int
	// leftCall is set while leaving, and closed after it.
	leftCall chan struct{}
	// left is the last call that we left, and leftAt when.
	left     sessionCall
	leftAt   time.Time
	unopened unopened
	// refusedKey is the last I_MESSAGE that did not open.
	refusedKey []byte
}

// sessionCall is what tells one call on a session from another.
type sessionCall struct {
	party
	stage stage
	// identity is the call session identity of its Connect, and may be empty.
	identity string
	// key is from the I_MESSAGE of that Connect.
	key *core.CallKey
}

type stage uint8

const (
	noCall stage = iota
	unconnected
	connected
	// A call is abandoned when its leg has ended, but the server has yet to be told.
	abandonedUnconnected
	abandonedConnected
)

func (c sessionCall) connected() bool { return c.stage == connected || c.stage == abandonedConnected }
func (c sessionCall) abandoned() bool {
	return c.stage == abandonedUnconnected || c.stage == abandonedConnected
}

// establish sends the INVITE (8.2.1).
func (s *session) establish(now time.Time) (err error) {
	s.session = s
	if s.Dialog, err = s.Dialogs.Originate(s.SessionPSI, dialog.PreEstablished, (*user)(&s.bearer)); err != nil {
		return err
	}
	s.deadline = s.Run.NewAlarm(s.overdue)
	s.deadline.Set(now.Add(setupTimeout))
	s.Invite(now, &dialog.Invitation{Headers: request.ServiceHeaders, Done: s.inviteAnswered})
	return nil
}

func (s *session) inviteAnswered(now time.Time, result request.Result) {
	s.deadline.Stop()
	if result.Err != nil {
		s.keeper.sessionFailed(now, result)
		s.Release(now, ptt.CauseFailed, result.Err)
		s.Account.Doubt(now, result)
		return
	}
	s.state, s.since = standing, now
	s.machine = prebsession.New(prebsession.Config{URI: s.Target(), Streams: s.Streams(), Trace: s.trace})
	s.machine.Established()
	s.keeper.sessionsChanged()
}

func (s *session) trace(transition *fsm.Transition) {
	if s.leg == nil {
		s.Report.Transition(nil, transition)
		return
	}
	s.leg.trace(transition)
}

func (s *session) status() ptt.Session {
	switch {
	case s.state == establishing:
		return ptt.Session{ID: s.id, State: ptt.SessionEstablishing}
	case s.machine.InUse():
		return ptt.Session{ID: s.id, State: ptt.SessionInUse, URI: s.Target()}
	default:
		return ptt.Session{ID: s.id, State: ptt.SessionNotInUse, URI: s.Target()}
	}
}

// free reports whether a call can start on the session now.
func (s *session) free() bool {
	return s.state == standing && !s.machine.InUse() && s.call.stage == noCall && s.leg == nil && s.Considered() == nil
}

// freeSoon reports whether that is one response away.
func (s *session) freeSoon() bool { return s.state != standing && s.leg == nil }

// modify offers the media of the present settings (8.3.1). If the server refuses,
// the old ones stand.
func (s *session) modify(now time.Time) {
	s.outdated = false
	s.Invite(now, &dialog.Invitation{Adjust: func(offer *sessiondesc.Description) {
		offer.Audio.Formats = sessiondesc.Formats(s.profile.Codecs)
		offer.Audio.Secure = s.profile.UsesGroupKeys(ptt.OnNetwork)
	}})
}

// overdue gives up a session whose state at the server is in doubt.
func (s *session) overdue(now time.Time) {
	if s.state == establishing {
		s.keeper.sessionFailed(now, request.Result{Err: sipua.ErrTimeout})
	}
	s.Release(now, ptt.CauseNetworkLost, sipua.ErrTimeout)
	s.Account.Probe(now)
}

func (s *session) released(now time.Time) {
	s.forgetCall()
	if s.state != establishing {
		s.machine.Released() // its only effect is to end the call, which the dialog has done
	}
	s.keeper.sessionEnded(now, s)
}

func (s *session) forgetCall() {
	s.call = sessionCall{}
	s.callsEnded++
	s.outdated = s.outdated || !s.Closed() && s.Plane().Held()
	s.deadline.Stop()
}

// invited takes a re-INVITE, if it offers a call for the user to answer (11.1.1.2.2.2).
func (s *session) invited(now time.Time, x *inbound.Exchange) bool {
	switch {
	case x.Parts.Info == nil || !s.isNewCall(x.Parts.Info):
		return false
	case s.free():
		s.calls.consider(now, &s.bearer, x, false)
	default:
		x.Reply(sip.StatusBusyHere)
	}
	return true
}

// isNewCall tells a re-INVITE that offers a call from one about the present call.
func (s *session) isNewCall(info *sipbody.Info) bool {
	caller, self := partyIn(info), s.profile.User
	switch {
	case caller.target == "" || caller.caller == self: // a verdict on our own call, even one that we have left
		return false
	case s.call.stage == noCall:
		return true
	case info.CallingGroup == "" && info.SessionType != sipbody.Private:
		return false
	case s.call.abandoned():
		return caller.caller != ""
	case caller.kind == ptt.KindPrivate && s.call.caller == self && s.state == calling && !s.call.connected():
		return caller.caller != "" // two users are calling each other
	default:
		return !sipua.SameAddress(string(caller.target), string(s.call.target))
	}
}

// answered follows our 200 to such a re-INVITE. The Connect to come brings only
// the call's identity.
func (s *session) answered(now time.Time, caller party) {
	s.call = sessionCall{party: caller, stage: unconnected}
	s.run(now, s.machine.ReinviteAnswered(now))
}
