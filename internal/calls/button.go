package calls

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// The button is PTT for a user who names no call. It stays with the call that it was
// pressed in until it is let go, whatever is selected or arrives meanwhile.

// PressButton presses PTT in the button's call, which it starts or joins if need be.
func (b *Board) PressButton(options ptt.PressOptions) (snapshot ptt.Call, err error) {
	options.Lease = cmp.Or(options.Lease, ptt.DefaultLease)
	if err := cmp.Or(checkLease(options.Lease), checkNetwork(options.Network)); err != nil {
		return ptt.Call{}, err
	}
	b.loop.Do(func(now time.Time) {
		var k *call
		if k, err = b.pressButton(now, options); err == nil {
			snapshot = k.shown
		}
	})
	return snapshot, err
}

func (b *Board) pressButton(now time.Time, options ptt.PressOptions) (k *call, err error) {
	request := b.address(ptt.CallRequest{Kind: ptt.KindGroup, Priority: ptt.PriorityNormal, Network: options.Network, Talk: true})
	switch k = cmp.Or(b.heldButton(), b.callThatComesFirst(), b.groupCall(request.Kind, request.Target)); {
	case k != nil:
		err = k.answerAndPress(now, options)
	case request.Target == "":
		return nil, b.errNoSelection()
	default:
		if k, err = b.place(now, request, nil, options); k == nil {
			return nil, err
		}
		k.pinned = false // the network was chosen for this burst alone
	}
	if k.refresh(now); err == nil {
		b.button = k
	}
	return k, err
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
	if b.button != nil && !b.button.press.held() {
		b.button = nil
	}
	return b.button
}

// callThatComesFirst returns a call that takes the button from the selected group: what is
// said in a private call, or about the user's own emergency, must not go to another audience.
func (b *Board) callThatComesFirst() (first *call) {
	for _, k := range b.calls {
		s := &k.shown
		own := k.own.Outranks(ptt.PriorityNormal) && k.urgent() || s.Kind == ptt.KindBroadcast && !s.Incoming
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
			k := b.button
			err = action(now, k)
			k.refresh(now)
		}
	})
	return err
}

// withSpeaker is withCall for Speak, where "" presses the button unless it is held. ownPress
// says that the press is, or is to be, Speak's own.
func (b *Board) withSpeaker(id ptt.CallID, action func(now time.Time, k *call, ownPress bool) error) (err error) {
	if id != "" {
		return b.withCall(id, func(now time.Time, k *call) error { return action(now, k, !k.press.held()) })
	}
	b.loop.Do(func(now time.Time) {
		k := b.heldButton()
		ownPress := k == nil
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
