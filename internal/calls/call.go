package calls

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/reach"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// historyLength is how many ended calls are remembered.
const historyLength = 100

// call is one call as the user knows it. It has a leg on one network, or in
// ModeAuto on both. All of it belongs to the loop.
type call struct {
	board *Board
	// shown is the snapshot that was last published.
	shown   ptt.Call
	on, off *leg
	// voice is the network that the user is shown.
	voice ptt.Network
	// last is the status of the latest leg to have been dropped.
	last    core.LegStatus
	alarm   *core.Alarm
	press   press
	ear     ear
	busy    busy
	company company
	// established is set once the user has dialled the call, or is in it.
	established bool
	// waitedOnUser is set when set-up waited for a person, and so is not timed.
	waitedOnUser bool
	// onServer is set once a network leg has been up, and identity is the server's name for the call.
	onServer   bool
	identity   string
	protection protection
	twoLegs
}

func (b *Board) newCall(now time.Time, status core.LegStatus) *call {
	b.lastCall++
	k := &call{board: b, voice: status.Network, shown: ptt.Call{
		ID:   ptt.CallID("c" + strconv.FormatUint(b.lastCall, 10)),
		Kind: status.Kind, Target: status.Target, Incoming: status.Incoming,
		Priority: ptt.PriorityNormal, StartedAt: now,
	}}
	k.alarm = b.loop.NewAlarm(k.refresh)
	if b.suitsBothNetworks(status.Kind, status.Target) {
		k.reach, k.members = reach.New(reachHost{k}, k.trace), members{}
	}
	if status.Kind == ptt.KindPrivate {
		k.ear.drowned = func() { b.loop.Do(k.sayBusy) }
	}
	k.ear.open(b, isGroupCall(status.Kind))
	b.recallTalk(k)
	b.calls = append(b.calls, k)
	return k
}

func (k *call) slot(network ptt.Network) **leg {
	if network == ptt.OnNetwork {
		return &k.on
	}
	return &k.off
}

// leg returns nil where there is none.
func (k *call) leg(network ptt.Network) *leg { return *k.slot(network) }

// lead returns the leg that the user is shown. A call that has not ended has one.
func (k *call) lead() *leg { return cmp.Or(k.leg(k.voice), k.on, k.off) }

// legs yields the call's legs, the network's first.
func (k *call) legs(yield func(*leg) bool) {
	_ = (k.on == nil || yield(k.on)) && (k.off == nil || yield(k.off))
}

func (k *call) attach(now time.Time, part core.Leg) *leg {
	l := &leg{Leg: part, call: k, status: part.Status(), addedLater: k.shown.State == ptt.Active}
	*k.slot(l.status.Network), k.board.legs[part] = l, l
	k.ear.talkBegan(l.status.Network, "")
	if l.status.Incoming {
		k.noteMember(now, l, l.status.Caller)
	}
	k.board.absences.found(now, l)
	return l
}

func (k *call) detach(l *leg) {
	l.stopListening()
	*k.slot(l.status.Network) = nil
	delete(k.board.legs, l.Leg)
}

// refresh brings the call up to date with its legs and tells the readers. Every
// input that can change a call ends here.
func (k *call) refresh(now time.Time) {
	if k.shown.State == ptt.Ended {
		return
	}
	defer k.board.record.review(now)
	k.readLegs(now)
	k.noteIdentity()
	k.replaceFailedRejoin(now)
	if k.reach != nil {
		k.keepLegs(now)
	} else if l := k.lead(); !l.live() {
		k.last = l.status
		k.detach(l)
	}
	if k.lead() == nil {
		k.end(now)
		return
	}
	k.followKey(now)
	if k.press.burst != nil {
		k.press.burst.Review(now)
	}
	if k.relay != nil {
		k.relay.review(now)
	}
	k.readLegs(now)
	k.showVoice(now)
	k.publish(now, k.snapshot())
	k.reviewCompany(now)
	k.alarm.Set(k.deadline(now))
}

func (k *call) readLegs(now time.Time) {
	for l := range k.legs {
		l.read(now)
	}
}

// deadline returns when the call has next to be looked at.
func (k *call) deadline(now time.Time) (next time.Time) {
	consider := func(at time.Time) {
		if at.After(now) {
			next = fsm.Earliest(next, at)
		}
	}
	consider(k.watchForSilence(now))
	consider(k.nextKeyCheck(now))
	if k.press.burst != nil {
		consider(k.press.burst.Deadline())
	}
	for l := range k.legs {
		consider(l.speakAt)
		consider(l.doubtedUntil)
	}
	if k.reach != nil {
		consider(k.reach.Deadline())
		consider(k.members.lapse(now, k.board.continuity.MemberMemory))
		for l := range k.legs {
			consider(l.awaitingSince.Add(k.board.continuity.FailoverWait))
			consider(l.priority.notBefore)
		}
	}
	if k.relay != nil {
		consider(k.relay.deadline(now))
	}
	return next
}

