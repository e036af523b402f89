package calls

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/position"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// observer turns what the networks report into the client's state and events.
// Whatever may act on a network waits until that network's input is done.
type observer struct{ *Board }

func (o observer) LegChanged(part core.Leg) {
	o.loop.Later(func(now time.Time) {
		if l := o.legs[part]; l != nil {
			l.call.refresh(now)
		} else if o.absences.hides(part) {
			o.absences.review(now)
		} else if status := part.Status(); status.State != ptt.Ended {
			o.adopt(now, part, status).refresh(now)
		}
	})
}

// adopt gives an incoming leg to its group's call if that has room for it, and
// otherwise to a new call.
func (o observer) adopt(now time.Time, part core.Leg, status core.LegStatus) *call {
	k := o.groupCall(status.Kind, status.Target)
	if k == nil || k.reach == nil || k.leg(status.Network) != nil {
		k = o.newCall(now, status)
	}
	k.attach(now, part)
	k.established = k.established || (k.shown.State == "" && status.State == ptt.Active)
	return k
}

// withLeg acts on a leg after the current input, by when a new one has its call.
func (o observer) withLeg(part core.Leg, action func(now time.Time, l *leg)) {
	o.loop.Later(func(now time.Time) {
		if l := o.legs[part]; l != nil {
			action(now, l)
			l.call.refresh(now)
		}
	})
}

func (o observer) FloorOutcome(part core.Leg, outcome ptt.FloorOutcome, reason string) {
	o.withLeg(part, func(now time.Time, l *leg) {
		if k := l.call; k.relay != nil && k.relay.burst.Asks(l.status.Network) {
			k.relay.burst.Outcome(now, part, outcome, reason)
		} else if k.press.busy() {
			k.press.burst.Outcome(now, part, outcome, reason)
		}
	})
}

func (o observer) Notice(notice core.Notice) {
	o.loop.Later(func(now time.Time) {
		e := ptt.Event{Type: ptt.EventNotice, Network: notice.Network, Notice: &ptt.Notice{
			Kind: notice.Kind, Group: notice.Group, User: notice.User, Detail: errorText(notice.Err), Err: notice.Err,
		}}
		if l := o.legs[notice.Leg]; l != nil {
			k := l.call
			e.CallID = k.shown.ID
			k.waitedOnUser = k.waitedOnUser || notice.Kind == ptt.NoticeRemoteRinging
			if notice.Kind == ptt.NoticeMemberAccepted {
				k.hear(now, l, notice.User)
				k.reviewCompany(now)
			}
			if notice.Kind == ptt.NoticePriorityRefused {
				k.chosen = ""
				o.emergencies.refusedIn(k, notice.Err)
			}
		}
		o.events.Publish(e)
		if notice.Missed != nil {
			o.absences.awaitKey(now, notice)
		}
	})
}

func (o observer) AlertChanged(status core.AlertStatus) {
	o.loop.Later(func(now time.Time) { o.alerts.changed(now, status) })
}

func (o observer) ServerChanged(status core.ServerStatus) {
	// A call that ends in the same input must find the server's new state.
	before := o.server
	o.server = status
	o.loop.Later(func(now time.Time) {
		o.emergencies.serverChanged(now, before, status)
		o.publishSessions(before.Sessions, status.Sessions)
		o.publishStatus()
		if status.TakesAlerts() && !before.TakesAlerts() {
			o.alerts.resend(now, ptt.OnNetwork)
		}
		o.alerts.relay.review(now)
		o.refreshCalls(now)
	})
}

func (o observer) BearerChanged(err error) {
	o.bearerErr = err
	o.loop.Later(func(now time.Time) {
		o.publishStatus()
		o.refreshCalls(now)
	})
}

func (o observer) Transition(network ptt.Network, part core.Leg, t *fsm.Transition) {
	if !o.events.Wanted(ptt.EventTransition) {
		return
	}
	e := transitionEvent(t)
	e.Network = network
	if l := o.legs[part]; l != nil {
		e.CallID = l.call.shown.ID
	}
	o.events.Publish(e)
}

func transitionEvent(t *fsm.Transition) ptt.Event {
	timer, _ := t.On.Timer()
	return ptt.Event{Type: ptt.EventTransition, Transition: &ptt.Transition{
		Machine: t.Machine, From: string(t.From), Input: string(t.On), To: string(t.To),
		Clause: t.Clause, Timer: timer, Retransmission: t.Resend,
	}}
}

func (o observer) Message(m core.Message) {
	if o.events.Wanted(ptt.EventMessage) {
		o.events.Publish(ptt.Event{Type: ptt.EventMessage, Network: m.Network, Message: &ptt.Message{
			Protocol: m.Protocol, Sent: m.Sent, Name: m.Name, Local: m.Local, Remote: m.Remote, Wire: position.Masked(m.Protocol, m.Wire),
		}})
	}
}

func (o observer) Dropped(network ptt.Network, reason ptt.DropReason) {
	o.events.Publish(ptt.Event{Type: ptt.EventDrop, Network: network, Drop: reason})
}

func (o observer) Tolerated(network ptt.Network, lapse ptt.Lapse) {
	o.events.Publish(ptt.Event{Type: ptt.EventLapse, Network: network, Lapse: lapse})
}
