package calls

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// Speak says a clip of 16 kHz mono PCM in a call, and returns when it has been
// said.
func (b *Board) Speak(ctx context.Context, id ptt.CallID, pcm []int16) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var (
		k        *call
		talker   *media.Talker
		ownPress bool
	)
	err := b.withSpeaker(id, func(now time.Time, found *call, own bool) error {
		k, ownPress = found, own
		if k.press.stopSpeaking != nil {
			return fmt.Errorf("%w: %w", ptt.ErrWrongState, media.ErrPlaying)
		}
		if ownPress {
			if err := k.pressPTT(now, ptt.PressOptions{Lease: ptt.DefaultLease}); err != nil {
				return err
			}
		}
		k.press.stopSpeaking, talker = &stop, k.press.talker
		return nil
	})
	if err != nil {
		return err
	}
	err = talker.Play(ctx, pcm)
	var sent <-chan struct{}
	b.loop.Do(func(now time.Time) {
		if k.press.stopSpeaking != &stop {
			// The end of the press stopped the clip, and knows the better reason.
			if err != nil {
				err = context.Cause(ctx)
			}
			return
		}
		k.press.stopSpeaking = nil
		switch err = speechError(err); {
		case !ownPress && k.press.lease.Pending():
			return
		case err != nil:
			k.press.burst.Stop(now, errReleased)
		default:
			k.press.sent = make(chan struct{})
			sent = k.press.sent
			k.releaseAfterSpeech(now)
		}
		k.refresh(now)
	})
	if sent != nil { // one leg has said it; a caller who closes now must not cut the other short
		select {
		case <-sent:
		case <-ctx.Done():
		}
	}
	return err
}

// WriteAudio takes live 16 kHz mono PCM, of any length, and never blocks.
func (b *Board) WriteAudio(id ptt.CallID, pcm []int16) error {
	talker, err := b.talker(id)
	if err != nil {
		return err
	}
	return speechError(talker.Write(pcm))
}

// WriteFrame is WriteAudio for a host that has its own codec; see Call.Codec.
func (b *Board) WriteFrame(id ptt.CallID, frame media.Frame) error {
	talker, err := b.talker(id)
	if err != nil {
		return err
	}
	return speechError(talker.WriteFrame(frame))
}

func (b *Board) talker(id ptt.CallID) (talker *media.Talker, err error) {
	b.loop.Do(func(time.Time) {
		var k *call
		if id != "" {
			k, err = b.liveCall(id)
		} else {
			k = b.pressedCall()
		}
		if k != nil && k.press.busy() {
			talker = k.press.talker
		} else if err == nil {
			err = errNotHeld
		}
	})
	return talker, err
}

func (b *Board) pressedCall() (best *call) {
	for _, k := range b.calls {
		if k.press.held() && (best == nil || k.shown.Priority.Outranks(best.shown.Priority)) {
			best = k
		}
	}
	return best
}

// speechError gives an error of package media its class.
func speechError(err error) error {
	switch {
	case err == nil || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, media.ErrBadFrame):
		return fmt.Errorf("%w: %w", ptt.ErrInvalid, err)
	case errors.Is(err, media.ErrBacklogFull):
		return fmt.Errorf("%w: %w", ptt.ErrLimit, err)
	default:
		return fmt.Errorf("%w: %w", ptt.ErrWrongState, err)
	}
}
