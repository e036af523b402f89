package mcptt

import (
	"context"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/speaker"
	"github.com/mcptt-go/mcptt/media"
)

// Press asks for the floor and returns at once; an EventFloor brings the answer.
// Speech written from now on is kept until the floor is granted. Pressing again
// while PTT is held renews the lease. With id "" it is PressButton.
func (c *Client) Press(id CallID, options PressOptions) error { return c.board.Press(id, options) }

// PressButton is Press for a user who names no call. It talks in the selected group's call,
// which it starts, joins or answers, unless the user is in a private call or in a broadcast
// or priority call of their own. With id "", Renew, Release and Speak act on this press,
// whatever has been selected since. If the press is cut off, one that would reach another
// audience fails with ErrWrongState until Release, or the end of the lease.
func (c *Client) PressButton(options PressOptions) (Call, error) { return c.board.PressButton(options) }

// Renew extends a press. Unlike Press it never asks for the floor again: once the
// press is over, denied or revoked for instance, it returns ErrWrongState.
func (c *Client) Renew(id CallID, lease time.Duration) error { return c.board.Renew(id, lease) }

// Release lets go of PTT. Speech already written goes out first, so that the
// last word is not clipped.
func (c *Client) Release(id CallID) error { return c.board.Release(id) }

// Speak says a clip of 16 kHz mono PCM in a call, and returns when it has been
// said. If PTT is not held, Speak presses it, waits for the floor, and releases it
// afterwards. It fails with ErrWrongState if the floor is denied or taken away.
func (c *Client) Speak(ctx context.Context, id CallID, pcm []int16) error {
	return c.board.Speak(ctx, id, pcm)
}

// WriteAudio takes live 16 kHz mono PCM, of any length, and never blocks. PTT must
// be held; with id "", the audio goes to the highest-priority call in which it is.
// Up to media.MaxBacklog of speech waits for the floor.
func (c *Client) WriteAudio(id CallID, pcm []int16) error { return c.board.WriteAudio(id, pcm) }

// WriteFrame is WriteAudio for a host that has its own codec; see Call.Codec.
func (c *Client) WriteFrame(id CallID, frame media.Frame) error { return c.board.WriteFrame(id, frame) }

// Listener is one loudspeaker. It plays one talker at a time: whoever began
// first, unless a call of higher priority speaks.
type Listener struct{ inner *speaker.Listener }

// Listen gives a call's speech as PCM, or with id "" that of every call, where
// emergency audio wins.
func (c *Client) Listen(id CallID) (*Listener, error) { return c.listen(id, false) }

// ListenFrames is Listen for a host that has its own codec and jitter buffer.
func (c *Client) ListenFrames(id CallID) (*Listener, error) { return c.listen(id, true) }

func (c *Client) listen(id CallID, frames bool) (*Listener, error) {
	inner, err := c.board.Listen(id, frames)
	if err != nil {
		return nil, err
	}
	return &Listener{inner}, nil
}

// Audio yields speech while somebody talks, and nothing in between. It is closed
// with the listener, its call or the client. A reader that falls two seconds behind
// loses the oldest, and never delays a call.
func (l *Listener) Audio() <-chan Audio { return l.inner.Audio() }

// Close ends the listener.
func (l *Listener) Close() { l.inner.Close() }

// VoiceStats counts the voice packets on one network.
func (c *Client) VoiceStats(network Network) VoiceStats { return c.board.VoiceStats(network) }
