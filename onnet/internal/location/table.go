package location

import (
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
)

const (
	away      fsm.State = "no service"
	idle      fsm.State = "nothing owed"
	gathering fsm.State = "report owed"
	sending   fsm.State = "report sent"
)

const (
	configured  fsm.Input = "configuration"
	requested   fsm.Input = "request"
	triggered   fsm.Input = "trigger fires"
	due         fsm.Input = "report due"
	accepted    fsm.Input = "2xx"
	unanswered  fsm.Input = "no answer"
	refused     fsm.Input = "report refused"
	serviceCame fsm.Input = "service authorised"
	serviceLost fsm.Input = "service lost"
	stopped     fsm.Input = "reporting stopped"
)

const reportsWait = "departure: location reports wait"

var table = fsm.NewTable("location-reporting", "TS 24.379", away, []fsm.Row[*Machine, input]{
	{From: fsm.In(away, idle, gathering, sending), On: configured, Do: (*Machine).store, Clause: "13.3"},
	{From: fsm.In(idle), On: requested, Do: (*Machine).noteRequest, To: gathering, Clause: "13.3"},
	{From: fsm.In(away, gathering, sending), On: requested, Do: (*Machine).noteRequest, Clause: "13.3"},
	{From: fsm.In(idle), On: triggered, Do: (*Machine).gather, To: gathering, Clause: "13.3"},
	{From: fsm.In(away, gathering, sending), On: triggered, If: (*Machine).isNews, Do: (*Machine).gather, Clause: "13.3"},

	{From: fsm.In(gathering), On: due, Do: (*Machine).send, To: sending, Clause: "13.3"},
	{From: fsm.In(sending), On: accepted, If: (*Machine).owes, Do: (*Machine).succeed, To: gathering, Clause: "13.3"},
	{From: fsm.In(sending), On: accepted, Do: (*Machine).succeed, To: idle, Clause: "13.3"},
	{From: fsm.In(sending), On: refused, If: (*Machine).owes, Do: (*Machine).giveUp, To: gathering, Clause: "13.3"},
	{From: fsm.In(sending), On: refused, Do: (*Machine).giveUp, To: idle, Clause: "13.3"},
	{From: fsm.In(sending), On: unanswered, Do: (*Machine).tryLater, To: gathering, Clause: reportsWait},

	{From: fsm.In(idle, gathering, sending), On: serviceLost, Do: (*Machine).takeBack, To: away, Clause: reportsWait},
	{From: fsm.In(away), On: serviceCame, If: (*Machine).owes, To: gathering, Clause: reportsWait},
	{From: fsm.In(away), On: serviceCame, To: idle, Clause: reportsWait},
	{From: fsm.In(gathering, sending), On: stopped, Do: (*Machine).drop, To: idle, Clause: reportsWait},
	{From: fsm.In(away, idle), On: stopped, If: (*Machine).hasTrouble, Do: (*Machine).drop, Clause: reportsWait},
})

type input struct {
	now time.Time
	// ids are of triggers, or of one request.
	ids               []string
	normal, emergency set
	err               error
	wait              time.Duration
}

func (m *Machine) owes(input) bool { return len(m.fired)+len(m.requests) > 0 }

func (m *Machine) hasTrouble(in input) bool { return m.owes(in) || m.err != nil }

func (m *Machine) isNews(in input) bool {
	return slices.ContainsFunc(in.ids, func(id string) bool { return !slices.Contains(m.fired, id) })
}

func (m *Machine) store(in input) {
	m.normal, m.emergency, m.intervalFrom = in.normal, in.emergency, in.now
}

func (m *Machine) noteRequest(in input) { m.requests = union(m.requests, in.ids) }

// gather is bounded even if configurations keep changing while nothing can be sent.
func (m *Machine) gather(in input) {
	m.fired = union(m.fired, in.ids)
	m.fired = m.fired[max(len(m.fired)-sipbody.MaxTriggers, 0):]
}

// send takes the position as it is now, however long the report has waited.
func (m *Machine) send(in input) {
	report := &sipbody.Location{Emergency: m.inEmergency, Triggers: m.fired}
	m.out = owed{fired: m.fired}
	if len(m.requests) > 0 {
		report.ReportID, m.out.requests, m.requests = m.requests[0], []string{m.requests[0]}, m.requests[1:]
	}
	if p := m.host.Position(in.now); p != nil {
		if m.reportedAt = new(p.Location); m.wantsCoordinates() {
			report.SetPosition(*p)
		}
	}
	m.fired, m.intervalFrom, m.sentAt = nil, in.now, in.now
	m.host.Send(report)
}

func (m *Machine) succeed(input) { m.out, m.err, m.backOff, m.retryAt = owed{}, nil, 0, time.Time{} }

func (m *Machine) giveUp(in input) {
	m.out, m.err, m.retryAt = owed{}, in.err, in.now.Add(in.wait)
}

func (m *Machine) tryLater(in input) {
	m.putBack()
	m.err, m.backOff = in.err, min(max(2*m.backOff, minGap), longestBackOff)
	m.retryAt = in.now.Add(max(m.backOff, in.wait))
}

func (m *Machine) takeBack(input) {
	m.host.Abandon()
	m.putBack()
	m.backOff, m.retryAt, m.loggedOn = 0, time.Time{}, false
}

// putBack leaves the interval served, since the report that began it has not arrived.
func (m *Machine) putBack() {
	if len(m.out.fired) > 0 {
		m.intervalFrom = time.Time{}
	}
	m.gather(input{ids: m.out.fired})
	m.requests, m.out = union(m.out.requests, m.requests), owed{}
}

func (m *Machine) drop(in input) {
	m.host.Abandon()
	m.succeed(in)
	m.owed = owed{}
}

func union(ids, more []string) []string {
	for _, id := range more {
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}
