package media

import (
	"slices"
	"sync"
	"time"
)

// MaxBacklog is how much speech a Talker keeps while it waits to send it.
const MaxBacklog = 5 * time.Second

// keptPause is how many frames of each pause survive catching up, so that words
// stay apart and keep their weak endings.
const keptPause = 4

// speech is 20 ms that waits to be sent: a host's frame, or else PCM. PCM is coded
// only as it leaves, since the call may change codec meanwhile.
type speech struct {
	frame Frame
	pcm   [FrameSamples]int16
	quiet bool
}

var speechPool = sync.Pool{New: func() any { return new(speech) }}

func newSpeech() *speech {
	s := speechPool.Get().(*speech)
	*s = speech{frame: Frame{Data: s.frame.Data[:0]}}
	return s
}

// backlog is the queue of a Talker.
type backlog struct {
	queue []*speech
	// behind is set while the queue holds speech that is late: it waited for
	// the floor, or more came in behind it.
	behind bool
	// pause is how many more quiet frames may be sent while behind.
	pause int
}

// add queues s, giving up the oldest silence if there is no room.
func (b *backlog) add(s *speech) error {
	if len(b.queue) == int(MaxBacklog/FrameDuration) {
		i := slices.IndexFunc(b.queue, func(s *speech) bool { return s.quiet })
		if i < 0 || !b.behind {
			speechPool.Put(s)
			return ErrBacklogFull
		}
		b.remove(i)
	}
	b.queue = append(b.queue, s)
	return nil
}

// next returns the frame to send, having skipped what silence it may.
func (b *backlog) next() *speech {
	for b.behind && b.pause == 0 && len(b.queue) > 1 && b.queue[0].quiet {
		b.remove(0)
	}
	return b.queue[0]
}

// sent removes the frame that next returned.
func (b *backlog) sent() {
	if b.queue[0].quiet {
		b.pause = max(0, b.pause-1)
	} else {
		b.pause = keptPause
	}
	b.remove(0)
	b.behind = b.behind && len(b.queue) > 0
}

func (b *backlog) remove(i int) {
	speechPool.Put(b.queue[i])
	b.queue = slices.Delete(b.queue, i, i+1)
}
