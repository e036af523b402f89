package calls

import (
	"cmp"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// The button is PTT for a user who names no call. It stays with the call that it was
// pressed in until it is let go, whatever is selected or arrives meanwhile.

type button struct {
	// call is where it was last pressed, and nil once it is released.
	call *call
	// until is the end of that press's lease. A press before then is taken for its renewal.
	until time.Time
}

// PressButton presses PTT in the button's call, which it starts or joins if need be.
func (b *Board) PressButton(options ptt.PressOptions) (snapshot ptt.Call, err error) {
	options.Lease = cmp.Or(options.Lease, ptt.DefaultLease)
	if err := cmp.Or(checkLease(options.Lease), checkNetwork(options.Network)); err != nil {
		return ptt.Call{}, err
	}
	b.loop.Do(func(now time.Time) {
		var k *call
		if k, err = b.pressButton(now, options); err == nil {
			snapshot, b.button.until = k.shown, now.Add(options.Lease)
		}
	})
	return snapshot, err
}

func (b *Board) pressButton(now time.Time, options ptt.PressOptions) (k *call, err error) {
	k, request := b.buttonCall()
	switch {
	case k == nil && request.Target == "":
		return nil, b.errNoSelection()
	case b.button.strays(now, k, request.Target):
		return nil, fmt.Errorf("%w: the press in call %s is over, and this one would reach others; release PTT first", ptt.ErrWrongState, b.button.call.shown.ID)
	case k != nil:
		err = k.answerAndPress(now, options)
	default:
		request.Network = options.Network
		if k, err = b.place(now, request, nil, options); k == nil {
			return nil, err
		}
		k.pinned = false // the network was chosen for this burst alone
	}
	if k.refresh(now); err == nil {
		b.button = button{call: k}
	}
	return k, err
}

// buttonCall returns the call that a press talks in, or else nil and the request that starts it.
func (b *Board) buttonCall() (*call, ptt.CallRequest) {
	request := b.address(ptt.CallRequest{Kind: ptt.KindGroup, Priority: ptt.PriorityNormal, Talk: true})
	return cmp.Or(b.heldButton(), b.callThatComesFirst(), b.groupCall(request.Kind, request.Target)), request
}

// strays reports that a renewal would carry the rest of what is being said to another audience:
// to call k, or if that is nil to a new call of the group. The user's own emergency never waits.
func (t button) strays(now time.Time, k *call, group ptt.Target) bool {
	switch {
	case t.call == nil || t.call == k || !now.Before(t.until):
		return false
	case k == nil:
		return group != t.call.shown.Target
	}
	return k.shown.Target != t.call.shown.Target && !k.ownUrgency()
}

func (k *call) ownUrgency() bool { return k.own.Outranks(ptt.PriorityNormal) && k.urgent() }

// released follows a release in a call, which may have ended, or with "" of the button.
func (t *button) released(id ptt.CallID) {
	if t.call != nil && !t.call.press.held() && (id == "" || id == t.call.shown.ID) {
		*t = button{}
	}
}

func (k *call) answerAndPress(now time.Time, options ptt.PressOptions) error {
	if k.shown.State == ptt.Ringing {
		if err := k.accept(now); err != nil {
			return err
		}
		if k.refresh(now); k.shown.State == ptt.Ended {
			return errCallEnded
		}
	}
	return k.pressPTT(now, options)
}

// heldButton returns the call in which the button is held, or nil.
func (b *Board) heldButton() *call {
	if k := b.button.call; k != nil && k.press.held() {
		return k
	}
	return nil
}

// callThatComesFirst returns a call that takes the button from the selected group: what is
// said in a private call, or about the user's own emergency, must not go to another audience.
func (b *Board) callThatComesFirst() (first *call) {
	for _, k := range b.calls {
		s := &k.shown
		own := k.ownUrgency() || s.Kind == ptt.KindBroadcast && !s.Incoming
		if (own || s.Kind == ptt.KindPrivate) && s.State != ptt.Ringing && (first == nil || s.Priority.Outranks(first.shown.Priority)) {
			first = k
		}
	}
	return first
}

// withPress is withCall for an action on a press, where "" is the button's. With the
// button not held it returns idle.
func (b *Board) withPress(id ptt.CallID, idle error, action func(now time.Time, k *call) error) (err error) {
	if id != "" {
		return b.withCall(id, action)
	}
	b.loop.Do(func(now time.Time) {
		if err = idle; b.heldButton() != nil {
			k := b.button.call
			err = action(now, k)
			k.refresh(now)
		}
	})
	return err
}

// withSpeaker is withCall for Speak, where "" presses the button unless PTT is held in its call. ownPress
// says that the press is, or is to be, Speak's own.
func (b *Board) withSpeaker(id ptt.CallID, action func(now time.Time, k *call, ownPress bool) error) (err error) {
	if id != "" {
		return b.withCall(id, func(now time.Time, k *call) error { return action(now, k, !k.press.held()) })
	}
	b.loop.Do(func(now time.Time) {
		k, _ := b.buttonCall()
		ownPress := k == nil || !k.press.held()
		if ownPress {
			if k, err = b.pressButton(now, ptt.PressOptions{Lease: ptt.DefaultLease}); err == nil && !k.press.held() {
				err = cmp.Or(k.shown.Err, errCallEnded)
			}
		}
		if err == nil {
			err = action(now, k, ownPress)
			k.refresh(now)
		}
	})
	return err
}
