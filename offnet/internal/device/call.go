package device

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/floor"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/offnet/internal/broadcast"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/internal/groupcall"
	"github.com/mcptt-go/mcptt/offnet/internal/privatecall"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Call is one call as the user has it: a core.SidelinkLeg.
type Call struct {
	device *Device
	seat   *seat
	// status is what the observer was last told of.
	status core.LegStatus
	// presented is unset while a private call may yet be refused unseen.
	presented bool
	// aborting, once set, replaces the cause that the machine gives.
	aborting control.Ended
	// dozeEnds is set while the call dozes.
	dozeEnds time.Time

	path    Path
	session Session
	// own is our description of a private call.
	own        *sessiondesc.Description
	keyMessage []byte
	key        *core.CallKey

	// floor is nil until the call is established, and in one without floor control.
	floor    *floor.OffNetwork
	basis    floorBasis
	queueing bool
	// pressed is the PTT while there is no floor.
	pressed     bool
	established bool
	talking     bool
	// unspoken is set, in strict mode, from a grant until the first voice packet.
	unspoken atomic.Bool
	// early holds floor messages that have overtaken PRIVATE CALL ACCEPT ACK.
	early []core.Packet
	voice heardVoice
}

// heardVoice is the source of the last voice that was played.
type heardVoice struct {
	ssrc uint32
	from netip.Addr
	// steady says that nothing else has happened since.
	steady bool
}

func (d *Device) newCall(s *seat, incoming bool) *Call {
	c := &Call{device: d, seat: s}
	c.status = core.LegStatus{Network: ptt.OffNetwork, Kind: s.kind, Target: ptt.Target(s.group), Incoming: incoming}
	if s.kind == ptt.KindPrivate {
		c.status.Target = ptt.Target(s.user)
	}
	c.drawSession()
	s.call, d.calls = c, append(d.calls, c)
	return c
}

// Status implements core.Leg.
func (c *Call) Status() core.LegStatus {
	status := c.status
	if c.dozing() {
		status.State = ptt.Ended
	}
	return status
}

// deadline is that of the timers that the call has beside its machine's.
func (c *Call) deadline() time.Time {
	if c.floor == nil {
		return c.dozeEnds
	}
	return fsm.Earliest(c.dozeEnds, c.floor.Deadline())
}

func (c *Call) ended() bool { return c.seat.call != c }

func (c *Call) user(now time.Time, on fsm.Input) bool {
	return !c.ended() && c.device.handle(now, c.seat, control.Input{On: on})
}

var (
	errNotRinging = fmt.Errorf("%w: the call is not ringing", ptt.ErrWrongState)
	errEnded      = fmt.Errorf("%w: the call has ended", ptt.ErrWrongState)
)

// Accept implements core.Leg.
func (c *Call) Accept(now time.Time) error { return c.respond(now, control.UserAccepts) }

// Reject implements core.Leg.
func (c *Call) Reject(now time.Time) error { return c.respond(now, control.UserRejects) }

func (c *Call) respond(now time.Time, response fsm.Input) error {
	if !c.user(now, response) {
		return errNotRinging
	}
	return nil
}

// Hangup implements core.Leg.
func (c *Call) Hangup(now time.Time) {
	c.Release(now) // hands the floor on, while we can still send
	if !c.user(now, control.UserRejects) {
		c.user(now, control.UserReleases)
	}
}

// SayBusy implements core.Leg.
func (c *Call) SayBusy(time.Time) {
	if stream := c.session.stream; stream != nil && !c.ended() && !c.device.settings.Strict {
		c.path.SendReport(stream.BusyNote())
	}
}

// abort hangs up for a reason that is not the user's.
func (c *Call) abort(now time.Time, cause ptt.Cause, err error) {
	c.aborting = control.Ended{Cause: cause, Err: err}
	if c.presented {
		c.Hangup(now)
	} else {
		c.end(now, cause, err)
	}
}

