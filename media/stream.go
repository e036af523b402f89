package media

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// StreamConfig is what a network knows of a call's voice.
type StreamConfig struct {
	// Formats are all accepted. Speech is coded for the first.
	Formats []Format
	// SSRC names this end in reports until Open gives another.
	SSRC SSRC
	// Send transmits one RTP datagram, which it must not keep. Shut waits for it,
	// so that no speech follows a Floor Release; it must therefore neither block
	// nor run anything that uses this Stream's sending side.
	Send func(datagram []byte) error
	// Sent, if set, is called after each RTP packet with no lock held. It is how
	// floor control hears that the user is talking.
	Sent func()
	// Keys, if set, turns on SRTP and SRTCP. The Stream counts the nonces, so a set
	// of keys must serve one Stream only: renegotiate with SetFormats.
	Keys *SRTPKeys
	// VoiceCipher and ControlCipher, where set, protect RTP and RTCP in place of Keys.
	VoiceCipher, ControlCipher Cipher
	// Now replaces time.Now in a simulation.
	Now func() time.Time
}

// Stream is the RTP session of one call. It has no socket and no goroutine, and
// is safe for concurrent use.
type Stream struct {
	send func([]byte) error
	sent func()
	now  func() time.Time
	// age is the time since NewStream; it costs half of what now does.
	age       func() time.Duration
	formats   atomic.Pointer[[]Format]
	sink      atomic.Pointer[Sink]
	rivalSink atomic.Pointer[Sink]
	busy      atomic.Pointer[func()]
	// talker is woken when the stream opens.
	talker atomic.Pointer[Talker]

	// voice and control are nil for what goes in clear.
	voice, control Cipher
	unreadable     unreadable

	modes modeRequests
	out   sender
	in    receiver
}

// NewStream returns a stream that receives at once and sends after Open.
func NewStream(cfg StreamConfig) (*Stream, error) {
	if cfg.Send == nil {
		return nil, errors.New("media: StreamConfig.Send is required")
	}
	s := &Stream{send: cfg.Send, sent: cfg.Sent, now: cfg.Now}
	if s.now == nil {
		made := time.Now()
		s.now, s.age = time.Now, func() time.Duration { return time.Since(made) }
	} else {
		made := s.now()
		s.age = func() time.Duration { return s.now().Sub(made) }
	}
	if err := s.SetFormats(cfg.Formats); err != nil {
		return nil, err
	}
	s.out.init(cfg.SSRC)
	if keys := cfg.Keys; keys != nil {
		var err error
		if s.voice, s.control, err = newCallCiphers(keys); err != nil {
			return nil, err
		}
	}
	s.voice, s.control = cmp.Or(cfg.VoiceCipher, s.voice), cmp.Or(cfg.ControlCipher, s.control)
	return s, nil
}

// SetFormats applies a new offer and answer.
func (s *Stream) SetFormats(formats []Format) error {
	if len(formats) == 0 {
		return errors.New("media: a stream needs at least one format")
	}
	for _, f := range formats {
		if !f.Codec.known() || f.PayloadType > 127 {
			return fmt.Errorf("media: cannot carry %q as payload type %d; use AMR-WB, PCMU or PCMA, and 0 to 127", f.Codec, f.PayloadType)
		}
	}
	s.formats.Store(new(slices.Clone(formats)))
	return nil
}

// Format is the format that speech is coded for.
func (s *Stream) Format() Format { return (*s.formats.Load())[0] }

// Protected reports whether the stream uses SRTP.
func (s *Stream) Protected() bool { return s.voice != nil }

// Stats counts a stream's RTP since it was made.
type Stats struct {
	// Sent, Received and Lost count packets.
	Sent, Received, Lost uint64
	// Jitter is the latest talker's interarrival jitter (RFC 3550 6.4.1).
	Jitter time.Duration
	// PeerLost is how many of our packets the latest RTCP report says were lost, and
	// RoundTrip the delay it shows. Both are zero until there is one.
	PeerLost  uint64
	RoundTrip time.Duration
	Reception Reception
}

// Reception is what the peer's RTCP reports have said of our packets.
type Reception struct {
	// Reports counts them, and Highest is the sequence number that the latest gives.
	Reports uint64
	Highest uint32
}

// Stats returns the counts so far.
func (s *Stream) Stats() Stats {
	s.out.mu.Lock()
	stats := Stats{Sent: s.out.total, PeerLost: s.out.peerLost, RoundTrip: s.out.roundTrip, Reception: s.out.reception}
	s.out.mu.Unlock()

	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	stats.Received, stats.Lost = s.in.sources.received, s.in.sources.lost()
	if len(s.in.sources.recent) > 0 {
		stats.Jitter = s.in.sources.recent[0].jitter
	}
	return stats
}
