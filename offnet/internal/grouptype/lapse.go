package grouptype

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// The text counts a priority's time from its stamp (10.2.3.4.1), so one wrong clock
// ends it for all. We ask the group first, and lapse only if no member for whom it
// is still in time answers. TFG13 or TFG14 after we heard of it, it is over by any clock.

const (
	// askTime is how long a question waits for its answer.
	askTime = time.Second
	// A member with no more than this left neither answers a question nor needs an answer.
	nearlyOver = 2 * askTime
)

func (m *Machine) lapseTimer() (fsm.Timer, time.Duration) {
	timer, limit := ptt.TFG13, m.settings().EmergencyCancel
	if m.status.Type == imminentPeril {
		timer, limit = ptt.TFG14, m.settings().ImminentPerilCancel
	}
	return timer, cmp.Or(limit, m.Profile.Timers.Value(timer))
}

// left is how long the priority can still be in time, by any clock.
func (m *Machine) left() time.Duration {
	_, limit := m.lapseTimer()
	return max(limit-m.Now.Sub(m.changed), 0)
}

// leftByStamp uses our clock as it read when we heard, so that setting it later moves nothing.
func (m *Machine) leftByStamp() time.Duration {
	age := m.changed.Sub(time.Unix(int64(max(m.status.Changed, m.own.Changed)), 0))
	return m.left() - max(age, 0)
}

func (m *Machine) runTimers(Status) {
	m.timers.Stop(ptt.TFG13, ptt.TFG14, question, unanswered)
	if m.status.Type == basic {
		return
	}
	m.timers.Stop(ptt.TFG11, ptt.TFG12, control.Repeat)
	if timer, limit := m.lapseTimer(); m.Strict {
		m.timers.RunFor(timer, m.Remaining(limit, m.status.Changed))
	} else {
		m.timers.RunFor(timer, m.left())
		m.timers.RunFor(question, max(m.leftByStamp(), askTime)-askTime)
	}
}

// unraised is the question: a basic call with the earliest stamp there is. It lowers
// nobody, and the priority's announcement undoes it on any device.
func (m *Machine) unraised() Status { return Status{Type: basic, ChangedBy: m.status.ChangedBy} }

func (m *Machine) asking() bool { return m.timers.Running(unanswered) }

func (m *Machine) sharesQuestion(s Status) bool {
	return !m.Strict && m.status.Type != basic && s == m.unraised() && m.leftByStamp() <= nearlyOver
}

func (m *Machine) answersQuestion(s Status) bool {
	s.ID = m.status.ID
	return m.asking() && s == m.status
}

func (m *Machine) ask(Status) {
	if m.timers.Stop(question); !m.asking() && m.left() > nearlyOver {
		m.timers.RunFor(unanswered, askTime)
		m.due = Answers
	}
}

// awaitAnswer is ask for a device outside the call, which says nothing.
func (m *Machine) awaitAnswer(Status) {
	if !m.asking() {
		m.timers.RunFor(unanswered, askTime)
	}
}

func (m *Machine) holdOn(Status) { m.timers.Stop(unanswered) }

func (m *Machine) followLapse(Status) { m.enter(m.unraised()) }

// giveUp says so, in case a fade took the answers.
func (m *Machine) giveUp(s Status) {
	m.followLapse(s)
	m.due = Answers
}

// lapse is stamped as the raiser's next change, and announced: that lowers every
// member, whatever its clock.
func (m *Machine) lapse(Status) {
	if m.Strict {
		m.obeyEnd(Status{Type: basic, Changed: monp.TimestampOf(m.Now), ChangedBy: m.call.Originator})
		return
	}
	m.obeyEnd(Status{Type: basic, Changed: next(m.status.Changed), ChangedBy: m.status.ChangedBy})
	m.due = Answers
}
