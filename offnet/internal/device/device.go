// Package device is one off-network client with no I/O: every call control
// machine and floor participant of its groups and private calls. Packets and the
// time go in; packets and reports come out. Package offnet drives it from sockets,
// and the simulator from its own medium.
package device

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/offnet/internal/alert"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/internal/groupcall"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Settings is the device's share of the "offnet" settings, defaults filled in.
type Settings struct {
	Peers                map[ptt.UserID]netip.Addr
	Strict, HideFailures bool
	Repeats              int
	UserPriorities       map[ptt.UserID]uint8
	PriorityLevels       int
	Coding               monp.Coding
	Priorities           map[monp.CallType]Priorities
}

// Priorities are the ProSe per-packet priorities of one call type.
type Priorities struct{ Signalling, Media ptt.ProSePriority }

// Host is what a device runs on. Only Send is required.
type Host struct {
	// Send transmits a call control message. It must not call the device.
	Send func(core.Packet)
	// Listen opens the ports of a call. Without it, floor control goes through Send
	// and Receive, and voice through Talking and HearVoice.
	Listen func(call *Call, local Ports) (Path, error)
	// MediaFault, for a host that has no Listen, says why no media session can be set up now.
	MediaFault func() error
	// Resolve finds a user who is not in the settings.
	Resolve func(ptt.UserID) (netip.Addr, bool)
}

// Device is not safe for concurrent use. It begins disabled.
type Device struct {
	env      control.Env
	settings Settings
	host     Host
	observer core.Observer
	keys     core.Keys
	member   *srtp.Member
	address  netip.Addr
	enabled  bool

	groups map[monp.GroupID]*group
	// seats holds every machine, in a fixed order so that a seed fixes the run.
	seats []*seat
	// calls are those that have not ended.
	calls []*Call
	// deadline is the earliest of the seats', unless stale.
	deadline time.Time
	stale    bool

	heard       addressBook
	parsed      parsedSDP
	nextWarning time.Time
	wire        []byte
}

// group is the machines that a group always has.
type group struct {
	call, alerts *seat
	// heedsNextCall is set while only the call that the user left is ignored.
	heedsNextCall bool
	// The user was last told at these times of a call that we have no key for.
	keylessCall, keylessEmergency time.Time
}

func (g *group) basic() *groupcall.Machine { return g.call.machine.(*groupcall.Machine) }
func (g *group) alert() *alert.Machine     { return g.alerts.machine.(*alert.Machine) }

// New returns a device at an address. Of env it uses neither Loop nor Log.
func New(env core.Env, address netip.Addr, settings Settings, rng *rand.Rand, host Host) *Device {
	d := &Device{host: host, observer: env.Observer, keys: env.Keys, member: env.Member, address: address, groups: map[monp.GroupID]*group{}}
	d.env = control.Env{Rand: rng, Location: func() []byte { return encodeLocation(env.Location) }}
	if host.Listen == nil {
		d.host.Listen = d.listenOnHost
	}
	if host.MediaFault == nil {
		d.host.MediaFault = func() error { return nil }
	}
	d.SetSettings(settings)
	d.SetProfile(time.Time{}, env.Profile)
	return d
}

// SetSettings replaces the settings. Running calls keep their addresses.
func (d *Device) SetSettings(s Settings) {
	d.settings = s
	d.env.Strict, d.env.Repeats, d.env.HideFailures = s.Strict, s.Repeats, s.HideFailures
}

// SetProfile replaces the profile. Only the calls of a group that has left it end.
func (d *Device) SetProfile(now time.Time, profile *core.Profile) {
	d.dropGroups(now, func(id monp.GroupID) bool {
		settings, ok := profile.Group(ptt.GroupID(id))
		return !ok || !settings.Multicast.IsValid()
	})
	d.env.Profile = profile
	for _, settings := range profile.Groups {
		if id := monp.GroupID(settings.ID); settings.Multicast.IsValid() && d.groups[id] == nil {
			d.groups[id] = &group{
				call:   d.addSeat(ptt.KindGroup, id, groupcall.New(&d.env, id)),
				alerts: d.addSeat("", id, alert.New(&d.env, id)),
			}
		}
	}
	for _, c := range slices.Clone(d.calls) {
		c.followLevel(now)
	}
}

// SetEnabled starts or stops taking part. Stopping ends every call, and forgets
// every alert without cancelling ours, which may stand on the other network.
func (d *Device) SetEnabled(now time.Time, enabled bool) {
	if d.enabled = enabled; enabled {
		return
	}
	d.dropGroups(now, func(monp.GroupID) bool { return true })
	d.SetProfile(now, d.env.Profile)
	d.endPrivateCalls(now, ptt.CauseShutdown, nil)
}

