package dialog

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// moveTimeout is how long a dialog has to follow a new flow. It leaves room for one 491.
const moveTimeout = 6 * time.Second

var errNotMoved = errors.New("the client's address changed, and the server did not follow")

// Move has the dialog follow a new flow, by a re-INVITE with the present Contact and
// outside address that restarts ICE. If that fails, the dialog ends.
func (d *Dialog) Move(now time.Time) {
	if d.plane != nil && d.plane.Local().Address != d.address() {
		d.Release(now, ptt.CauseNetworkLost, errors.New("the client no longer has the address of the call's media"))
		return
	}
	if d.plane != nil {
		d.plane.Reopen(now) // a peer that latches need not wait for the offer
	}
	d.repeatAcks()
	d.moves++
	move := d.moves
	d.moveDue.Set(now.Add(moveTimeout))
	d.Invite(now, &Invitation{
		restart: true,
		Stale:   func() bool { return move != d.moves },
		Done: func(now time.Time, result request.Result) {
			switch {
			case move != d.moves:
			case result.Err != nil:
				d.Release(now, ptt.CauseNetworkLost, errors.Join(errNotMoved, result.Err))
			default:
				d.moveDue.Stop()
			}
		},
	})
}

// repeatAcks follows the loss of the way by which the peer would ask for a missing ACK.
func (d *Dialog) repeatAcks() { d.shared.Run.Go(func() { d.sip.RepeatAcks(d.lifetime) }) }

func (d *Dialog) moveOverdue(now time.Time) {
	if d.answering != nil { // it rings, and the re-INVITE must wait
		d.moveDue.Set(now.Add(moveTimeout))
		return
	}
	d.Release(now, ptt.CauseNetworkLost, errNotMoved)
}

// Remapped follows a NAT that has given a media port another mapping. Only a restart
// of ICE obliges the peer to follow (RFC 8445 9). If it refuses, the checks may still do.
func (d *Dialog) Remapped(now time.Time) {
	if d.remapping || d.moveDue.Pending() || !d.Confirmed() {
		return
	}
	d.remapping = true
	d.Invite(now, &Invitation{restart: true, Done: func(time.Time, request.Result) { d.remapping = false }})
}
