// Package media carries voice: RTP, codecs and the jitter buffer.
//
// A [Stream] is the RTP session of one call. A [Talker] turns a microphone's PCM
// into paced frames for it, and a [Player] turns what it receives back into PCM.
// PCM is always 16 kHz, mono, signed 16-bit.
package media

import "time"

// The shape of PCM and of a frame.
const (
	SampleRate    = 16000
	FrameDuration = 20 * time.Millisecond
	FrameSamples  = 320
)

// Codec is a speech codec by its name in SDP.
type Codec string

// The codecs. AMR-WB is the one that MCPTT makes mandatory.
const (
	AMRWB Codec = "AMR-WB"
	PCMU  Codec = "PCMU"
	PCMA  Codec = "PCMA"
)

func (c Codec) known() bool { return c == AMRWB || c == PCMU || c == PCMA }

// ClockRate is the rate of the codec's RTP timestamps, in hertz.
func (c Codec) ClockRate() int { return int(time.Second / c.tick()) }

// tick is the time that one step of the RTP timestamp stands for.
func (c Codec) tick() time.Duration {
	if c == AMRWB {
		return time.Second / 16000
	}
	return time.Second / 8000
}

// frameTicks is how far one frame moves the RTP timestamp.
func (c Codec) frameTicks() uint32 { return c.ticks(FrameDuration) }

func (c Codec) ticks(d time.Duration) uint32 { return uint32(d / c.tick()) }

// SSRC identifies a source of RTP or of floor control messages.
type SSRC uint32

// Mode is a bit rate of AMR-WB, from 0 (6.60 kbit/s) to 8 (23.85 kbit/s).
type Mode uint8

// MaxMode is the highest bit rate of AMR-WB.
const MaxMode Mode = 8

// ModeSet is the mode-set of RFC 4867 8.1: bit n permits mode n. The empty set
// permits every mode.
type ModeSet uint16

// Permits reports whether a sender may use the mode.
func (s ModeSet) Permits(m Mode) bool {
	return m <= MaxMode && (s == 0 || s&(1<<m) != 0)
}

// Format is a codec as one SDP payload type carries it.
type Format struct {
	Codec       Codec
	PayloadType uint8
	// OctetAligned and Modes apply to AMR-WB, which is otherwise
	// bandwidth-efficient (RFC 4867 4.3).
	OctetAligned bool
	Modes        ModeSet
}

// Frame is 20 ms of coded speech: 160 octets of G.711, or AMR-WB in storage
// format (RFC 4867 5.3), which is a header octet and then the speech bits.
type Frame struct {
	Codec Codec
	Data  []byte
}

// g711FrameSize is also the size of the largest frame of any codec.
const g711FrameSize = 160
