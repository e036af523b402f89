// Package location decides when to tell the server where the user is (TS 24.379
// clause 13.3). It does no I/O.
//
// One report is out at a time. What fires meanwhile, or while the server is away, is
// gathered into the next, so nothing piles up.
package location

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// minGap lies between any two reports, whatever the server says.
	minGap         = time.Second
	longestBackOff = 30 * time.Second
	// maxRequests bounds the requests that wait for their report.
	maxRequests = 8
)

// Why a request is not taken.
var (
	ErrOff  = errors.New("location reporting is turned off on this device")
	ErrBusy = fmt.Errorf("%d requests are waiting, and one is answered each second", maxRequests)
)

var errAway = errors.New("the server is out of reach; the position is reported when it is back")

// Host is what the machine is handed. None of its methods calls the machine.
type Host interface {
	// Position returns the current position, or nil.
	Position(now time.Time) *ptt.Position
	// Send sends a report. One of Accepted, Refused and Unanswered follows, unless
	// Abandon comes first.
	Send(report *sipbody.Location)
	Abandon()
}

// Machine is one user's location reporting.
type Machine struct {
	host   Host
	runner fsm.Runner[*Machine, input]

	normal, emergency set
	off, inEmergency  bool
	// loggedOn is set once a configuration has come since service was last obtained.
	loggedOn bool
	// reportedAt is where distances count from.
	reportedAt *ptt.Location

	owed
	// out is what the report that was sent stands for.
	out                           owed
	intervalFrom, sentAt, retryAt time.Time
	backOff                       time.Duration
	// err says why the last report did not arrive.
	err error
}

// owed is the IDs that have yet to be reported.
type owed struct{ fired, requests []string }

// Init prepares a machine in place. trace may be nil.
func (m *Machine) Init(host Host, trace fsm.Tracer) { m.host, m.runner = host, table.Start(trace) }

func (m *Machine) fire(on fsm.Input, in input) { m.runner.Fire(m, on, in) }

// Configure takes a configuration, or leaves the old one and says why.
func (m *Machine) Configure(now time.Time, config sipbody.LocationConfig) error {
	update := config.Update && (!m.normal.isEmpty() || !m.emergency.isEmpty())
	normal, err := m.normal.with(now, config.Normal, update)
	if err != nil {
		return err
	}
	emergency, err := m.emergency.with(now, config.Emergency, update)
	if err != nil {
		return err
	}
	m.fire(configured, input{now: now, normal: normal, emergency: emergency})
	if !m.isConfigured() && len(m.requests)+len(m.out.requests) == 0 {
		m.fire(stopped, input{now: now})
	}
	if !m.loggedOn {
		m.loggedOn = true
		m.trigger(now, m.triggers().named(sipbody.InitialLogOn))
	}
	m.trigger(now, m.triggers().named(sipbody.ConfigurationReceived))
	m.Review(now)
	return nil
}

// Request takes a request for a report, or says why not.
func (m *Machine) Request(now time.Time, id string) error {
	switch {
	case m.off:
		return ErrOff
	case len(m.requests) >= maxRequests && !slices.Contains(m.requests, id):
		return ErrBusy
	}
	m.fire(requested, input{now: now, ids: []string{id}})
	m.Review(now)
	return nil
}

// Signalled fires the triggers of a signalling event.
func (m *Machine) Signalled(now time.Time, event sipbody.TriggerKind) {
	m.trigger(now, m.triggers().named(event))
	m.Review(now)
}

// SetEmergency chooses the set.
func (m *Machine) SetEmergency(now time.Time, inEmergency bool) {
	used := m.usesEmergencyTriggers()
	if m.inEmergency = inEmergency; used != m.usesEmergencyTriggers() {
		m.triggers().restart(now)
	}
}

// SetOff turns reporting off, or on again. The configuration is kept meanwhile.
func (m *Machine) SetOff(now time.Time, off bool) {
	if m.off = off; off {
		m.fire(stopped, input{now: now})
	}
	m.Review(now)
}

// SetService says whether the server takes the user's requests.
func (m *Machine) SetService(now time.Time, authorised bool) {
	if authorised {
		m.fire(serviceCame, input{now: now})
	} else {
		m.fire(serviceLost, input{now: now})
	}
	m.Review(now)
}

