package media

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
)

// Cipher protects one kind of a Stream's packets, RTP or RTCP, under keys that outlive
// the call, as a group's do. It must never use a nonce twice. The Stream may run its two
// methods at once, but neither beside itself.
type Cipher interface {
	// Protect returns the datagram for a sound packet. An RTP packet may be overwritten,
	// and given another sequence number; an RTCP packet must be left as it is.
	Protect(packet []byte) ([]byte, error)
	// Unprotect appends the packet to dst, and leaves the datagram unchanged. An error
	// wraps ErrUnauthentic or ErrMalformed.
	Unprotect(dst, datagram []byte) ([]byte, error)
}

const (
	// groupOverhead is the tag, an MKI of two key IDs, and the ROC (TS 33.180 7.5.1).
	groupOverhead = 16 + 8 + 4
	// Unreadable voice is reported after so many packets in a row, which stray forgeries
	// in a running burst do not reach, and then once in so many.
	unreadableRun, unreadableRepeat = 10, 50
)

var errSealed = fmt.Errorf("%w: it is under a group key, and the group is in clear on this device; set protect for the group and import its key", ErrUnauthentic)

// unreadable follows the voice that a stream has to drop for its protection.
type unreadable struct {
	heard atomic.Pointer[func(error)]
	run   atomic.Uint32
	// keyID is one above the last key ID that was seen on a stream in clear.
	keyID atomic.Uint32
}

// OnUnreadable has heard called, by Receive and with no lock held, while voice keeps
// arriving that is not protected as the stream is. From then on a stream in clear drops
// what has the form of a protected group's voice, which would play as noise.
func (s *Stream) OnUnreadable(heard func(why error)) { s.unreadable.heard.Store(&heard) }

// note counts a packet that was dropped, and returns the reason.
func (u *unreadable) note(why error) error {
	if heard := u.heard.Load(); u.run.Add(1)%unreadableRepeat == unreadableRun && heard != nil && *heard != nil {
		(*heard)(why)
	}
	return why
}

func (u *unreadable) reset() {
	if u.run.Load() != 0 {
		u.run.Store(0)
	}
}

// sealed reports whether a payload is ciphertext. Nothing marks it so, but it is too long for
// its codec, and has a group key's ID, whose purpose tag is 0, before the ROC. Ciphertext
// may parse as AMR-WB by chance, so the ID is remembered.
func (u *unreadable) sealed(payload []byte, codec Codec, parses bool) bool {
	const tenMilliseconds = g711FrameSize / 2
	speech := len(payload) - groupOverhead
	if speech < 0 || payload[len(payload)-8]>>4 != 0 || u.heard.Load() == nil {
		return false
	}
	id := binary.BigEndian.Uint32(payload[len(payload)-8:]) + 1
	if !parses || codec != AMRWB && (speech%tenMilliseconds == 0 || (speech+4)%tenMilliseconds == 0) {
		u.keyID.Store(id)
	}
	return u.keyID.Load() == id
}
