package media

import (
	"context"
	"sync"
	"time"
)

const (
	// maxEarly is how far ahead of the pace a frame may go if nothing waits before
	// it. It absorbs a microphone's jitter, which would otherwise become delay.
	maxEarly = 2 * FrameDuration
	// maxLate is how much lost time is made up by sending frames back to back.
	maxLate = 5 * FrameDuration
)

// Talker paces one call's speech into its Stream. It takes speech from Arm until
// Drain or Discard, keeps what comes before the grant, and catches up by skipping
// silence. While it is armed on an open stream and has nothing to send, it holds
// the floor with one silent frame a second. It is safe for concurrent use, and has
// no goroutine or running timer unless a press or its backlog has the floor.
//
// Write, WriteFrame and Play may call the stream's Sent hook; the other methods
// never call out, so they can be used under the caller's own lock.
type Talker struct {
	amrwb Vocoder

	mu      sync.Mutex
	stream  *Stream
	armed   bool
	backlog backlog
	partial *speech // PCM that is not yet a whole frame
	filled  int
	clip    *clip
	drained func()

	due    time.Time // when the next frame should leave; zero at the start of a burst
	fillAt time.Time // when a filler is due; zero without the floor
	timer  *time.Timer

	encoder Encoder
	codec   Codec // the encoder's
	coded   []byte
	failure error // of coding, kept for the next writer
}

// clip is what remains of a call to Play.
type clip struct {
	pcm  []int16
	done chan error
}

// NewTalker returns a talker that codes AMR-WB with the vocoder. With nil it sends
// PCM as G.711, and AMR-WB only as frames that the host has coded.
func NewTalker(amrwb Vocoder) *Talker { return &Talker{amrwb: amrwb} }

// Attach directs speech to the stream, in mid-burst too. With nil, speech waits.
func (t *Talker) Attach(s *Stream) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s == t.stream {
		return
	}
	if t.stream != nil {
		t.stream.talker.CompareAndSwap(t, nil)
	}
	t.closeEncoder() // the new listeners' decoders start afresh too
	t.stream = s
	if s != nil {
		s.talker.Store(t)
	}
	t.schedule()
}

// Arm starts taking speech: PTT is pressed. It calls off a Drain and keeps its backlog.
func (t *Talker) Arm() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.armed, t.drained = true, nil
	t.schedule()
}

// Discard stops taking speech, drops what waits, and frees the encoder.
func (t *Talker) Discard() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reset()
}

// Drain stops taking speech and ends any clip, but lets the backlog go out, so that
// releasing PTT does not clip the last word. If nothing waits it returns false.
// Otherwise it calls done later, on another goroutine, once the last frame has
// left, unless Arm or Discard comes first. A shut stream holds the backlog up.
func (t *Talker) Drain(done func()) (waiting bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.armed = false
	t.endClip(ErrNoFloor)
	_ = t.queuePartial() // a full backlog loses under 20 ms more
	if len(t.backlog.queue) == 0 {
		t.reset()
		return false
	}
	t.drained = done
	t.schedule()
	return true
}

// Write takes a microphone's PCM, of any length, without waiting. Once the talker
// has caught up, each whole frame leaves at once. An error is ErrNoFloor unless
// armed, ErrPlaying, ErrBacklogFull, or a failure to code this or earlier speech.
func (t *Talker) Write(pcm []int16) error {
	return t.take(func() error {
		for len(pcm) > 0 {
			if t.partial == nil {
				t.partial = newSpeech()
			}
			n := copy(t.partial.pcm[t.filled:], pcm)
			pcm, t.filled = pcm[n:], t.filled+n
			if t.filled < FrameSamples {
				break
			}
			if err := t.queuePartial(); err != nil {
				return err
			}
		}
		return nil
	})
}

// WriteFrame is Write for a host with its own codec. It copies the frame.
func (t *Talker) WriteFrame(f Frame) error {
	if err := f.check(); err != nil {
		return err
	}
	return t.take(func() error {
		s := newSpeech()
		s.frame, s.quiet = Frame{f.Codec, append(s.frame.Data, f.Data...)}, f.isQuiet()
		return t.queue(s)
	})
}

// Play sends a clip of any length, pauses included, at real-time pace. It waits for
// the stream to open and returns once the last frame has left. It fails as Write
// does, with ErrNoFloor if the press ends first, or with the context's error.
func (t *Talker) Play(ctx context.Context, pcm []int16) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c := &clip{pcm: pcm, done: make(chan error, 1)}
	err := t.take(func() error {
		if t.clip = c; len(pcm) == 0 {
			t.endClip(nil)
		}
		return t.queuePartial()
	})
	if err == nil {
		select {
		case err = <-c.done:
			return err
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.clip == c {
		t.clip = nil
	}
	return err
}

// take runs add if speech is wanted, and then sends what is due.
func (t *Talker) take(add func() error) error {
	t.mu.Lock()
	if !t.armed {
		t.mu.Unlock()
		return ErrNoFloor
	}
	if t.clip != nil {
		t.mu.Unlock()
		return ErrPlaying
	}
	early := time.Duration(0)
	if queued := time.Duration(len(t.backlog.queue)) * FrameDuration; queued == 0 {
		early = maxEarly
	} else if queued > maxEarly {
		t.backlog.behind = true // the microphone stalled, or its clock is fast
	}
	err := add()
	sent := t.sendDue(early)
	if err == nil {
		err, t.failure = t.failure, nil
	}
	t.unlockAndAnnounce(sent)
	return err
}

// queuePartial queues the unfinished frame, padded with silence.
func (t *Talker) queuePartial() error {
	s := t.partial
	if s == nil {
		return nil
	}
	t.partial, t.filled = nil, 0
	s.quiet = isQuiet(s.pcm[:])
	return t.queue(s)
}

func (t *Talker) queue(s *speech) error {
	t.backlog.behind = t.backlog.behind || !t.open()
	return t.backlog.add(s)
}

func (t *Talker) open() bool    { return t.stream != nil && t.stream.IsOpen() }
func (t *Talker) waiting() bool { return len(t.backlog.queue) > 0 || t.clip != nil }

// endClip gives Play its result, and reports whether there was a clip.
func (t *Talker) endClip(result error) bool {
	c := t.clip
	if c != nil {
		c.done <- result
		t.clip = nil
	}
	return c != nil
}

func (t *Talker) closeEncoder() {
	if t.encoder != nil {
		t.encoder.Close()
		t.encoder = nil
	}
}

func (t *Talker) reset() {
	t.endClip(ErrNoFloor)
	t.closeEncoder()
	if t.timer != nil {
		t.timer.Stop()
	}
	t.armed, t.drained, t.failure = false, nil, nil
	t.due, t.fillAt = time.Time{}, time.Time{}
	t.backlog, t.partial, t.filled = backlog{}, nil, 0
}
