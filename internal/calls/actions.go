package calls

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Calls returns the live calls, oldest first.
func (b *Board) Calls() []ptt.Call {
	calls := []ptt.Call{}
	b.loop.Do(func(time.Time) {
		for _, k := range b.calls {
			calls = append(calls, k.shown)
		}
	})
	return calls
}

// History returns the last 100 ended calls, newest first.
func (b *Board) History() []ptt.Call {
	history := []ptt.Call{}
	b.loop.Do(func(time.Time) { history = append(history, b.history...) })
	return history
}

// Call returns a call that is live, or still in the history.
func (b *Board) Call(id ptt.CallID) (snapshot ptt.Call, err error) {
	b.loop.Do(func(time.Time) {
		var k *call
		if k, err = b.liveCall(id); err == nil {
			snapshot = k.shown
		} else if ended, ok := b.endedCall(id); ok {
			snapshot, err = ended, nil
		}
	})
	return snapshot, err
}

// Accept answers a ringing call.
func (b *Board) Accept(id ptt.CallID) error { return b.answer(id, (*call).accept) }

// Reject declines a ringing call.
func (b *Board) Reject(id ptt.CallID) error { return b.answer(id, (*call).reject) }

func (b *Board) answer(id ptt.CallID, answer func(*call, time.Time) error) error {
	return b.withCall(id, func(now time.Time, k *call) error {
		if k.shown.State != ptt.Ringing {
			return fmt.Errorf("%w: call %s is %s, and only a ringing call can be answered", ptt.ErrWrongState, id, k.shown.State)
		}
		return answer(k, now)
	})
}

// accept answers one leg; the other follows.
func (k *call) accept(now time.Time) error {
	err := k.lead().Accept(now)
	k.established = err == nil
	return err
}

func (k *call) reject(now time.Time) error {
	k.hangUp(now)
	return nil
}

// Hangup leaves a call, cancels it before it is answered, or declines it.
func (b *Board) Hangup(id ptt.CallID) error {
	defer b.record.save() // so that no restart from now on returns to the call
	if b.giveUpLost(id) {
		return nil
	}
	return b.withCall(id, func(now time.Time, k *call) error {
		k.hangUp(now)
		return nil
	})
}

// SetPriority raises a call to imminent peril or emergency, or with
// PriorityNormal cancels that.
func (b *Board) SetPriority(id ptt.CallID, priority ptt.Priority) error {
	return b.withCall(id, func(now time.Time, k *call) error {
		if err := checkPriority(k.shown.Kind, priority); err != nil {
			return err
		}
		return k.setPriority(now, priority)
	})
}

// withCall runs an action on a live call as one input of the loop.
func (b *Board) withCall(id ptt.CallID, action func(now time.Time, k *call) error) (err error) {
	b.loop.Do(func(now time.Time) {
		var k *call
		if k, err = b.liveCall(id); err == nil {
			err = action(now, k)
			k.refresh(now)
		}
	})
	return err
}

func (b *Board) liveCall(id ptt.CallID) (*call, error) {
	for _, k := range b.calls {
		if k.shown.ID == id {
			return k, nil
		}
	}
	if ended, ok := b.endedCall(id); ok {
		return nil, fmt.Errorf("%w: call %s has ended (%s); start a new one", ptt.ErrNotFound, id, ended.Cause)
	}
	return nil, fmt.Errorf("%w: there is no call %q; list the calls to see their ids", ptt.ErrNotFound, id)
}

func (b *Board) endedCall(id ptt.CallID) (ptt.Call, bool) {
	if i := slices.IndexFunc(b.history, func(ended ptt.Call) bool { return ended.ID == id }); i >= 0 {
		return b.history[i], true
	}
	return ptt.Call{}, false
}

// groupCall finds the live group or chat call with a target.
func (b *Board) groupCall(kind ptt.Kind, target ptt.Target) *call {
	if isGroupCall(kind) {
		for _, k := range b.calls {
			if k.shown.Target == target && isGroupCall(k.shown.Kind) {
				return k
			}
		}
	}
	return nil
}

func isGroupCall(kind ptt.Kind) bool { return kind == ptt.KindGroup || kind == ptt.KindChat }