// LogOff forgets the configuration and all that is owed.
func (m *Machine) LogOff(now time.Time) {
	m.fire(stopped, input{now: now})
	m.fire(serviceLost, input{now: now})
	m.normal, m.emergency, m.reportedAt, m.loggedOn = set{}, set{}, nil, false
}

// Accepted says that the report has arrived.
func (m *Machine) Accepted(now time.Time) { m.answered(accepted, input{now: now}) }

// Refused says that the server will not have it. wait is its Retry-After.
func (m *Machine) Refused(now time.Time, err error, wait time.Duration) {
	m.answered(refused, input{now: now, err: err, wait: wait})
}

// Unanswered says that it may not have reached the server.
func (m *Machine) Unanswered(now time.Time, err error, wait time.Duration) {
	m.answered(unanswered, input{now: now, err: err, wait: wait})
}

func (m *Machine) answered(on fsm.Input, in input) {
	m.fire(on, in)
	m.Review(in.now)
}

// Review looks at the time and the position. Call it at the Deadline, and after a change
// of the position or SetEmergency.
func (m *Machine) Review(now time.Time) {
	m.trigger(now, m.triggers().elapsed(now))
	if m.isConfigured() {
		m.follow(now, m.host.Position(now))
	}
	if m.runner.State() == gathering && !m.dueAt().After(now) {
		m.fire(due, input{now: now})
	}
}

// follow shows a position to both sets, so that each knows its side when its turn comes.
func (m *Machine) follow(now time.Time, p *ptt.Position) {
	if p == nil {
		return
	}
	if m.reportedAt == nil {
		m.reportedAt = new(p.Location)
	}
	metres := distance(*m.reportedAt, p.Location)
	fired, inEmergency := m.normal.moved(p.Location, metres), m.emergency.moved(p.Location, metres)
	if m.usesEmergencyTriggers() {
		fired = inEmergency
	}
	m.trigger(now, fired)
}

func (m *Machine) trigger(now time.Time, ids []string) {
	if len(ids) > 0 && !m.off {
		m.fire(triggered, input{now: now, ids: ids})
	}
}

// Deadline returns when Review is next needed, or the zero time.
func (m *Machine) Deadline() (next time.Time) {
	if m.runner.State() == gathering {
		next = m.dueAt()
	}
	if m.off {
		return next
	}
	return fsm.Earliest(next, m.triggers().deadline())
}

// dueAt lets a request pass the server's minimum interval, but not ours.
func (m *Machine) dueAt() time.Time {
	at := later(m.sentAt.Add(minGap), m.retryAt)
	interval := m.normal.interval
	if m.inEmergency && m.emergency.interval != nil {
		interval = m.emergency.interval
	}
	if interval == nil || len(m.requests) > 0 {
		return at
	}
	return later(at, m.intervalFrom.Add(*interval))
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// WatchesPosition reports whether a change of the position could fire a trigger.
func (m *Machine) WatchesPosition() bool {
	return !m.off && m.triggers().has(sipbody.Travelled, sipbody.EnterArea, sipbody.ExitArea)
}

// Status returns the state of reporting, and why it is failing.
func (m *Machine) Status() (ptt.Reporting, error) {
	switch {
	case m.off:
		return ptt.ReportingOff, nil
	case m.runner.State() == away && m.owes(input{}) && !m.loggedOn: // else it has only overtaken our authorisation
		return ptt.ReportingFailing, errAway
	case m.err != nil:
		return ptt.ReportingFailing, m.err
	case m.isConfigured():
		return ptt.ReportingActive, nil
	}
	return ptt.ReportingIdle, nil
}

func (m *Machine) isConfigured() bool { return m.normal.canFire() || m.emergency.canFire() }

func (m *Machine) usesEmergencyTriggers() bool { return m.inEmergency && m.emergency.canFire() }

// triggers returns the set whose triggers apply.
func (m *Machine) triggers() set {
	if m.usesEmergencyTriggers() {
		return m.emergency
	}
	return m.normal
}

// wantsCoordinates holds unless the server has listed what it wants, and left them out.
func (m *Machine) wantsCoordinates() bool {
	if m.inEmergency && m.emergency.coordinates != sipbody.Absent {
		return m.emergency.coordinates == sipbody.True
	}
	return m.normal.coordinates != sipbody.False
}
