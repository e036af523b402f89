package grouptype

import (
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// hasEnded spares a priority that was only replaced, since its user may still
// stand by it. The text spares none.
func (m *Machine) hasEnded(s Status) bool {
	f := m.ended.fateOf(s.ID)
	return f == cancelled || f == replaced && m.Strict
}

func (m *Machine) isLive(s Status) bool { return !m.hasEnded(s) }

func (m *Machine) supersedesOurs(s Status) bool {
	return s.supersedes(m.Status(), !m.Strict) && !m.isEcho(s)
}

func (m *Machine) isNews(s Status) bool {
	return m.isLive(s) && (s.Changed > m.status.Changed || m.supersedesOurs(s))
}

func (m *Machine) namesOurs(s Status) bool { return s.ID == m.status.ID }

func (m *Machine) endsEmergency(s Status) bool { return m.status.Type == emergency && m.endsOurs(s) }

func (m *Machine) endsImminentPeril(s Status) bool {
	return m.status.Type == imminentPeril && m.endsOurs(s)
}

// endsOurs follows the published rule, by which any END will do, unless both
// sides have an identifier or the END is old news.
func (m *Machine) endsOurs(s Status) bool {
	if s.ID.Present && m.status.ID.Present {
		return m.namesOurs(s)
	}
	return m.isLive(s) && !m.isEcho(s)
}

func (m *Machine) endsAnother(s Status) bool { return s.ID.Present && !m.namesOurs(s) }

func (m *Machine) request(s Status) { m.hold(m.raise(s.Type, 0)) }

// raise makes a change of the user's own, after one made at last.
func (m *Machine) raise(t monp.CallType, last monp.Timestamp) Status {
	s := Status{t, m.stamp(last), m.Self(), m.newID(t)}
	if t == emergency {
		m.own = s
	}
	return s
}

// stamp makes a change look newer than the last, which the time alone may not:
// stamps count whole seconds, on clocks that differ. Strict mode keeps only our
// own changes apart, since peers would ignore the second of two in one second.
func (m *Machine) stamp(last monp.Timestamp) monp.Timestamp {
	if !m.Strict {
		m.stamped = max(m.stamped, last)
	}
	m.stamped = max(monp.TimestampOf(m.Now), next(m.stamped))
	return m.stamped
}

func (m *Machine) newID(t monp.CallType) monp.PriorityID {
	for t != basic && m.settings().PriorityIDs {
		id := monp.PriorityID{Value: uint16(m.Rand.Uint32()), Present: true}
		if id != m.status.ID && m.ended.fateOf(id) == live {
			return id
		}
	}
	return monp.PriorityID{}
}

// hold replaces the status and ends nothing. That suits a device outside the
// call, which would later tell the members that its guess is so.
func (m *Machine) hold(s Status) {
	held := m.status
	if !s.ID.Present && s.Type == held.Type && s.ChangedBy == held.ChangedBy {
		s.ID = held.ID // relayed by a device that does not use identifiers
	}
	if m.status = s; s == held || s.ID.Present && s.ID == held.ID {
		return
	}
	m.previous, m.changed, m.doubts = held, m.Now, 0
	m.timers.Stop(unanswered)
	if s.Type != emergency {
		m.own = Status{}
	}
}

// store replaces the status, and lists the priority that it had as ended.
func (m *Machine) store(s Status) {
	held := m.status
	if m.hold(s); m.status.ID == held.ID {
		return
	}
	m.ended.record(held.ID, replaced)
	m.ended.record(m.status.ID, live)
	if held.ID == m.own.ID {
		if m.gaveWay = m.Now; m.ownStands() {
			m.due = News
		}
	}
}

func (m *Machine) enter(s Status) {
	m.store(s)
	m.runTimers(s)
}

// take leaves the timers alone while the call type stays, as the text does.
func (m *Machine) take(s Status) {
	if m.Strict && s.Type == m.status.Type {
		m.store(s)
	} else {
		m.enter(s)
	}
}

func (m *Machine) release(Status) {
	m.timers.StopAll()
	if m.own = (Status{}); m.Strict {
		m.ended = nil
	}
}

func (m *Machine) upgrade(s Status) {
	held := m.Status()
	if held.Type == imminentPeril && held.ID.Present {
		m.send(endMessage(held.Type, m.downgradeOf(held.ID)))
	}
	m.enter(m.raise(s.Type, held.Changed))
	m.recordEnd(held)
	m.due = News
}

func (m *Machine) downgrade(Status) {
	m.ending, m.endsSent = m.Status(), 1
	m.enter(m.raise(basic, m.status.Changed))
	if m.recordEnd(m.ending); m.ending.Type == emergency {
		m.ended.cancelAll() // the user means every emergency that gave way to this one
	}
	m.sendEnd()
	timer, _ := endLimits(m.ending.Type)
	m.timers.Run(timer)
	m.repeats.Begin(&m.timers)
}

func (m *Machine) retransmitEnd(Status) {
	m.sendEnd()
	timer, counter := endLimits(m.ending.Type)
	if m.endsSent++; m.endsSent < m.Profile.Counters.Limit(counter) {
		m.timers.Run(timer)
	}
}

func (m *Machine) repeatEnd(Status) {
	m.sendEnd()
	m.repeats.Next(&m.timers)
}

func (m *Machine) sendEnd() { m.send(endMessage(m.ending.Type, m.downgradeOf(m.ending.ID))) }

func endLimits(t monp.CallType) (ptt.Timer, ptt.Counter) {
	if t == emergency {
		return ptt.TFG11, ptt.CFG11
	}
	return ptt.TFG12, ptt.CFG12
}

func endMessage(t monp.CallType, content monp.Downgrade) monp.Message {
	if t == emergency {
		return &monp.GroupCallEmergencyEnd{Downgrade: content}
	}
	return &monp.GroupCallImminentPerilEnd{Downgrade: content}
}

func (m *Machine) downgradeOf(id monp.PriorityID) monp.Downgrade {
	return monp.Downgrade{
		CallID: m.call.ID, PriorityID: id, Changed: m.status.Changed, ChangedBy: m.status.ChangedBy,
		Group: m.call.Group, Originator: m.call.Originator,
	}
}

func (m *Machine) recordEnd(s Status) {
	m.ended.record(s.ID, cancelled)
	m.doubts = 0
}

func (m *Machine) obeyEnd(s Status) {
	held := m.status
	m.enter(m.filtered(s))
	m.recordEnd(held)
	m.recordEnd(s)
}

func (m *Machine) contradict(s Status) {
	m.contradicted = s
	m.timers.RunFor(TFG15, m.ShortWait())
}

func (m *Machine) sendPriorityEnded(Status) {
	if !m.settings().PriorityIDs {
		return
	}
	if !m.Strict {
		m.sendProof()
	}
	m.send(&monp.GroupCallPriorityEnded{
		CallID: m.call.ID, CallType: m.status.Type, Changed: m.status.Changed, ChangedBy: m.status.ChangedBy,
		Group: m.call.Group, Originator: m.call.Originator, PriorityID: m.status.ID,
	})
}

func (m *Machine) leaveItToThem(Status) { m.timers.Stop(TFG15) }

func (m *Machine) obeyPriorityEnded(s Status) {
	held, proven := m.status, m.doubts == maxDoubts
	m.leaveItToThem(s)
	if m.enter(s); proven {
		m.recordEnd(held)
	}
}

func (m *Machine) send(message monp.Message) {
	m.Emit(control.Send{Message: message, As: m.status.Type})
}
