package media

import (
	"errors"
	"time"
)

// wake is called by the stream as it opens.
func (t *Talker) wake() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.schedule()
}

// schedule sets the timer if there is something to send and somewhere to send it.
func (t *Talker) schedule() {
	if !t.open() || !t.waiting() && !t.armed {
		t.fillAt = time.Time{}
		return
	}
	if t.fillAt.IsZero() {
		t.fillAt = time.Now().Add(fillerInterval)
	}
	at := t.fillAt
	if t.waiting() {
		at = t.due
	}
	if wait := max(0, time.Until(at)); t.timer == nil {
		t.timer = time.AfterFunc(wait, t.tick)
	} else {
		t.timer.Reset(wait)
	}
}

func (t *Talker) tick() {
	t.mu.Lock()
	sent := t.sendDue(0)
	done := t.drained
	if done == nil || t.waiting() {
		t.unlockAndAnnounce(sent)
		return
	}
	t.reset()
	t.unlockAndAnnounce(sent)
	done()
}

func (t *Talker) unlockAndAnnounce(packets int) {
	stream := t.stream
	t.mu.Unlock()
	for range packets {
		stream.announceSent()
	}
}

// sendDue sends each frame whose time has come, and returns how many packets left.
// The first frame may be early by the given time.
func (t *Talker) sendDue(early time.Duration) (packets int) {
	now := time.Now()
	if now.Sub(t.due) > maxLate {
		t.due = now
	}
	for ; t.waiting() && t.open() && t.due.Sub(now) <= early; early = 0 {
		sent, err := t.sendNext()
		if errors.Is(err, ErrNoFloor) {
			break
		}
		if err != nil && !t.endClip(err) {
			t.failure = err
		}
		if sent {
			packets++
			t.fillAt = now.Add(fillerInterval)
		}
		t.due = t.due.Add(FrameDuration)
	}
	if t.armed && t.open() && !t.fillAt.IsZero() && !now.Before(t.fillAt) {
		t.fillAt = now.Add(fillerInterval)
		if t.stream.writeFiller() {
			packets++
		}
	}
	if !t.open() {
		t.due = time.Time{} // time without the floor is not made up
	}
	t.schedule()
	return packets
}

// sendNext takes one frame off the backlog, or else off the clip. The frame stays
// if the floor has just been lost.
func (t *Talker) sendNext() (sent bool, err error) {
	if len(t.backlog.queue) > 0 {
		if sent, err = t.send(t.backlog.next()); !errors.Is(err, ErrNoFloor) {
			t.backlog.sent()
		}
		return sent, err
	}
	s := newSpeech()
	defer speechPool.Put(s)
	n := copy(s.pcm[:], t.clip.pcm)
	if sent, err = t.send(s); err == nil {
		if t.clip.pcm = t.clip.pcm[n:]; len(t.clip.pcm) == 0 {
			t.endClip(nil)
		}
	}
	return sent, err
}

func (t *Talker) send(s *speech) (sent bool, err error) {
	frame := s.frame
	if frame.Codec == "" {
		if frame, err = t.encode(s.pcm[:]); err != nil {
			return false, err
		}
	}
	sent, err = t.stream.write(frame)
	if errors.Is(err, ErrNoFloor) || errors.Is(err, ErrBadFrame) {
		return false, err
	}
	// The network knows of its own failure and may yet recover or move the call; to
	// the talker it is one lost packet.
	return sent, nil
}

// encode codes for the stream's first format that we can, at its best mode.
func (t *Talker) encode(pcm []int16) (Frame, error) {
	var format Format
	for _, format = range *t.stream.formats.Load() {
		if format.Codec != AMRWB || t.amrwb != nil {
			break
		}
	}
	if t.encoder == nil || t.codec != format.Codec {
		t.closeEncoder()
		encoder, err := newEncoder(format.Codec, t.amrwb)
		if err != nil {
			return Frame{}, err
		}
		t.encoder, t.codec = encoder, format.Codec
	}
	mode := MaxMode
	for mode > 0 && !format.Modes.Permits(mode) {
		mode--
	}
	var err error
	t.coded, err = t.encoder.Encode(t.coded[:0], pcm, mode)
	return Frame{format.Codec, t.coded}, err
}
