package grouptype

import (
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/offnet/monp"
)

// GROUP CALL PRIORITY ENDED does not say which priority has ended, and stamps
// from different clocks do not say which change came last. So news of an old
// emergency's end can cancel a new one. This file is the cure, which strict mode
// turns off: only an END that names an emergency is proof that it is over.

const (
	// maxDoubts is how often in a row we ask for that proof. A peer that keeps
	// contradicting us without it lacks the cure, and is then believed.
	maxDoubts = 3
	// doubtGap is the pause after which doubts are no longer in a row.
	doubtGap = 2 * time.Second

	// fusionTime is how long an emergency can come back after giving way to another.
	// From then on the two are one, and a single cancellation ends both.
	fusionTime   = 30 * time.Second
	maxDisplaced = 8
)

// displacement is an emergency that gave way to another.
type displacement struct {
	Status
	at time.Time
}

func (m *Machine) mayDoubt() bool {
	return !m.Strict && m.Status().ID.Present && (m.doubts < maxDoubts || m.Now.Sub(m.doubted) >= doubtGap)
}

func (m *Machine) supersedesWithoutProof(s Status) bool { return m.mayDoubt() && m.supersedesOurs(s) }

func (m *Machine) lowersWithoutProof(s Status) bool {
	return s.Type != emergency && m.mayDoubt() && m.isNotOlder(s)
}

func (m *Machine) namesCancelled(s Status) bool { return !m.Strict && m.wasCancelled(s) }

func (m *Machine) endsDisplacer(s Status) bool {
	return !m.Strict && s.ID.Present && s.ID == m.status.ID && slices.ContainsFunc(m.displaced, m.mayReturn)
}

func (m *Machine) mayReturn(d displacement) bool {
	return m.ended.fateOf(d.ID) == replaced && m.Now.Sub(d.at) < fusionTime
}

// doubt has our emergency announced as the newer news. Whoever knows that it has
// ended will answer with the proof, and the others will take it up.
func (m *Machine) doubt(s Status) {
	if m.Now.Sub(m.doubted) >= doubtGap {
		m.doubts = 0
	}
	m.doubts, m.doubted = m.doubts+1, m.Now
	m.status.Changed, m.insists = next(s.Changed), true
}

func (m *Machine) noteDisplaced(s Status) {
	if len(m.displaced) == maxDisplaced {
		m.displaced = slices.Delete(m.displaced, 0, 1)
	}
	m.displaced = append(m.displaced, displacement{s, m.Now})
}

// fallBack returns to an emergency that gave way to the one that has ended, since
// whoever cancelled that may not have known of it.
func (m *Machine) fallBack(end Status) {
	back := m.displaced[slices.IndexFunc(m.displaced, m.mayReturn)].Status
	back.Changed, m.insists = next(max(end.Changed, m.status.Changed)), true
	m.adopt(back)
	m.recordEnd(end)
}

// sendProof sends the END of the priority that we are contradicting. It is stamped
// as older than a priority of ours, which must prevail over it.
func (m *Machine) sendProof() {
	over := m.contradicted
	m.contradicted = Status{}
	if m.Strict || m.isLive(over) || m.status.Type == emergency && !m.wasCancelled(over) {
		return
	}
	content := m.downgradeOf(over.ID)
	if m.status.Type != basic {
		content.Changed = max(content.Changed-1, 0)
	}
	m.send(endMessage(over.Type, content))
}

func endMessage(t monp.CallType, content monp.Downgrade) monp.Message {
	if t == emergency {
		return &monp.GroupCallEmergencyEnd{Downgrade: content}
	}
	return &monp.GroupCallImminentPerilEnd{Downgrade: content}
}
