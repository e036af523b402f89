package mcptt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/media"
)

// Speak says a clip of 16 kHz mono PCM in a call, and returns when it has been
// said. If PTT is not held, Speak presses it, waits for the floor, and releases it
// afterwards. It fails with ErrWrongState if the floor is denied or taken away.
func (c *Client) Speak(ctx context.Context, id CallID, pcm []int16) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var (
		k        *call
		talker   *media.Talker
		ownPress bool
	)
	err := c.withCall(id, func(now time.Time, found *call) error {
		k, ownPress = found, !found.press.held || found.press.releasing
		if k.press.stopSpeaking != nil {
			return fmt.Errorf("%w: %w", ErrWrongState, media.ErrPlaying)
		}
		if ownPress {
			if err := k.pressPTT(now, PressOptions{Lease: DefaultLease}); err != nil {
				return err
			}
		}
		k.press.stopSpeaking, talker = &stop, k.audio.talker
		return nil
	})
	if err != nil {
		return err
	}
	err = talker.Play(ctx, pcm)
	c.loop.Do(func(now time.Time) {
		if k.press.stopSpeaking != &stop {
			// The end of the press stopped the clip, and knows the better reason.
			if err != nil {
				err = context.Cause(ctx)
			}
			return
		}
		k.press.stopSpeaking = nil
		if err = speechError(err); ownPress || !k.press.lease.Pending() {
			k.releasePTT(now, errReleased)
			k.refresh(now)
		}
	})
	return err
}

// WriteAudio takes live 16 kHz mono PCM, of any length, and never blocks. PTT must
// be held; with id "", the audio goes to the highest-priority call in which it is.
// Up to media.MaxBacklog of speech waits for the floor.
func (c *Client) WriteAudio(id CallID, pcm []int16) error {
	talker, err := c.talker(id)
	if err != nil {
		return err
	}
	return speechError(talker.Write(pcm))
}

// WriteFrame is WriteAudio for a host that has its own codec; see Call.Codec.
func (c *Client) WriteFrame(id CallID, frame media.Frame) error {
	talker, err := c.talker(id)
	if err != nil {
		return err
	}
	return speechError(talker.WriteFrame(frame))
}

func (c *Client) talker(id CallID) (talker *media.Talker, err error) {
	c.loop.Do(func(time.Time) {
		var k *call
		if id != "" {
			k, err = c.liveCall(id)
		} else {
			k = c.pressedCall()
		}
		if k != nil && k.press.held {
			talker = k.audio.talker
		} else if err == nil {
			err = errNotHeld
		}
	})
	return talker, err
}

func (c *Client) pressedCall() (best *call) {
	for _, k := range c.calls {
		if k.press.held && !k.press.releasing && (best == nil || k.shown.Priority.Outranks(best.shown.Priority)) {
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
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	case errors.Is(err, media.ErrBacklogFull):
		return fmt.Errorf("%w: %w", ErrLimit, err)
	default:
		return fmt.Errorf("%w: %w", ErrWrongState, err)
	}
}
