package mcptt

import (
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/media"
)

// callAudio is a call's way out: one talker, attached to the carrying leg's stream.
type callAudio struct {
	talker *media.Talker
	stream *media.Stream
	codec  media.Codec
}

// legAudio is a leg's way in. Voice passes through it without the loop.
type legAudio struct {
	stream *media.Stream
	player *media.Player
	source atomic.Pointer[source]
}

// routeAudio connects the legs' streams, which come and go, to the talker and
// the listeners.
func (k *call) routeAudio() {
	for _, l := range [...]*leg{k.on, k.off} {
		if l != nil {
			l.routeAudio()
		}
	}
	a, stream := &k.audio, k.carrying().status.Stream
	if stream != nil {
		a.codec = stream.Format().Codec
	}
	if stream != a.stream {
		a.stream = stream
		if a.talker != nil {
			a.talker.Attach(stream)
		}
	}
}

func (k *call) armTalker() {
	a := &k.audio
	if a.talker == nil {
		a.talker = media.NewTalker(k.client.vocoder)
		a.talker.Attach(a.stream)
	}
	a.talker.Arm()
}

// releaseWhenDrained reports whether speech is still waiting. If so, the floor is
// released once it has gone out.
func (k *call) releaseWhenDrained() bool {
	return k.audio.talker.Drain(func() {
		k.client.loop.Do(func(now time.Time) {
			if k.press.releasing {
				k.releasePTT(now, errReleased)
				k.refresh(now)
			}
		})
	})
}

func (l *leg) routeAudio() {
	a, c := &l.audio, l.call.client
	next := source{leg: l, call: l.call.shown.ID, network: l.status.Network, priority: l.status.Priority}
	last := a.source.Load()
	switch {
	case l.status.Kind == KindPrivate:
		next.talker = UserID(l.status.Target)
	case l.status.Floor.State == FloorTaken:
		next.talker = l.status.Floor.Talker
	case last != nil:
		next.talker = last.talker // the jitter buffer plays on after the floor is free
	}
	if last == nil || *last != next {
		a.source.Store(new(next))
	}
	if l.status.Stream == a.stream {
		return
	}
	l.closeAudio()
	if a.stream = l.status.Stream; a.stream == nil {
		return
	}
	player := media.NewPlayer(c.vocoder, func(_ media.SSRC, pcm []int16) {
		c.listeners.deliver(a.source.Load(), Audio{PCM: pcm})
	})
	a.player = player
	a.stream.SetSink(func(r media.Received) {
		// Decoding costs CPU, so it waits until somebody listens.
		if c.listeners.wantPCM.Load() > 0 {
			player.Push(r)
		}
		if c.listeners.wantFrames.Load() > 0 {
			c.listeners.deliver(a.source.Load(), Audio{Frame: r.Frame})
		}
	})
}

func (l *leg) closeAudio() {
	a := &l.audio
	if a.stream == nil {
		return
	}
	a.stream.SetSink(nil)
	a.player.Close()
	totals := l.call.client.endedVoice(l.status.Network)
	totals.add(a.stream.Stats())
	totals.Jitter = 0
	a.stream, a.player = nil, nil
}

// VoiceStats counts the voice packets on one network.
func (c *Client) VoiceStats(network Network) (stats VoiceStats) {
	c.loop.Do(func(time.Time) {
		stats = *c.endedVoice(network)
		for _, l := range c.legs {
			if l.status.Network == network && l.audio.stream != nil {
				stats.add(l.audio.stream.Stats())
			}
		}
	})
	return stats
}

func (c *Client) endedVoice(network Network) *VoiceStats {
	if network == OnNetwork {
		return &c.endedOnNet
	}
	return &c.endedOffNet
}

func (s *VoiceStats) add(stream media.Stats) {
	s.Sent += stream.Sent
	s.Received += stream.Received
	s.Lost += stream.Lost
	s.Jitter = max(s.Jitter, stream.Jitter)
}
