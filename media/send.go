package media

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"
)

const (
	rtpVersion    = 2
	rtpHeaderSize = 12
	csrcSize      = 4
	// pauseGap is the silence after which speech counts as a new talk spurt, with a
	// marker and a timestamp that has kept up with the clock (RFC 3551 4.1).
	pauseGap = 200 * time.Millisecond
)

// sender is the sending half of a Stream.
type sender struct {
	open atomic.Bool // written under mu

	mu        sync.Mutex
	ssrc      SSRC
	sequence  uint16
	marker    bool
	timestamp uint32 // of the latest frame
	codec     Codec  // of the latest frame
	wroteAt   time.Time
	source    [1]uint32 // the contributing source of the latest frame, or 0
	spoken    Stamp     // that source's stamp
	frame     int64     // of the latest frame, by its talker's Clock
	packet    []byte

	total           uint64
	packets, octets uint32 // under the present SSRC
	sentSinceReport bool
	cname           string
	peerLost        uint64
	roundTrip       time.Duration
	reception       Reception
}

func (o *sender) init(ssrc SSRC) {
	// A start in the lower half keeps an SRTP receiver that loses the first packets
	// from missing a roll-over (RFC 3711 3.3.1).
	o.ssrc, o.sequence, o.timestamp = ssrc, rand.N[uint16](1<<15), rand.Uint32()
}

// Open starts a talk burst under the SSRC, which a server may change with each
// grant. Repeating it during a burst changes nothing.
func (s *Stream) Open(ssrc SSRC) {
	o := &s.out
	o.mu.Lock()
	if ssrc != o.ssrc {
		o.ssrc, o.packets, o.octets, o.marker = ssrc, 0, 0, true
	}
	if !o.open.Swap(true) {
		o.marker = true
	}
	o.mu.Unlock()
	if t := s.talker.Load(); t != nil {
		t.wake()
	}
}

// Shut ends the talk burst. Nothing is sent after it returns.
func (s *Stream) Shut() {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	s.out.open.Store(false)
}

// IsOpen reports whether the stream is between Open and Shut.
func (s *Stream) IsOpen() bool { return s.out.open.Load() }

// WriteFrame sends the frame at once, in the first format that has its codec.
// It fails with ErrNoFloor while the stream is shut.
func (s *Stream) WriteFrame(f Frame) error {
	sent, err := s.write(f, moment{})
	if sent && s.sent != nil {
		s.sent()
	}
	return err
}

// carries reports whether a checked frame is in the format.
func (f Format) carries(frame Frame) bool {
	mode := Mode(frameTypeOf(frame.Data[0]))
	return f.Codec == frame.Codec && (f.Codec != AMRWB || mode > MaxMode || f.Modes.Permits(mode))
}

// formatFor finds the format that can carry the frame.
func (s *Stream) formatFor(f Frame) (Format, error) {
	if err := f.check(); err != nil {
		return Format{}, err
	}
	for _, format := range *s.formats.Load() {
		if format.carries(f) {
			return format, nil
		}
	}
	return Format{}, fmt.Errorf("%w: the call did not agree on %s, or not on this mode of it", ErrBadFrame, f.Codec)
}

// write sends the frame of a moment, or with the zero moment one that follows on.
func (s *Stream) write(f Frame, when moment) (sent bool, err error) {
	format, err := s.formatFor(f)
	if err != nil {
		return false, err
	}
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.open.Load() {
		return false, ErrNoFloor
	}
	if when.at.IsZero() {
		when = o.followOn(s.now())
	}
	o.advance(when, f.Codec)
	if f.Codec == AMRWB && frameTypeOf(f.Data[0]) == noData {
		o.marker = true // RFC 4867 4.3.2: a packet of NO_DATA alone is not sent
		return false, nil
	}
	err = s.transmit(format, f)
	return err == nil, err
}

// transmit sends one packet, with the sender's lock held.
func (s *Stream) transmit(format Format, f Frame) error {
	o := &s.out
	datagram, payloadSize, err := o.pack(format, f)
	if err == nil && s.voice != nil {
		datagram, err = s.voice.Protect(datagram)
	}
	if err != nil {
		return err
	}
	if err := s.send(datagram); err != nil {
		return err
	}
	o.marker, o.sentSinceReport = false, true
	o.total++
	o.packets++
	o.octets += uint32(payloadSize)
	return nil
}

// followOn gives a frame that is written now the next moment, unless it follows a pause.
func (o *sender) followOn(now time.Time) moment {
	if o.marker || now.Sub(o.wroteAt) >= pauseGap {
		return moment{at: now, resumes: true}
	}
	o.wroteAt = now.Add(-FrameDuration)
	return moment{at: now}
}

// advance moves the timestamp on to a frame's moment.
func (o *sender) advance(to moment, codec Codec) {
	frames := uint32(1)
	if !o.wroteAt.IsZero() {
		frames = uint32(max(1, to.at.Sub(o.wroteAt).Round(FrameDuration)/FrameDuration))
	}
	o.marker = o.marker || to.resumes || codec != o.codec
	o.timestamp += frames * codec.frameTicks()
	if to.frame != 0 {
		o.frame = max(o.frame+1, to.frame)
		o.timestamp = timestampOf(o.frame, codec)
		if to.source == 0 && o.frame > to.frame+1 {
			// A relay's own speech has waited behind what it repeated.
			to.spoken = Stamp(timestampOf(to.frame, AMRWB))
		}
	}
	o.wroteAt, o.codec, o.source[0], o.spoken = to.at, codec, uint32(to.source), to.spoken
}

// pack builds the next datagram in the sender's own buffer.
func (o *sender) pack(format Format, f Frame) (datagram []byte, payloadSize int, err error) {
	if o.packet == nil {
		o.packet = make([]byte, rtpHeaderSize+csrcSize+stampExtensionSize+g711FrameSize+groupOverhead)
	}
	header := rtp.Header{
		Version: rtpVersion, Marker: o.marker, PayloadType: format.PayloadType,
		SequenceNumber: o.sequence, Timestamp: o.timestamp, SSRC: uint32(o.ssrc),
	}
	if o.source[0] != 0 {
		header.CSRC = o.source[:]
	}
	if o.spoken != 0 {
		if err := header.SetExtension(stampExtension, binary.BigEndian.AppendUint32(nil, uint32(o.spoken))); err != nil {
			return nil, 0, err
		}
	}
	o.sequence++
	n, err := header.MarshalTo(o.packet)
	if err != nil {
		return nil, 0, err
	}
	datagram = o.packet[:n]
	if f.Codec == AMRWB {
		datagram = appendAMR(datagram, f.Data, format.OctetAligned)
	} else {
		datagram = append(datagram, f.Data...)
	}
	return datagram, len(datagram) - n, nil
}
