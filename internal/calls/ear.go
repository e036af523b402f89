package calls

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/copies"
	"github.com/mcptt-go/mcptt/internal/calls/speaker"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// noVoiceWait is how long a talker may be unheard before the user is told. One who
// says nothing sends a filler every second, and one of those may be lost.
const noVoiceWait = 2500 * time.Millisecond

// maxPastTalk bounds the ended calls whose talk is remembered.
const maxPastTalk = 8

// ear is a call's way in. Voice passes through it without the loop.
type ear struct {
	speaker *speaker.Hub
	// drowned, if set, hears of each frame that no listener had room for.
	drowned func()
	player  *media.Player
	// merger is nil in a call in which no speech can come twice.
	merger *copies.Merger
	// clock tells this user's own speech, should a relay bring it back.
	clock *media.Clock
	// sources says whose speech the player holds, by the merger's SSRCs.
	sources [16]atomic.Pointer[speaker.Source]
	latest  atomic.Pointer[speaker.Source]
	// heardAt is when the last frame came, counted from openedAt.
	openedAt time.Time
	heardAt  atomic.Int64
	// toldAt belongs to the loop: the start of the silence that the user was last told of.
	toldAt time.Time
}

func (e *ear) open(b *Board, merges bool) {
	e.speaker, e.clock, e.openedAt = &b.speaker, b.clock, time.Now()
	e.player = media.NewPlayer(b.vocoder, func(ssrc media.SSRC, pcm []int16) {
		e.deliver(e.sourceOf(ssrc).Load(), ptt.Audio{PCM: pcm})
	})
	if merges {
		e.merger = copies.New(func(from copies.Origin, r media.Received) {
			source := *e.latest.Load()
			source.Network, source.Talker = from.Network, from.Talker
			e.play(source, r)
		})
	}
}

func (e *ear) sourceOf(ssrc media.SSRC) *atomic.Pointer[speaker.Source] {
	if e.merger == nil {
		return &e.sources[0]
	}
	return &e.sources[ssrc%media.SSRC(len(e.sources))]
}

// hear takes a frame from a leg. Decoding costs CPU, so it waits until somebody listens.
func (e *ear) hear(from *speaker.Source, r media.Received) {
	e.heardAt.Store(int64(time.Since(e.openedAt)))
	switch {
	case !e.speaker.WantsPCM() && !e.speaker.WantsFrames(), r.Relayed && e.clock.Spoke(r.Spoken):
	case e.merger == nil:
		e.play(*from, r)
	default:
		e.latest.Store(from)
		e.merger.Push(from.Network, r)
	}
}

func (e *ear) play(from speaker.Source, r media.Received) {
	slot := e.sourceOf(r.SSRC)
	source := slot.Load()
	if source == nil || *source != from {
		source = new(from)
		slot.Store(source)
	}
	if e.speaker.WantsPCM() {
		e.player.Push(r)
	}
	if e.speaker.WantsFrames() {
		e.deliver(source, ptt.Audio{Frame: r.Frame})
	}
}

// overhear takes a frame that the sidelink's floor control passes over. It is played
// when the talker has finished.
func (e *ear) overhear(from *speaker.Source, r media.Received) {
	if (e.speaker.WantsPCM() || e.speaker.WantsFrames()) && !e.clock.Spoke(r.Spoken) {
		e.latest.Store(from)
		e.merger.Overhear(from.Network, r)
	}
}

func (e *ear) deliver(from *speaker.Source, audio ptt.Audio) {
	if e.speaker.Deliver(from, audio) && e.drowned != nil {
		e.drowned()
	}
}

// talkBegan takes "" while the talker is not known.
func (e *ear) talkBegan(network ptt.Network, talker ptt.UserID) {
	if e.merger != nil {
		e.merger.Taken(network, talker)
	}
}

func (e *ear) talkEnded(network ptt.Network) {
	if e.merger != nil {
		e.merger.End(network)
	}
}

// close lets what has been received play out.
func (e *ear) close(id ptt.CallID) {
	finish := func() {
		e.player.Close()
		e.speaker.CallEnded(id)
	}
	if e.merger == nil {
		finish()
	} else {
		e.merger.WhenSpent(finish)
	}
}

// pastTalk is what was heard in a call that has just ended.
type pastTalk struct {
	group  ptt.Target
	merger *copies.Merger
	until  time.Time
}

// keepTalk keeps what a call has heard, for as long as a copy of it may still come.
func (b *Board) keepTalk(now time.Time, k *call) {
	if k.ear.merger != nil {
		b.playingOut = slices.DeleteFunc(append(b.playingOut, k.ear.merger), (*copies.Merger).Spent)
		b.pastTalk = slices.DeleteFunc(b.pastTalk, func(p pastTalk) bool { return now.After(p.until) })
		b.pastTalk = append(b.pastTalk[max(0, len(b.pastTalk)+1-maxPastTalk):], pastTalk{k.shown.Target, k.ear.merger, now.Add(3 * media.MaxBacklog)})
	}
}

