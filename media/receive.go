package media

import (
	"fmt"
	"slices"
	"sync"

	"github.com/pion/rtp"
)

const (
	// maxDatagram bounds what Receive reads: a little over 480 ms of G.711.
	maxDatagram = 4096
	// comfortNoiseType is the payload type of RFC 3389, which some send unasked.
	comfortNoiseType = 13
)

// Received is a frame as it came off the network, before any reordering.
type Received struct {
	Frame
	SSRC SSRC
	// Timestamp is the frame's own RTP timestamp, at the codec's clock rate. Where
	// the sender's step back while its sequence numbers go on, these go on too.
	Timestamp uint32
	// Marker is set on the first frame of a talk spurt.
	Marker bool
	// Relayed is set when the packet names a contributing source: its sender repeats
	// what somebody else said.
	Relayed bool
	// Spoken identifies the frame among its copies.
	Spoken Stamp
}

// Sink takes a stream's frames on the goroutine that called Receive. It must not
// block, and must copy Data to keep it.
type Sink func(Received)

// SetSink says where frames go; nil discards them.
func (s *Stream) SetSink(sink Sink) { s.sink.Store(&sink) }

// SetRivalSink says where the frames go that Receive's admit turns down; nil discards them.
func (s *Stream) SetRivalSink(sink Sink) { s.rivalSink.Store(&sink) }

// receiver is the receiving half of a Stream.
type receiver struct {
	mu      sync.Mutex
	sources sources
	g711    *reframer
}