func (k *call) snapshot() ptt.Call {
	s, status := k.shown, &k.lead().status
	// A call stays active while a leg is being set up again.
	if s.State != ptt.Active && status.State != ptt.Ended {
		s.State = status.State
	}
	s.Caller = cmp.Or(s.Caller, status.Caller)
	if status.State == ptt.Active || status.Priority.Outranks(s.Priority) {
		s.Priority = status.Priority
	}
	s.Network, s.Protected, s.NoFloorControl = k.voice, status.Protected, status.NoFloorControl
	s.Machines, s.Session = status.Machines, status.Session
	if status.Stream != nil {
		s.Codec = status.Stream.Format().Codec
	}
	s.OnBothNetworks = k.on.is(ptt.Active) && k.off.is(ptt.Active) && k.board.server.Reachable
	if other := k.lead().other(); s.OnBothNetworks && other.status.Priority.Outranks(s.Priority) {
		s.Priority = other.status.Priority
	}
	k.showFloor(&s)
	k.showAliases(&s)
	return s
}

func (k *call) publish(now time.Time, next ptt.Call) {
	before := k.shown
	if next == before {
		return
	}
	k.shown = next
	k.board.reviewEmergency()
	k.emit(ptt.Event{Type: ptt.EventCall, Call: new(next)})
	switch {
	case next.State == ptt.Ringing:
		k.waitedOnUser = true
	case next.State == ptt.Active && before.State != ptt.Active:
		k.becameActive(now)
	}
}

func (k *call) becameActive(now time.Time) {
	k.established = true
	k.signalStart()
	if k.shown.Kind == ptt.KindPrivate && !k.shown.Protected && k.board.profile.Protection != ptt.ProtectionOff {
		k.notify(k.voice, ptt.Notice{Kind: ptt.NoticeUnprotected, User: ptt.UserID(k.shown.Target), Detail: "this call is not protected end to end"})
	}
	switch {
	case k.waitedOnUser:
	case k.lead().status.LateEntry:
		k.measure(ptt.MeasureLateEntry, now.Sub(k.shown.StartedAt))
	case !k.shown.Incoming:
		k.measure(ptt.MeasureCallSetup, now.Sub(k.shown.StartedAt))
	}
}

func (k *call) measure(measure ptt.Measure, d time.Duration) {
	k.emit(ptt.Event{Type: ptt.EventTiming, Timing: &ptt.Timing{Measure: measure, Duration: d}})
}

func (k *call) notify(network ptt.Network, notice ptt.Notice) {
	notice.Detail = cmp.Or(notice.Detail, errorText(notice.Err))
	k.emit(ptt.Event{Type: ptt.EventNotice, Network: network, Notice: &notice})
}

func (k *call) trace(t *fsm.Transition) {
	if k.board.events.Wanted(ptt.EventTransition) {
		k.emit(transitionEvent(t))
	}
}

func (k *call) emit(e ptt.Event) {
	e.CallID, e.Network = k.shown.ID, cmp.Or(e.Network, k.voice)
	k.board.events.Publish(e)
}

// hangUp ends the call for the user, on every network.
func (k *call) hangUp(now time.Time) {
	lead := k.lead()
	k.noteIdentity()
	k.board.absences.forget(now, k)
	k.stopTalking(now, errCallEnded)
	for l := range k.legs {
		if sidelink, ok := l.Leg.(core.SidelinkLeg); ok && l == k.off && k.reach != nil {
			sidelink.Leave(now)
		} else if !l.is(ptt.Ringing) || l.Reject(now) != nil {
			l.Hangup(now)
		}
		k.detach(l)
	}
	k.last = lead.Status()
	k.end(now)
	k.board.record.review(now)
}

// end closes a call that has no leg left.
func (k *call) end(now time.Time) {
	b, last := k.board, k.shown
	k.stopTalking(now, errCallEnded)
	k.alarm.Stop()
	k.ear.close(last.ID)
	b.keepTalk(now, k)
	last.State, last.Floor, last.Machines = ptt.Ended, ptt.Floor{State: ptt.FloorIdle}, k.last.Machines
	last.Pressed, last.CarriedBy, last.OnBothNetworks = false, ptt.Networks{}, false
	last.Network, last.Caller, last.Session = k.voice, cmp.Or(last.Caller, k.last.Caller), k.last.Session
	last.Protected, last.NoFloorControl = k.last.Protected, k.last.NoFloorControl
	if k.last.Priority.Outranks(last.Priority) {
		last.Priority = k.last.Priority
	}
	last.EndedAt, last.Cause, last.Err, last.Detail = now, k.last.Cause, k.last.Err, errorText(k.last.Err)

	last.Rejoinable = b.remember(now, k)
	b.loop.Later(b.emergencies.review)
	b.calls = slices.DeleteFunc(b.calls, func(other *call) bool { return other == k })
	b.history = slices.Insert(b.history[:min(len(b.history), historyLength-1)], 0, last)
	k.shown = last
	b.reviewEmergency()
	k.emit(ptt.Event{Type: ptt.EventCall, Call: new(last)})
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
