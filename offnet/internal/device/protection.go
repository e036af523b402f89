package device

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// An announcement says RTP/AVP whatever the call is (TS 24.379 10.2.1.1.2), and anybody can
// send one. The group's settings alone say what its key protects.

// keylessSpacing is how often the user hears of a call that goes on without them.
const keylessSpacing = 30 * time.Second

// guard returns nil for a group in clear.
func (d *Device) guard(id monp.GroupID) *srtp.Guard {
	return d.member.Guard(d.env.Profile.User, ptt.GroupID(id), d.groupSettings(id).Level(ptt.OffNetwork))
}

// hasKeyToJoin tells the user if it is false. Once a key has come, the call's next
// announcement finds room.
func (d *Device) hasKeyToJoin(now time.Time, id monp.GroupID, emergency bool) bool {
	err := d.guard(id).Check(now)
	if err == nil {
		return true
	}
	d.drop(ptt.DropUnexpected)
	g, call := d.groups[id], "call"
	told := &g.keylessCall
	if emergency {
		told, call = &g.keylessEmergency, "emergency call"
	}
	if told.IsZero() || now.Sub(*told) >= keylessSpacing {
		*told = now
		d.notify(now, core.Notice{Kind: ptt.NoticeNoGroupKey, Group: ptt.GroupID(id), Err: fmt.Errorf("cannot join the group's %s: %w", call, err)})
	}
	return false
}

// drawSession gives the call its SSRC, and in a group its guard.
func (c *Call) drawSession() {
	d := c.device
	c.session.SSRC = 1 + d.env.Rand.Uint32N(1<<32-1) // floor control reads 0 as absent
	if c.seat.kind == ptt.KindPrivate {
		return
	}
	guard := d.guard(c.seat.group)
	if c.session.Guard = guard; guard.Level().Control {
		c.session.SSRC = d.member.SSRC(c.session.SSRC)
	}
}

// followLevel starts the media anew if the group's protection has been changed. To leave
// the call instead would make the device deaf to the group (S6).
func (c *Call) followLevel(now time.Time) {
	if c.seat.kind == ptt.KindPrivate || c.device.guard(c.seat.group).Level() == c.session.Guard.Level() {
		return
	}
	if c.drawSession(); c.path != nil {
		err := c.listen(c.session.Local)
		if err == nil {
			c.session.stream, err = c.path.Start(c.session)
		}
		if err != nil {
			c.abort(now, ptt.CauseMediaFailure, err)
			return
		}
	}
	if c.established {
		c.startFloor(now, c.seat.kind == ptt.KindBroadcast && !c.status.Incoming)
	}
	c.refresh()
}