// scratch is the memory of one Receive. Streams share a pool of them, so that a
// silent stream holds none and the sink can be called with no lock held.
type scratch struct {
	packet        rtp.Packet
	clear, frames []byte
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// Receive takes one RTP datagram, which it neither keeps nor changes. If the
// packet is sound it asks admit, with no lock held, whether that talker is to be
// heard; a nil admit hears all. A refusal is no error; an error is ErrMalformed
// or ErrUnauthentic.
func (s *Stream) Receive(datagram []byte, admit func(SSRC) bool) error {
	if len(datagram) < rtpHeaderSize || len(datagram) > maxDatagram || datagram[0]>>6 != rtpVersion {
		return fmt.Errorf("%w: not RTP version 2 of %d to %d octets", ErrMalformed, rtpHeaderSize, maxDatagram)
	}
	w := scratchPool.Get().(*scratch)
	defer scratchPool.Put(w)
	format, err := s.unpack(w, datagram)
	if err != nil {
		return err
	}
	packet := &w.packet
	if format.Codec == "" || len(packet.Payload) == 0 {
		return s.passOver(packet)
	}
	var amr amrPayload
	length := uint32(len(packet.Payload))
	if format.Codec == AMRWB {
		amr, err = parseAMR(packet.Payload, format.OctetAligned)
		length = uint32(amr.frames) * AMRWB.frameTicks()
	}
	if s.voice == nil && s.unreadable.sealed(packet.Payload, format.Codec, err == nil) {
		return s.unreadable.note(errSealed)
	}
	if s.unreadable.reset(); err != nil {
		return err
	}
	heard := admit == nil || admit(SSRC(packet.SSRC))
	next := Received{Frame{Codec: format.Codec}, SSRC(packet.SSRC), packet.Timestamp, packet.Marker, len(packet.CSRC) > 0, stampOf(&packet.Header, format.Codec)}
	samples := packet.Payload

	s.in.mu.Lock()
	source, ahead := s.in.sources.count(s.age(), &packet.Header, format.Codec)
	var reused bool
	next.Timestamp, reused = source.timebase.place(packet.Timestamp, format.Codec, length, ahead)
	if reused && !next.Relayed {
		next.Spoken = 0 // it would pass for a copy of an earlier frame
	}
	if heard && format.Codec == AMRWB && ahead > 0 {
		s.modes.take(amr.modeRequest())
	}
	if heard && format.Codec != AMRWB && (len(samples)%g711FrameSize != 0 || s.in.g711.awaits(&next)) {
		if s.in.g711 == nil {
			s.in.g711 = new(reframer)
		}
		w.frames = s.in.g711.appendWhole(w.frames[:0], &next, samples)
		samples = w.frames
	}
	s.in.mu.Unlock()

	sink := s.sink.Load()
	if !heard && (format.Codec == AMRWB || len(samples)%g711FrameSize == 0) {
		sink, heard = s.rivalSink.Load(), true // the reframer is the talker's alone
	}
	if !heard || sink == nil || *sink == nil {
		return nil
	}
	if format.Codec == AMRWB {
		for range amr.frames {
			w.frames = amr.appendNext(w.frames[:0])
			next.deliver(*sink, w.frames)
		}
		return nil
	}
	for ; len(samples) > 0; samples = samples[g711FrameSize:] {
		next.deliver(*sink, samples[:g711FrameSize])
	}
	return nil
}

// passOver takes a packet with no speech that we can play. A keep-alive (RFC 6263 4)
// and comfort noise need no payload type to have been agreed.
func (s *Stream) passOver(packet *rtp.Packet) error {
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	if s.in.sources.passOver(&packet.Header); len(packet.Payload) == 0 || packet.PayloadType == comfortNoiseType {
		return nil
	}
	return fmt.Errorf("%w: payload type %d was not agreed on", ErrMalformed, packet.PayloadType)
}

// deliver hands over one frame and moves on to the next of the packet.
func (r *Received) deliver(sink Sink, data []byte) {
	r.Data = data
	sink(*r)
	r.Timestamp += r.Codec.frameTicks()
	r.Spoken = r.Spoken.Add(1)
	r.Marker = false
}

// unpack unprotects and parses the datagram into w.packet. The format is the zero
// one if the payload type was not agreed on.
func (s *Stream) unpack(w *scratch, datagram []byte) (Format, error) {
	if s.voice != nil {
		var err error
		w.clear = slices.Grow(w.clear[:0], len(datagram))
		s.in.mu.Lock()
		datagram, err = s.voice.Unprotect(w.clear, datagram)
		s.in.mu.Unlock()
		if err != nil {
			return Format{}, s.unreadable.note(err)
		}
	}
	if err := w.packet.Unmarshal(datagram); err != nil {
		return Format{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	for _, format := range *s.formats.Load() {
		if format.PayloadType == w.packet.PayloadType {
			return format, nil
		}
	}
	return Format{}, nil
}

// reframer cuts G.711 of any packet time into frames of 20 ms. An octet is one
// sample and one tick of the timestamp.
type reframer struct {
	ssrc  SSRC
	codec Codec
	start uint32 // timestamp of rest
	rest  []byte // less than a frame
	first bool   // rest starts a talk spurt
}

// awaits reports whether a packet goes on from part of a frame. f may be nil.
func (f *reframer) awaits(r *Received) bool {
	return f != nil && len(f.rest) > 0 && r.SSRC == f.ssrc && r.Codec == f.codec && r.Timestamp == f.start+uint32(len(f.rest))
}

// appendWhole appends the frames that the packet completes, and points r at the
// first of them.
func (f *reframer) appendWhole(dst []byte, r *Received, samples []byte) []byte {
	if r.Marker && !f.awaits(r) || r.SSRC != f.ssrc || r.Codec != f.codec {
		*f = reframer{ssrc: r.SSRC, codec: r.Codec, start: r.Timestamp, rest: f.rest[:0], first: r.Marker}
	}
	// After a loss, keep to the same 20 ms grid and fill the hole with silence.
	offset := int(int32(r.Timestamp - f.start))
	if offset < len(f.rest) || offset >= g711FrameSize {
		offset = (offset%g711FrameSize + g711FrameSize) % g711FrameSize
		f.start, f.rest = r.Timestamp-uint32(offset), f.rest[:0]
	}
	dst = append(dst, f.rest...)
	for len(dst) < offset {
		dst = append(dst, g711Silence(r.Codec))
	}
	dst = append(dst, samples...)
	whole := len(dst) - len(dst)%g711FrameSize
	r.Timestamp, r.Marker, r.Spoken = f.start, f.first, 0
	f.start += uint32(whole)
	f.rest = append(f.rest[:0], dst[whole:]...)
	f.first = f.first && whole == 0
	return dst[:whole]
}

func g711Silence(c Codec) byte {
	if c == PCMA {
		return 0xd5
	}
	return 0xff
}
