package mcptt

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/media"
)

const (
	// listenerDepth is two seconds of speech.
	listenerDepth = 100
	// burstGap is the silence after which another source may have the speaker.
	burstGap = 100 * time.Millisecond
	// playOut lets the jitter buffer of an ended call empty before its listeners close.
	playOut = 300 * time.Millisecond
)

// Audio is 20 ms of what was heard. The reader may keep it.
type Audio struct {
	Call    CallID
	Network Network
	// Talker is empty until floor control has named one.
	Talker UserID
	// PCM, from Listen, is 16 kHz mono, in order and with losses concealed.
	PCM []int16
	// Frame, from ListenFrames, is as it came off the network.
	Frame media.Frame
}

// Listener is one loudspeaker. It plays one talker at a time: whoever began
// first, unless a call of higher priority speaks.
type Listener struct {
	hub    *listeners
	call   CallID
	frames bool
	audio  chan Audio

	playing  *source
	lastPlay time.Time
}

// Listen gives a call's speech as PCM, or with id "" that of every call, where
// emergency audio wins.
func (c *Client) Listen(id CallID) (*Listener, error) { return c.listen(id, false) }

// ListenFrames is Listen for a host that has its own codec and jitter buffer.
func (c *Client) ListenFrames(id CallID) (*Listener, error) { return c.listen(id, true) }

func (c *Client) listen(id CallID, frames bool) (l *Listener, err error) {
	c.loop.Do(func(time.Time) {
		if c.closed {
			err = errClosed
		} else if id != "" {
			_, err = c.liveCall(id)
		}
		if err == nil {
			l = &Listener{hub: &c.listeners, call: id, frames: frames, audio: make(chan Audio, listenerDepth)}
			c.listeners.add(l)
		}
	})
	return l, err
}

// Audio yields speech while somebody talks, and nothing in between. It is closed
// with the listener, its call or the client. A reader that falls two seconds behind
// loses the oldest, and never delays a call.
func (l *Listener) Audio() <-chan Audio { return l.audio }

// Close ends the listener.
func (l *Listener) Close() { l.hub.remove(func(other *Listener) bool { return other == l }) }

// source says where a leg's speech comes from. It is replaced, never changed.
type source struct {
	leg      *leg
	call     CallID
	network  Network
	priority Priority
	talker   UserID
}

func (l *Listener) admits(now time.Time, from *source) bool {
	if l.playing != nil && l.playing.leg != from.leg &&
		now.Sub(l.lastPlay) < burstGap && !from.priority.Outranks(l.playing.priority) {
		return false
	}
	l.playing, l.lastPlay = from, now
	return true
}

// listeners hands speech to every Listener of a client.
type listeners struct {
	wantPCM, wantFrames atomic.Int32

	mu   sync.Mutex
	list []*Listener
}

func (h *listeners) count(l *Listener) *atomic.Int32 {
	if l.frames {
		return &h.wantFrames
	}
	return &h.wantPCM
}

func (h *listeners) add(l *Listener) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.list = append(h.list, l)
	h.count(l).Add(1)
}

func (h *listeners) remove(which func(*Listener) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.list = slices.DeleteFunc(h.list, func(l *Listener) bool {
		if !which(l) {
			return false
		}
		h.count(l).Add(-1)
		close(l.audio)
		return true
	})
}

func (h *listeners) callEnded(id CallID) {
	ofCall := func(l *Listener) bool { return l.call == id }
	h.mu.Lock()
	defer h.mu.Unlock()
	if slices.ContainsFunc(h.list, ofCall) {
		time.AfterFunc(playOut, func() { h.remove(ofCall) })
	}
}

func (h *listeners) deliver(from *source, audio Audio) {
	now := time.Now()
	audio.Call, audio.Network, audio.Talker = from.call, from.network, from.talker
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, l := range h.list {
		if l.frames != (audio.PCM == nil) || (l.call != "" && l.call != from.call) || !l.admits(now, from) {
			continue
		}
		if len(l.audio) == cap(l.audio) {
			select {
			case <-l.audio:
			default:
			}
		}
		own := audio
		own.PCM, own.Frame.Data = slices.Clone(audio.PCM), bytes.Clone(audio.Frame.Data)
		l.audio <- own
	}
}
