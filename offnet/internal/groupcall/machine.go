package groupcall

import (
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/internal/grouptype"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Machine is the call control of one group, with its call type machine.
type Machine struct {
	control.Step
	runner   fsm.Runner[*Machine, control.Input]
	timers   control.Timers
	call     grouptype.Call
	callType *grouptype.Machine

	// offer is the SDP of the call that we start if nobody answers our probe.
	offer         string
	probeResponse bool
	lateEntry     bool
	// confirm asks for GROUP CALL ACCEPT in the announcement being repeated.
	confirm bool
	repeats control.Repeater
	answers answers
	// began is when the call started, as TFG6 counts it.
	began monp.Timestamp
	// reported is the emergency that the user knows of, or the zero value.
	reported grouptype.Status
}

// New returns a machine in S1 for a group of the profile.
func New(env *control.Env, group monp.GroupID) *Machine {
	m := &Machine{Step: control.Step{Env: env}, call: grouptype.Call{Group: group}}
	m.runner, m.timers = Table.Start(m.Trace), m.NewTimers()
	m.callType = grouptype.New(&m.Step, &m.call)
	return m
}

// Handle takes one input, and reports whether it has a procedure in this state.
// The effects are valid until the next call.
func (m *Machine) Handle(now time.Time, in control.Input) ([]control.Effect, bool) {
	m.Begin(now)
	taken := m.runner.Fire(m, in.On, in)
	m.announceDue(in)
	m.reportEmergency()
	return m.Effects(), taken
}

// Expire handles the earliest timer that has run out.
func (m *Machine) Expire(now time.Time) []control.Effect {
	m.Begin(now)
	if m.Deadline().Equal(m.callType.Deadline()) {
		m.callType.Expire()
		if m.callType.TakeDue() != 0 {
			m.answers.sent = [ration]time.Time{} // having answered others must not keep our own lapse unsaid
			m.tellAll()
		}
		m.reportEmergency()
	} else if in, due := m.timers.Due(); due {
		m.runner.Fire(m, in.On, in)
	}
	return m.Effects()
}

// Deadline returns when the next timer runs out, or the zero time.
func (m *Machine) Deadline() time.Time { return fsm.Earliest(m.timers.Next(), m.callType.Deadline()) }

// State returns the current state.
func (m *Machine) State() fsm.State { return m.runner.State() }

// TypeState returns the state of the call type machine.
func (m *Machine) TypeState() fsm.State { return m.callType.State() }

// Call returns the stored call.
func (m *Machine) Call() grouptype.Call { return m.call }

// Status returns the stored call type.
func (m *Machine) Status() grouptype.Status { return m.callType.Status() }

// LateEntry reports whether the call was already running as we came into it.
func (m *Machine) LateEntry() bool { return m.lateEntry }

// MayDowngrade permits the user who raised the call type, and others by their profile.
func (m *Machine) MayDowngrade() error {
	switch status := m.Status(); {
	case status.ChangedBy == m.Self():
		return nil
	case status.Type == monp.EmergencyGroupCall:
		return m.Profile.Permissions.Require(ptt.AllowCancelGroupEmergency)
	default:
		return m.Profile.Permissions.Require(ptt.AllowCancelImminentPeril)
	}
}

func (m *Machine) settings() *core.Group {
	group, _ := m.Profile.Group(ptt.GroupID(m.call.Group))
	return group
}

// reportEmergency tells a user who ignores the group's calls of an emergency in
// it, since the standard would leave them deaf to it.
func (m *Machine) reportEmergency() {
	status := m.Status()
	var raised grouptype.Status
	if status.Type == monp.EmergencyGroupCall {
		if raised = status; raised.ID.Present {
			raised.Changed = 0 // an emergency keeps its identifier when it is stamped anew
		}
	}
	switch {
	case m.State() != S6 || raised == m.reported:
	case status.Type == monp.EmergencyGroupCall:
		m.Emit(control.Notify{Kind: ptt.NoticeGroupEmergency, User: status.ChangedBy})
	default:
		m.Emit(control.Notify{Kind: ptt.NoticeGroupEmergencyOver, User: status.ChangedBy})
	}
	m.reported = raised
}