// SetAddress follows a change of our own address. Private calls end, since the
// peer knows only the old one.
func (d *Device) SetAddress(now time.Time, address netip.Addr) {
	if old := d.address; address != old {
		d.address = address
		d.endPrivateCalls(now, ptt.CauseNetworkLost, fmt.Errorf("our address changed from %s to %s", old, address))
	}
}

func (d *Device) endPrivateCalls(now time.Time, cause ptt.Cause, err error) {
	for _, c := range slices.Clone(d.calls) {
		if c.seat.kind != ptt.KindPrivate {
			continue
		}
		if !c.presented {
			d.removeSeats(func(s *seat) bool { return s == c.seat })
		}
		c.abort(now, cause, err)
	}
}

func (d *Device) dropGroups(now time.Time, gone func(monp.GroupID) bool) {
	dropped := func(s *seat) bool { return s.group != "" && gone(s.group) }
	for _, s := range slices.Clone(d.seats) {
		if !dropped(s) {
			continue
		}
		if s.call != nil {
			s.call.abort(now, ptt.CauseShutdown, nil)
		}
		if m, ok := s.machine.(*alert.Machine); ok {
			for _, user := range m.Users() {
				d.reportAlert(s, control.AlertChanged{User: user})
			}
		}
		delete(d.groups, s.group)
	}
	d.removeSeats(dropped)
}

// Deadline returns when Expire is next due, or the zero time. Ask after every input.
func (d *Device) Deadline() time.Time {
	if d.stale {
		d.removeSeats((*seat).finished)
		d.deadline, d.stale = time.Time{}, false
		for _, s := range d.seats {
			d.deadline = fsm.Earliest(d.deadline, s.machine.Deadline())
		}
	}
	deadline := d.deadline
	for _, c := range d.calls {
		deadline = fsm.Earliest(deadline, c.deadline())
	}
	return deadline
}

// Expire runs the timers that are due, earliest first.
func (d *Device) Expire(now time.Time) {
	for due := d.Deadline(); !due.IsZero() && !due.After(now); due = d.Deadline() {
		if due.Equal(d.deadline) {
			s := d.seats[slices.IndexFunc(d.seats, func(s *seat) bool { return s.machine.Deadline().Equal(due) })]
			d.apply(now, s, s.machine.Expire(now))
			continue
		}
		c := d.calls[slices.IndexFunc(d.calls, func(c *Call) bool { return c.deadline().Equal(due) })]
		if due.Equal(c.dozeEnds) {
			c.leaveAndHeed(now)
		} else {
			c.applyFloor(now, c.floor.Expire(now))
		}
	}
}

// RaiseAlert raises the user's emergency alert in a group, unless it stands already.
func (d *Device) RaiseAlert(now time.Time, id ptt.GroupID) error {
	g, err := d.group(id)
	if err == nil {
		d.handle(now, g.alerts, control.Input{On: alert.UserAlerts})
	}
	return err
}

// CancelAlert cancels the user's own alert. The standard lets nobody cancel another's.
func (d *Device) CancelAlert(now time.Time, id ptt.GroupID, user ptt.UserID) error {
	g, err := d.group(id)
	switch {
	case err != nil:
		return err
	case user != d.env.Profile.User:
		return fmt.Errorf("%w: on the sidelink only %s can cancel this alert", ptt.ErrNotPermitted, user)
	case !d.handle(now, g.alerts, control.Input{On: alert.UserCancels}):
		return fmt.Errorf("%w: this user has raised no alert in %s", ptt.ErrNotFound, id)
	}
	return nil
}

var errDisabled = fmt.Errorf("%w: the sidelink is not in use; change the mode", ptt.ErrUnavailable)

func (d *Device) group(id ptt.GroupID) (*group, error) {
	g := d.groups[monp.GroupID(id)]
	switch {
	case !d.enabled:
		return nil, errDisabled
	case g == nil:
		return nil, fmt.Errorf("%w: %s has no multicast address; give it one under groups", ptt.ErrInvalid, id)
	}
	return g, nil
}

func (d *Device) groupSettings(id monp.GroupID) *core.Group {
	settings, _ := d.env.Profile.Group(ptt.GroupID(id))
	return settings
}

func (d *Device) drop(reason ptt.DropReason) { d.observer.Dropped(ptt.OffNetwork, reason) }

// warningSpacing bounds the warnings that peers can cause.
const warningSpacing = time.Second

func (d *Device) notify(now time.Time, notice core.Notice) {
	if notice.Kind == ptt.NoticeWarning {
		if now.Before(d.nextWarning) {
			return
		}
		d.nextWarning = now.Add(warningSpacing)
	}
	notice.Network = ptt.OffNetwork
	d.observer.Notice(notice)
}