// SetPriority implements core.Leg.
func (c *Call) SetPriority(now time.Time, priority ptt.Priority) error {
	held := c.status.Priority
	switch {
	case priority == held:
		return nil
	case c.seat.kind == ptt.KindBroadcast:
		return errBroadcastPriority
	case c.status.State != ptt.Active:
		return fmt.Errorf("%w: the call is %s; change its priority once it is active", ptt.ErrWrongState, c.status.State)
	case priority == ptt.PriorityNormal:
		err := c.seat.machine.(interface{ MayDowngrade() error }).MayDowngrade()
		if err == nil {
			c.user(now, control.UserDowngrades)
		}
		return err
	case held.Outranks(priority):
		return fmt.Errorf("%w: an emergency cannot become imminent peril; make the call normal first", ptt.ErrWrongState)
	}
	in := control.Input{On: control.UserUpgrades, CallType: groupCallType(priority)}
	if c.seat.kind == ptt.KindPrivate {
		var err error
		if priority != ptt.PriorityEmergency {
			return fmt.Errorf("%w: a private call has no imminent peril; use emergency", ptt.ErrInvalid)
		}
		if in.SDP, err = c.ownSDP(); err != nil {
			return err
		}
	}
	c.device.handle(now, c.seat, in)
	return nil
}

func (c *Call) end(now time.Time, cause ptt.Cause, err error) {
	d := c.device
	c.stopFloor(now)
	if c.path != nil {
		c.path.Close()
	}
	c.readMachine()
	c.seat.call, c.pressed, c.key, d.stale = nil, false, nil, true
	d.calls = slices.DeleteFunc(d.calls, func(other *Call) bool { return other == c })
	c.status.State, c.status.Floor = ptt.Ended, ptt.Floor{State: ptt.FloorIdle}
	c.status.Cause, c.status.Err = cmp.Or(c.aborting.Cause, cause), cmp.Or(c.aborting.Err, err)
	if c.presented {
		d.observer.LegChanged(c)
	}
}

// refresh brings the status up to date, and tells the observer of a change.
func (c *Call) refresh() {
	if c.ended() || !c.presented {
		return
	}
	before := c.status
	c.readMachine()
	c.readFloor()
	c.followCallType()
	c.voice.steady, c.status.Stream = false, c.session.stream
	if c.wakeFor(before); c.status != before {
		c.device.observer.LegChanged(c)
	}
}

func (c *Call) callType() monp.CallType {
	switch m := c.seat.machine.(type) {
	case *groupcall.Machine:
		return m.Status().Type
	case *privatecall.Machine:
		return m.CallType()
	default:
		return monp.BroadcastGroupCall
	}
}

// followCallType tells the path and floor control of the call's priority.
func (c *Call) followCallType() {
	if c.path != nil {
		c.path.SetPriority(c.device.settings.Priorities[c.callType()].Media)
	}
	if c.floor != nil {
		c.floor.SetPriority(priorityOf(c.callType()))
	}
}

// readMachine fills in what call control knows.
func (c *Call) readMachine() {
	s, ringing := &c.status, false
	s.Guard, s.Protected = c.session.Guard, c.session.Guard.Level().Voice
	switch m := c.seat.machine.(type) {
	case *groupcall.Machine:
		ringing = m.State() == groupcall.S4 || m.State() == groupcall.S5
		s.Machines.Call, s.Machines.Type = string(m.State()), string(m.TypeState())
		s.Caller, s.LateEntry = ptt.UserID(m.Call().Originator), m.LateEntry()
	case *broadcast.Machine:
		ringing = m.State() == broadcast.B3
		s.Machines.Call, s.Caller = string(m.State()), ptt.UserID(c.seat.user)
	case *privatecall.Machine:
		ringing = m.Ringing()
		s.Machines.Call, s.Machines.Type = string(m.State()), string(m.TypeState())
		s.Caller, s.Protected = c.device.env.Profile.User, c.key != nil
		if s.Incoming {
			s.Caller = ptt.UserID(c.seat.user)
		}
	}
	s.Priority = priorityOf(c.callType())
	switch {
	case c.established:
		s.State = ptt.Active
	case ringing:
		s.State = ptt.Ringing
	default:
		s.State = ptt.Connecting
	}
}
