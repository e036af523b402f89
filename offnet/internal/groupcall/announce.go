package groupcall

import (
	"time"

	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/internal/grouptype"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

// The call is announced periodically, as news, and as an answer.

const (
	// minRefresh keeps a peer's refresh interval from making us flood the group.
	minRefresh = time.Second
	// answerGap parts two answers in the group. It doubles, up to maxAnswerGap, each
	// time that what they answered comes back.
	answerGap    = 100 * time.Millisecond
	maxAnswerGap = time.Minute
	// manyRounds is how many answers the group gives where many must each hear
	// one, such as the members of a second call.
	manyRounds = 5
	// A device sends at most ration answers in rationTime. That bounds the group
	// where packets take so long that one answer cannot silence the next.
	ration     = 2
	rationTime = 10 * time.Second
)

// answers is our part in announcements that any one member can send for all.
type answers struct {
	cause  cause
	rounds int
	gap    time.Duration
	// last is when the group last answered, and sent when we did, oldest first.
	last time.Time
	sent [ration]time.Time
	// talked is when our user's press was last announced, and news when we last had any.
	talked, news time.Time
}

// cause is the announcement that is answered, or else the second of the sign.
type cause struct {
	call monp.CallID
	at   monp.Timestamp
}

// restartPeriod draws TFG2 from 2/3 to 4/3 of the refresh interval (10.2.2.4.1.1.1).
func (m *Machine) restartPeriod() {
	least := max(m.call.Refresh.Duration(), minRefresh) * 2 / 3
	m.timers.RunFor(TFG2, least+time.Duration(m.Rand.Int64N(int64(least))))
	m.probeResponse = false
}

func (m *Machine) announcePeriodically(control.Input) {
	a := m.announcement(m.callType.Announced())
	a.ProbeResponse = m.probeResponse
	m.send(a)
	m.restartPeriod()
	m.answered()
}

// announceTalk goes out before the voice, for those who hear nobody but us: the
// announcements of others keep ours quiet. News that has just gone out serves as well.
func (m *Machine) announceTalk(in control.Input) {
	if m.Now.Sub(m.answers.talked) >= minRefresh && m.Now.Sub(m.answers.news) >= answerGap {
		m.answers.talked = m.Now
		m.announcePeriodically(in)
	}
}

func (m *Machine) putOffAnnouncing(in control.Input) {
	m.restartPeriod()
	m.answered()
	m.passToCallType(in)
}

// announceDue does what the call type machine asks for.
func (m *Machine) announceDue(in control.Input) {
	switch m.callType.TakeDue() {
	case grouptype.News:
		m.announceNews(false)
	case grouptype.Answer:
		m.answerOnce(in)
	case grouptype.Answers:
		m.answerOften(control.Input{})
	}
}

// tellAll follows a timer of the call type. The user who made the change repeats it in
// full, since no other member may know enough to.
func (m *Machine) tellAll() {
	if m.Status().ChangedBy == m.Self() && !m.timers.Running(control.Repeat) {
		m.announceNews(false)
	} else {
		m.answerOften(control.Input{})
	}
}

func (m *Machine) announceNews(confirm bool) {
	m.confirm, m.answers.news = confirm, m.Now
	m.sendNews()
	m.repeats.Begin(&m.timers)
}

func (m *Machine) repeat(control.Input) {
	m.sendNews()
	m.repeats.Next(&m.timers)
}

func (m *Machine) sendNews() {
	a := m.announcement(m.callType.News())
	a.Confirm = m.confirm
	m.send(a)
	m.answered()
}

func (m *Machine) answerOnce(in control.Input)  { m.answerSoon(in, 1) }
func (m *Machine) answerOften(in control.Input) { m.answerSoon(in, manyRounds) }

func (m *Machine) answerSoon(in control.Input, rounds int) {
	why := cause{at: monp.TimestampOf(m.Now)}
	if heard, ok := in.Message.(*monp.GroupCallAnnouncement); ok {
		why = cause{heard.CallID, heard.Changed}
	}
	a, running := &m.answers, m.timers.Running(answer)
	switch fresh := why != a.cause || a.gap == 0; {
	case fresh && running && a.gap == answerGap:
		a.cause, a.rounds = why, max(a.rounds, rounds)
	case fresh:
		a.cause, a.rounds, a.gap = why, rounds, answerGap
		m.awaitTurn()
	case !running:
		a.rounds, a.gap = 1, min(2*a.gap, maxAnswerGap)
		m.awaitTurn()
	}
}

func (m *Machine) awaitTurn() {
	m.timers.RunFor(answer, max(m.answers.last.Add(m.answers.gap).Sub(m.Now), 0)+m.ShortWait())
}

// sendAnswer does not ration the raiser of a priority, who alone may know that it stands.
func (m *Machine) sendAnswer(control.Input) {
	status := m.Status()
	raiser := status.Type != monp.BasicGroupCall && status.ChangedBy == m.Self()
	if sent := m.answers.sent[:]; raiser || m.Now.Sub(sent[0]) >= rationTime {
		m.send(m.announcement(m.callType.Announced()))
		copy(sent, sent[1:])
		sent[ration-1] = m.Now
	}
	m.endRound()
}

// answered counts another announcement as the answer that we were to send.
func (m *Machine) answered() {
	if m.timers.Running(answer) {
		m.endRound()
	}
}

func (m *Machine) endRound() {
	m.timers.Stop(answer)
	m.answers.last = m.Now
	if m.answers.rounds--; m.answers.rounds > 0 {
		m.awaitTurn()
	}
}

func (m *Machine) announcement(status grouptype.Status) *monp.GroupCallAnnouncement {
	call := m.call
	return &monp.GroupCallAnnouncement{
		CallID: call.ID, Refresh: call.Refresh, Started: call.Started, Group: call.Group, SDP: call.SDP, Originator: call.Originator,
		CallType: status.Type, Changed: status.Changed, ChangedBy: status.ChangedBy, PriorityID: status.ID,
	}
}

func (m *Machine) send(message monp.Message) {
	m.Emit(control.Send{Message: message, As: m.Status().Type})
}