// recallTalk hands that to the group's next call.
func (b *Board) recallTalk(k *call) {
	i := slices.IndexFunc(b.pastTalk, func(p pastTalk) bool { return p.group == k.shown.Target })
	if i >= 0 && k.ear.merger != nil {
		k.ear.merger.Recall(b.pastTalk[i].merger)
		b.pastTalk = slices.Delete(b.pastTalk, i, i+1)
	}
}

// forgetTalk drops what ended calls have heard, and what they have yet to play.
func (b *Board) forgetTalk() {
	for _, merger := range b.playingOut {
		merger.Discard()
	}
	b.pastTalk, b.playingOut = nil, nil
}

// watchForSilence tells the user, once, that the talker is not to be heard. It returns
// when to look again.
func (k *call) watchForSilence(now time.Time) time.Time {
	l, e := k.talkingLeg(), &k.ear
	if l == nil {
		return time.Time{}
	}
	since := e.openedAt.Add(time.Duration(e.heardAt.Load()))
	for l := range k.legs {
		// The talker's end on one leg is as good as their voice.
		for _, at := range [...]time.Time{l.talk.since, l.talk.until} {
			if at.After(since) {
				since = at
			}
		}
	}
	if due := since.Add(noVoiceWait); due.After(now) {
		return due
	}
	if other := l.other(); !since.Equal(e.toldAt) && (other == nil || !since.Equal(other.talk.until)) {
		e.toldAt = since
		k.notify(l.status.Network, ptt.Notice{Kind: ptt.NoticeNoVoice, User: l.talk.talker, Detail: "the floor is taken, and no voice is arriving"})
	}
	return now.Add(noVoiceWait)
}

// listen connects the leg's stream, which may come and go, to the call's ear.
func (l *leg) listen() {
	k := l.call
	// The talker's name stays after the floor is free, since voice may trail that.
	origin := speaker.Source{Call: k.shown.ID, Network: l.status.Network, Priority: l.status.Priority, Talker: l.talk.talker}
	if l.status.Kind == ptt.KindPrivate {
		origin.Talker = ptt.UserID(l.status.Target)
	}
	if k.shown.Priority.Outranks(origin.Priority) {
		origin.Priority = k.shown.Priority
	}
	if last := l.origin.Load(); last == nil || *last != origin {
		l.origin.Store(new(origin))
	}
	if l.status.Guard.SetTalker(l.talk.talker); l.status.Stream == l.stream {
		return
	}
	l.stopListening()
	if l.stream = l.status.Stream; l.stream == nil {
		return
	}
	if l.status.Kind == ptt.KindPrivate {
		l.stream.OnBusy(func() { k.board.loop.Do(k.peerIsBusy) })
	} else {
		l.stream.OnUnreadable(l.voiceUnreadable)
	}
	if l.status.Kind != ptt.KindPrivate && l.status.Network == ptt.OffNetwork {
		l.stream.IgnoreModeRequests()
	}
	if k.ear.merger != nil && l.status.Kind == ptt.KindGroup && l.status.Network == ptt.OffNetwork {
		l.stream.SetRivalSink(func(r media.Received) { k.ear.overhear(l.origin.Load(), r) })
	}
	l.stream.SetSink(func(r media.Received) {
		k.ear.hear(l.origin.Load(), r)
		if k.relaying.Load() {
			k.board.loop.Do(func(now time.Time) { k.relay.hear(now, l, r) })
		}
	})
}

func (l *leg) stopListening() {
	if l.stream == nil {
		return
	}
	l.stream.SetSink(nil)
	l.stream.SetRivalSink(nil)
	totals := l.call.board.endedVoice(l.status.Network)
	addStats(totals, l.stream.Stats())
	totals.Jitter, l.stream = 0, nil
}

// VoiceStats counts the voice packets on one network.
func (b *Board) VoiceStats(network ptt.Network) (stats ptt.VoiceStats) {
	b.loop.Do(func(time.Time) {
		stats = *b.endedVoice(network)
		for _, l := range b.legs {
			if l.status.Network == network && l.stream != nil {
				addStats(&stats, l.stream.Stats())
			}
		}
	})
	return stats
}

func (b *Board) endedVoice(network ptt.Network) *ptt.VoiceStats {
	if network == ptt.OnNetwork {
		return &b.endedOnNet
	}
	return &b.endedOffNet
}

func addStats(s *ptt.VoiceStats, stream media.Stats) {
	s.Sent += stream.Sent
	s.Received += stream.Received
	s.Lost += stream.Lost
	s.Jitter = max(s.Jitter, stream.Jitter)
}

// Listen adds a listener to a live call, or with "" to every call.
func (b *Board) Listen(id ptt.CallID, frames bool) (l *speaker.Listener, err error) {
	b.loop.Do(func(time.Time) {
		if b.closed {
			err = ErrClosed
		} else if id != "" {
			_, err = b.liveCall(id)
		}
		if err == nil {
			l = b.speaker.Listen(id, frames)
		}
	})
	return l, err
}
