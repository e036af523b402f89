package call

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/priority"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// board is what a leg asks of the list that it is on.
type board interface {
	// placeWaiting gives each waiting leg a session, or has it placed on demand, or
	// leaves it waiting.
	placeWaiting(now time.Time)
	remove(l *leg)
}

// leg is one call, whether a session carries it or a dialog of its own.
type leg struct {
	*shared
	board   board
	machine fsm.Runner[*leg, input]
	// bearer is nil while the leg waits to be placed, and after its end.
	bearer *bearer
	key    *core.CallKey
	// status lacks what Status works out.
	status core.LegStatus
	// changed has the Observer told when the present input is done.
	changed func()
	trace   fsm.Tracer
	// alarm times whatever the state waits for: a session, the set-up, the user,
	// or the next RTCP report.
	alarm *core.Alarm

	priority   priority.Machine
	attendance attendance
	setup
	fallback
	talk
}

func (l *leg) move(on fsm.Input, in input) bool { return l.machine.Move(l, on, in) }
func (l *leg) is(state fsm.State) bool          { return l.machine.State() == state }
func (l *leg) party() party                     { return party{l.status.Kind, l.status.Target, l.status.Caller} }

// Status returns a snapshot.
func (l *leg) Status() core.LegStatus {
	status := l.status
	status.Priority = l.priority.Current()
	switch l.machine.State() {
	case active:
		status.State, status.AwaitingServer = ptt.Active, l.awaitingFloor()
	case ended:
		status.State = ptt.Ended
	case ringing:
		status.State = ptt.Ringing
	case waiting, resolving, referring, displaced, inviting:
		status.State, status.AwaitingServer = ptt.Connecting, true
	default:
		status.State = ptt.Connecting
	}
	if s := l.session(); s != nil {
		status.Machines.Call = string(s.machine.State())
	}
	return status
}

// session returns the one that carries the call, or nil.
func (l *leg) session() *session {
	if l.bearer == nil {
		return nil
	}
	return l.bearer.session
}

func (l *leg) attach(b *bearer) {
	l.bearer, b.leg, l.status.Session = b, l, ""
	if b.session != nil {
		l.status.Session = b.session.id
	}
	l.changed()
}

func (l *leg) detach() {
	if b := l.bearer; b != nil {
		l.bearer, b.leg = nil, nil
	}
}

// warned takes a warning that came with success.
func (l *leg) warned(warning sipua.Warning) {
	switch code := request.Warning(warning.Code); code {
	case request.JoinedRunningCall:
		l.status.LateEntry = true
	case request.InfoFollows:
	default:
		err := errors.New(request.PeerText(warning.Text))
		if code != 0 {
			err = fmt.Errorf("%w: %w", l.Sender.Errors.Warning(code), err)
		}
		l.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Leg: l, Err: err})
	}
}

func (l *leg) due(now time.Time) {
	switch {
	case l.is(active):
		l.sendReport(now)
	case now.Before(l.deadline): // it has waited long enough for a session, or on one
		l.alarm.Set(l.deadline)
		l.doubtConnect(now)
		l.board.placeWaiting(now)
	default:
		l.move(timeUp, input{now: now})
	}
}

// released ends a call that the server no longer has, or cannot be told of.
func (l *leg) released(now time.Time, cause ptt.Cause, err error) {
	l.move(releasedByOther, input{now: now, cause: cause, err: err})
}

// fail ends a call that must not go on, and tells the server.
func (l *leg) fail(now time.Time, cause ptt.Cause, err error) {
	l.move(unusable, input{now: now, cause: cause, err: err})
}

// Hangup ends the leg at once, and tells the server in the background.
func (l *leg) Hangup(now time.Time) {
	if !l.is(ringing) {
		l.Release(now)
	}
	l.move(hangup, input{now: now, cause: ptt.CauseHangup})
}

var (
	errEnded      = fmt.Errorf("%w: the call has ended", ptt.ErrWrongState)
	errNotRinging = fmt.Errorf("%w: the call is not ringing", ptt.ErrWrongState)
)

// Accept answers a ringing call.
func (l *leg) Accept(now time.Time) error {
	if !l.is(ringing) {
		return errNotRinging
	}
	return l.answer(now)
}

// Reject declines a ringing call.
func (l *leg) Reject(now time.Time) error {
	if !l.is(ringing) {
		return errNotRinging
	}
	l.Hangup(now)
	return nil
}

func (l *leg) answer(now time.Time) error {
	if replaced := l.bearer.replaces(); replaced != nil {
		replaced.giveWay(now)
	}
	if err := l.bearer.TakeMedia(now); err != nil {
		l.move(noPorts, input{now: now, cause: ptt.CauseMediaFailure, err: err})
		return fmt.Errorf("%w: %w", ptt.ErrLimit, err)
	}
	l.move(answered, input{now: now})
	return nil
}

// answerCrossedCancel undoes a call whose 200 was never sent.
func (l *leg) answerCrossedCancel(now time.Time) {
	switch b := l.bearer; {
	case b == nil:
	case b.session == nil:
		b.Close(now, ptt.CauseRemoteHangup, nil)
	default:
		l.released(now, ptt.CauseRemoteHangup, nil)
		b.session.run(now, b.session.machine.LeftAt(now))
	}
}
