package device

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/offnet/internal/alert"
	"github.com/mcptt-go/mcptt/offnet/internal/broadcast"
	"github.com/mcptt-go/mcptt/offnet/internal/control"
	"github.com/mcptt-go/mcptt/offnet/internal/groupcall"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Place starts a call, or joins the one that runs in the group.
func (d *Device) Place(now time.Time, request core.CallRequest) (core.Leg, error) {
	place := d.placeGroupCall
	switch request.Kind {
	case ptt.KindBroadcast:
		place = d.placeBroadcast
	case ptt.KindPrivate:
		place = d.placePrivateCall
	}
	c, err := place(now, request)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// start presents a call of the user's own, and sets its machine going.
func (c *Call) start(now time.Time, request core.CallRequest, in control.Input) *Call {
	c.presented, c.pressed, in.On = true, request.Talk, control.UserInitiates
	c.device.handle(now, c.seat, in)
	return c
}

func (d *Device) placeGroupCall(now time.Time, request core.CallRequest) (*Call, error) {
	g, err := d.group(ptt.GroupID(request.Target))
	if err != nil {
		return nil, err
	}
	if g.alert().State() == alert.E2 {
		request.Priority = ptt.PriorityEmergency // 10.2.3.4.2
	}
	d.makeWayForNewCall(now, g) // a probe finds who else is near, and a new call reaches them
	if c := g.call.call; c != nil {
		return c, c.join(now, request)
	}
	if err := cmp.Or(d.guard(g.call.group).Check(now), d.roomForGroupCall(request.Priority == ptt.PriorityEmergency)); err != nil {
		return nil, err
	}
	offer, err := d.groupOffer(now, g.call.group, ptt.KindGroup)
	if err != nil {
		return nil, err
	}
	return d.newCall(g.call, false).start(now, request, control.Input{CallType: groupCallType(request.Priority), SDP: offer}), nil
}

// Heed stops ignoring the calls of a group whose last call the user left.
func (d *Device) Heed(now time.Time, id ptt.GroupID) {
	if g := d.groups[monp.GroupID(id)]; g != nil {
		d.handle(now, g.call, control.Input{On: groupcall.Heed})
	}
}

// join applies a request to the call that it would have started.
func (c *Call) join(now time.Time, request core.CallRequest) (err error) {
	if c.status.State == ptt.Ringing {
		err = c.Accept(now)
	}
	if err == nil && request.Priority.Outranks(c.status.Priority) {
		err = c.SetPriority(now, request.Priority)
	}
	if err == nil && request.Talk {
		err = c.Press(now)
	}
	return err
}

func (d *Device) placeBroadcast(now time.Time, request core.CallRequest) (*Call, error) {
	id, self := monp.GroupID(request.Target), d.env.Self()
	if _, err := d.group(ptt.GroupID(id)); err != nil {
		return nil, err
	}
	s := d.findSeat(id, self)
	switch {
	case request.Priority.Outranks(ptt.PriorityNormal):
		return nil, errBroadcastPriority
	case s != nil && s.call != nil:
		return nil, fmt.Errorf("%w: this user is already broadcasting to %s", ptt.ErrWrongState, id)
	}
	offer, err := d.groupOffer(now, id, ptt.KindBroadcast)
	if err = cmp.Or(d.guard(id).Check(now), d.roomForGroupCall(false), err); err != nil {
		return nil, err
	}
	if s == nil {
		s = d.addUserSeat(ptt.KindBroadcast, id, self, broadcast.New(&d.env, id, self))
	}
	s.address = d.address // a group's broadcasts share ports, and each hears only its originator
	return d.newCall(s, false).start(now, request, control.Input{SDP: offer}), nil
}

var errBroadcastPriority = fmt.Errorf("%w: a broadcast on the sidelink has no priority; use a group call", ptt.ErrInvalid)

func (d *Device) roomForGroupCall(emergency bool) error {
	limit := d.env.Profile.MaxGroupCalls
	if emergency {
		limit += core.EmergencyReserve
	}
	if n := count(d.calls, func(c *Call) bool { return c.seat.kind != ptt.KindPrivate && !c.dozing() }); n >= limit {
		return fmt.Errorf("%w: %d group calls are running on the sidelink; leave one", ptt.ErrLimit, n)
	}
	return nil
}

func (d *Device) receiveGroupCall(now time.Time, g *group, in control.Input) {
	m := g.basic()
	if a, ok := in.Message.(*monp.GroupCallAnnouncement); ok {
		d.previewAnnouncement(now, g, a)
		emergency := a.CallType == monp.EmergencyGroupCall
		if m.State() == groupcall.S1 && !d.admitGroupCall(now, a.Group, emergency) {
			return
		}
		if a.SDP != m.Call().SDP {
			description := d.joinable(now, a.Group, a.SDP)
			if description == nil {
				return
			}
			// Every member relays the originator's ID, but only one from the SDP's origin.
			if description.Origin.Address == in.Source {
				d.heard.learn(ptt.UserID(a.Originator), in.Source)
			}
		}
	}
	d.handle(now, g.call, in)
}

func (d *Device) receiveBroadcast(now time.Time, e envelope, in control.Input) {
	s := d.findSeat(e.group, e.sender)
	if s != nil && !s.finished() {
		if in.Source != s.address {
			d.drop(ptt.DropWrongSource)
			return
		}
		d.handle(now, s, in)
	}
	b, ok := in.Message.(*monp.GroupCallBroadcast)
	if !ok || s != nil && !s.finished() || !d.admitGroupCall(now, e.group, false) || d.joinable(now, e.group, b.SDP) == nil {
		return
	}
	if s == nil {
		s = d.addUserSeat(ptt.KindBroadcast, e.group, e.sender, broadcast.New(&d.env, e.group, e.sender))
	}
	s.address = in.Source
	d.handle(now, s, in)
}

func (d *Device) admitGroupCall(now time.Time, id monp.GroupID, emergency bool) bool {
	err := d.roomForGroupCall(emergency)
	if err != nil {
		d.cannotJoin(now, id, ptt.DropOverLimit, err)
	}
	return err == nil && d.hasKeyToJoin(now, id, emergency)
}

// joinable returns the description of a call that we can take part in, or nil.
func (d *Device) joinable(now time.Time, id monp.GroupID, sdp string) *sessiondesc.Description {
	description, err := parseGroupSDP(sdp, d.groupSettings(id))
	if err != nil {
		d.cannotJoin(now, id, ptt.DropMalformed, err)
		return nil
	}
	d.parsed = parsedSDP{sdp, description}
	return description
}

// parsedSDP is the group description that was vetted last, kept for opening its media.
type parsedSDP struct {
	sdp         string
	description *sessiondesc.Description
}

func (d *Device) cannotJoin(now time.Time, id monp.GroupID, reason ptt.DropReason, err error) {
	d.drop(reason)
	d.notify(now, core.Notice{Kind: ptt.NoticeWarning, Group: ptt.GroupID(id), Err: fmt.Errorf("cannot join the group's call: %w", err)})
}

func groupCallType(priority ptt.Priority) monp.CallType {
	switch priority {
	case ptt.PriorityEmergency:
		return monp.EmergencyGroupCall
	case ptt.PriorityImminentPeril:
		return monp.ImminentPerilGroupCall
	default:
		return monp.BasicGroupCall
	}
}

func priorityOf(t monp.CallType) ptt.Priority {
	switch t {
	case monp.EmergencyGroupCall, monp.EmergencyPrivateCall:
		return ptt.PriorityEmergency
	case monp.ImminentPerilGroupCall:
		return ptt.PriorityImminentPeril
	default:
		return ptt.PriorityNormal
	}
}
