package dialog

import (
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// Kind is what a dialog is for.
type Kind uint8

const (
	// OnDemand is the dialog of one call, and ends with it.
	OnDemand Kind = iota
	// PreEstablished carries one call after another, and needs a control channel.
	PreEstablished
)

// User is the session or the on-demand call that a dialog carries. Its methods run
// on the loop, and may call back into the dialog.
type User interface {
	// Call describes the present call, and is zero between calls.
	Call() Call
	// Leaving returns nil, or a channel that is closed once a request to leave the
	// call has been answered. An offer of the peer's may have overtaken that answer.
	Leaving() <-chan struct{}
	// Invited reports whether a re-INVITE is about a new call, and if so sees to
	// its answer.
	Invited(now time.Time, x *inbound.Exchange) bool
	// Agreed follows each offer and answer.
	Agreed(now time.Time, formats []media.Format)
	// FloorSettled follows the answer that AwaitsAnswer was for, and any later one that
	// gives floor control to a call that had none.
	FloorSettled(now time.Time)
	// Exposed says that the other end has put the voice of a protected call in clear.
	// The call must end.
	Exposed(now time.Time, err error)
	// Told passes on a re-INVITE, an UPDATE or an INFO that had mcptt-info and has
	// been accepted.
	Told(now time.Time, x *inbound.Exchange)
	// Control takes a message of media plane control.
	Control(now time.Time, message mbcp.Message) (expected bool)
	// Protects is that of plane.Receiver.
	Protects(message mbcp.Message) bool
	// Closed is the last call, and says why the present call ends.
	Closed(now time.Time, cause ptt.Cause, err error)
}

// Call is what offer and answer need to know of a call.
type Call struct {
	// Key is set for a protected private call, and GroupKey for a protected group's.
	Key            *core.CallKey
	GroupKey       bool
	NoFloorControl bool
}

type state uint8

const (
	// early is until the 2xx to the first INVITE.
	early state = iota
	confirmed
	closed
)

// Dialog is an INVITE dialog with its media.
type Dialog struct {
	shared *shared
	user   User
	sip    *sipua.Dialog
	kind   Kind
	state  state
	// originated is set if the first INVITE was ours.
	originated bool
	// plane is nil while an on-demand call rings.
	plane *plane.Plane
	// replaces is the dialog that the first INVITE names, until that is accepted.
	replaces    *Dialog
	lifetime    context.Context
	endLifetime context.CancelFunc

	// inviting is set while an INVITE of ours is under way, and closed after it.
	inviting chan struct{}
	offered  *outstanding
	// offeringAgain is set while the first is not done, though it has had its 2xx.
	offeringAgain bool
	// queued are our INVITEs that wait for it, for one of the peer's, or for backOff.
	queued  []*Invitation
	backOff *core.Alarm
	// answering is the peer's INVITE while it has no final response.
	answering *inbound.Exchange
	// expiry ends it when its Expires says so.
	expiry *core.Alarm
	// rung is the latest that we gave a reliable provisional response, and earlySDP is
	// ours in that, until the PRACK.
	rung     *inbound.Exchange
	earlySDP []byte
	// unanswered is our offer in a response, until the ACK, the PRACK or a later offer.
	unanswered *sessiondesc.Description
	// unacknowledged counts our 200s to INVITE that have had no ACK yet.
	unacknowledged int
	timer          sessionTimer
	// moves counts the new flows, and moveDue is set until the latest has been followed.
	moves   int
	moveDue *core.Alarm
	// remapping is set while a re-INVITE follows new mappings of the media ports alone.
	remapping bool

	origin sessiondesc.Origin
	// lastSDP is the hash of what we last sent, and zero before that.
	lastSDP [sha256.Size]byte
	local   *sessiondesc.Description
	terms   Terms
}

func (d *Dialog) begin() {
	s := d.shared
	d.origin = sessiondesc.Origin{SessionID: uint64(rand.Uint32()), Version: 1, Address: d.address()}
	d.lifetime, d.endLifetime = context.WithCancel(s.Run.Lifetime())
	d.backOff, d.moveDue = s.Run.NewAlarm(d.inviteNext), s.Run.NewAlarm(d.moveOverdue)
	d.expiry = s.Run.NewAlarm(d.invitationExpired)
	d.timer = sessionTimer{interval: s.SessionExpires, alarm: s.Run.NewChore(d.sessionTimerDue)}
	s.open = append(s.open, d)
	s.Claims.Add(d.sip.CallID())
}

func (d *Dialog) openPlane() (err error) {
	s := d.shared
	d.plane, err = plane.Open(plane.Config{
		Run: s.Run, Report: s.Report, Network: s.Network, Address: d.address(), Ports: s.Ports, Outside: s.Account.Outside,
		Keying: s.Keying,
	}, d)
	return err
}

func (d *Dialog) address() netip.Addr { return d.shared.Sender.Agent.Address().Addr() }

// User returns what the dialog was made for.
func (d *Dialog) User() User { return d.user }

// Plane returns the dialog's media plane.
func (d *Dialog) Plane() *plane.Plane { return d.plane }

// Confirmed reports whether the first INVITE has had a 2xx, and the dialog is open.
func (d *Dialog) Confirmed() bool { return d.state == confirmed }

// Described reports whether control messages can be taken.
func (d *Dialog) Described() bool { return d.Confirmed() && d.local != nil && !d.offeringAgain }

// Closed reports whether the dialog has ended.
func (d *Dialog) Closed() bool { return d.state == closed }

// Lifetime ends when the dialog closes.
func (d *Dialog) Lifetime() context.Context { return d.lifetime }

// Target is the peer's Contact.
func (d *Dialog) Target() string { return d.sip.Target() }

// TargetDialog is the header that names the dialog in a request outside it, with
// the tags as the recipient sees them (RFC 4538 3).
func (d *Dialog) TargetDialog() sip.Header {
	return sipua.Header("Target-Dialog", d.sip.CallID()+";local-tag="+d.sip.RemoteTag()+";remote-tag="+d.sip.LocalTag())
}

// Control takes a message from the plane.
func (d *Dialog) Control(now time.Time, message mbcp.Message) (expected bool) {
	d.shared.Account.Heard()
	return d.user.Control(now, message)
}

// Protects answers the plane.
func (d *Dialog) Protects(message mbcp.Message) bool { return d.user.Protects(message) }

// Close frees the dialog and ends its call. It cancels an INVITE under way, but
// sends no BYE.
func (d *Dialog) Close(now time.Time, cause ptt.Cause, err error) {
	if d.Closed() {
		return
	}
	s := d.shared
	d.state = closed
	d.endLifetime()
	d.backOff.Stop()
	d.moveDue.Stop()
	d.timer.alarm.Stop()
	s.open = slices.DeleteFunc(s.open, func(other *Dialog) bool { return other == d })
	s.Claims.Remove(d.sip.CallID())
	d.user.Closed(now, cause, err)
	d.refuse(sipua.Response{Status: sip.StatusTemporarilyUnavailable})
	if d.plane != nil {
		d.plane.Close()
	}
}

// Release closes the dialog and tells the server.
func (d *Dialog) Release(now time.Time, cause ptt.Cause, err error) {
	if d.Confirmed() {
		d.shared.Sender.Say(d.bye())
	}
	d.Close(now, cause, err)
}

func (d *Dialog) bye() request.Farewell {
	return request.Farewell{Dialog: d.sip, Request: sipua.Request{Method: sip.BYE}}
}

var errForgotten = errors.New("the MCPTT server no longer has the session")

// Forgotten follows a response that shows that the server has lost the dialog.
func (d *Dialog) Forgotten(now time.Time, err error) {
	if !d.Closed() {
		d.shared.Account.Revalidate(now)
		d.Close(now, ptt.CauseNetworkLost, errors.Join(errForgotten, err))
	}
}

// mayProbe is false while an INVITE is under way: a probe that overtook it would
// get it refused (RFC 3261 12.2.2).
func (d *Dialog) mayProbe() bool { return d.Confirmed() && d.inviting == nil }

func (d *Dialog) verify() {
	d.shared.Sender.Send(d.lifetime, d.sip, sipua.Request{Method: sip.OPTIONS}, func(now time.Time, result request.Result) {
		if result.Forgotten() {
			d.Close(now, ptt.CauseNetworkLost, errForgotten)
		}
	})
}
