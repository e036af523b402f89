package mcptt

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
)

// Calls returns the live calls, oldest first.
func (c *Client) Calls() []Call {
	calls := []Call{}
	c.loop.Do(func(time.Time) {
		for _, k := range c.calls {
			calls = append(calls, k.shown)
		}
	})
	return calls
}

// History returns the last 100 ended calls, newest first.
func (c *Client) History() []Call {
	history := []Call{}
	c.loop.Do(func(time.Time) { history = append(history, c.history...) })
	return history
}

// Call returns a call that is live, or still in the history.
func (c *Client) Call(id CallID) (snapshot Call, err error) {
	c.loop.Do(func(time.Time) {
		var k *call
		if k, err = c.liveCall(id); err == nil {
			snapshot = k.shown
		} else if ended, ok := c.endedCall(id); ok {
			snapshot, err = ended, nil
		}
	})
	return snapshot, err
}

// Accept answers a ringing call.
func (c *Client) Accept(id CallID) error { return c.answer(id, core.Leg.Accept) }

// Reject declines a ringing call.
func (c *Client) Reject(id CallID) error { return c.answer(id, core.Leg.Reject) }

func (c *Client) answer(id CallID, answer func(core.Leg, time.Time) error) error {
	return c.withCall(id, func(now time.Time, k *call) error {
		if k.shown.State != Ringing {
			return fmt.Errorf("%w: call %s is %s, and only a ringing call can be answered", ErrWrongState, id, k.shown.State)
		}
		// The spare leg follows: it is accepted or hung up with the call.
		return answer(k.carrying().Leg, now)
	})
}

// Hangup leaves a call, cancels it before it is answered, or declines it.
func (c *Client) Hangup(id CallID) error {
	return c.withCall(id, func(now time.Time, k *call) error {
		if k.continuity != nil {
			k.continuity.stop(now)
		}
		if l := k.carrying(); !l.is(Ringing) || l.Reject(now) != nil {
			l.Hangup(now)
		}
		return nil
	})
}

// SetPriority raises a call to imminent peril or emergency, or with
// PriorityNormal cancels that. The change shows in the call once the network has
// taken it; a refusal arrives as NoticePriorityRefused.
func (c *Client) SetPriority(id CallID, priority Priority) error {
	return c.withCall(id, func(now time.Time, k *call) error {
		if err := checkPriority(k.shown.Kind, priority); err != nil {
			return err
		}
		return k.setPriority(now, priority)
	})
}

// setPriority changes each leg, and succeeds if one of them takes the change.
func (k *call) setPriority(now time.Time, priority Priority) error {
	if err := permitChange(k.client.profile.Permissions, k.shown, priority); err != nil {
		return err
	}
	var refusal error
	taken := false
	for _, l := range k.legs() {
		// The server may be about to confirm another priority, so it is always told.
		if l.status.Priority != priority || l == k.on {
			err := l.SetPriority(now, priority)
			taken, refusal = taken || err == nil, cmp.Or(refusal, err)
		}
	}
	if k.continuity != nil && (taken || k.carrying().is(Connecting)) {
		k.continuity.carryPriority(priority, taken)
	} else if !taken {
		return refusal
	}
	return nil
}

// withCall runs an action on a live call as one input of the loop.
func (c *Client) withCall(id CallID, action func(now time.Time, k *call) error) (err error) {
	c.loop.Do(func(now time.Time) {
		var k *call
		if k, err = c.liveCall(id); err == nil {
			err = action(now, k)
			k.refresh(now)
		}
	})
	return err
}

func (c *Client) liveCall(id CallID) (*call, error) {
	for _, k := range c.calls {
		if k.shown.ID == id {
			return k, nil
		}
	}
	if ended, ok := c.endedCall(id); ok {
		return nil, fmt.Errorf("%w: call %s has ended (%s); start a new one", ErrNotFound, id, ended.Cause)
	}
	return nil, fmt.Errorf("%w: there is no call %q; list the calls to see their ids", ErrNotFound, id)
}

func (c *Client) endedCall(id CallID) (Call, bool) {
	if i := slices.IndexFunc(c.history, func(ended Call) bool { return ended.ID == id }); i >= 0 {
		return c.history[i], true
	}
	return Call{}, false
}

// groupCall finds the live group or chat call with a target.
func (c *Client) groupCall(kind Kind, target Target) *call {
	if isGroupCall(kind) {
		for _, k := range c.calls {
			if k.shown.Target == target && isGroupCall(k.shown.Kind) {
				return k
			}
		}
	}
	return nil
}

func isGroupCall(kind Kind) bool { return kind == KindGroup || kind == KindChat }
