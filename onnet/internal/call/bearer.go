package call

import (
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet/internal/dialog"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/ptt"
)

// bearer is a dialog with the call that it carries. It is the dialog's User.
type bearer struct {
	*dialog.Dialog
	// session is nil for the dialog of an on-demand call.
	session *session
	// leg is nil between calls.
	leg *leg
}

// user has the methods of dialog.User, some of whose names the dialog has too.
type user bearer

func (u *user) Call() dialog.Call {
	if u.leg == nil {
		return dialog.Call{}
	}
	return dialog.Call{Key: u.leg.key, GroupKey: u.leg.status.Guard != nil, NoFloorControl: u.leg.status.NoFloorControl}
}

func (u *user) Leaving() <-chan struct{} {
	if u.session == nil {
		return nil
	}
	return u.session.leftCall
}

func (u *user) Invited(now time.Time, x *inbound.Exchange) bool {
	return u.session != nil && u.session.invited(now, x)
}

func (u *user) Agreed(now time.Time, formats []media.Format) {
	if u.leg != nil && u.leg.status.Stream != nil {
		_ = u.leg.status.Stream.SetFormats(u.leg.sendOrder(formats)) // sessiondesc yields only formats that it takes
		u.leg.lookForHold(now)
	}
}

func (u *user) FloorSettled(now time.Time) {
	if l := u.leg; l != nil {
		l.status.NoFloorControl = !u.Terms().HasControl
		if l.changed(); l.is(active) {
			l.status.Stream.Shut() // it may have followed the button
			l.startFloor(now)
		}
	}
}

func (u *user) Exposed(now time.Time, err error) {
	if !u.leg.is(ringing) {
		u.leg.fail(now, ptt.CauseSecurityFailure, err)
		return
	}
	u.leg.released(now, ptt.CauseSecurityFailure, err)
	(*bearer)(u).decline(now, sipua.Response{Status: sip.StatusNotAcceptableHere})
}

func (u *user) Told(now time.Time, x *inbound.Exchange) {
	switch {
	case u.leg == nil:
	case x.Method == sip.INFO:
		u.leg.applyIndicators(x.Parts)
	default:
		u.leg.priorityNews(now, x.Parts)
	}
}

func (u *user) Control(now time.Time, message mbcp.Message) (expected bool) {
	if u.session != nil {
		return u.session.receive(now, message)
	}
	return u.leg != nil && u.leg.receiveFloor(now, message)
}

func (u *user) Closed(now time.Time, cause ptt.Cause, err error) {
	if u.leg != nil {
		u.leg.released(now, cause, err)
	}
	if u.session != nil {
		u.session.released(now)
	}
}

// replaces returns the bearer that answering this one's INVITE would end, or nil.
func (b *bearer) replaces() *bearer {
	if replaced := b.Replaces(); replaced != nil {
		return (*bearer)(replaced.User().(*user))
	}
	return nil
}

// giveWay comes before an INVITE with Replaces takes the media.
func (b *bearer) giveWay(now time.Time) {
	if b.leg != nil {
		b.leg.released(now, ptt.CauseRemoteHangup, errors.New("another call replaced it"))
	}
	if b.session != nil {
		b.session.state = replaced
	}
}

// cancelled follows the CANCEL of a call that the bearer is being offered.
func (b *bearer) cancelled(now time.Time) {
	if b.leg != nil {
		b.leg.released(now, ptt.CauseMissed, nil)
	}
	b.freed()
}

func (b *bearer) decline(now time.Time, response sipua.Response) {
	b.freed()
	b.Decline(now, response)
}

func (b *bearer) freed() {
	if b.session != nil {
		b.session.keeper.sessionsChanged()
	}
}
