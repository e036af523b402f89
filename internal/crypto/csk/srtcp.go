package csk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/media"
)

// SRTCP under the CSK (TS 33.180 9.4). One master key serves both directions and all calls,
// and a nonce is an SSRC and an index. The peer may choose the SSRCs, so the index alone
// keeps nonces apart: a Holder gives each packet the next of one series, whatever its SSRC
// or key, and the series of the two ends lie in ranges of their own. Both are far above
// that of a peer which counts from 0, as RFC 3711 3.4 has it.
const (
	// Each range reaches from its base to twice that.
	serverBase, clientBase = 1 << 29, 1 << 30

	headerSize, mkiSize = 8, 4
	// Overhead is what protection adds to a packet.
	Overhead = srtp.TagSize + srtp.IndexSize + mkiSize

	// maxSSRCs bounds the replay windows of one key, none of which can be forgotten while
	// it lives. At wornSSRCs it is time for another.
	maxSSRCs, wornSSRCs = 4096, 1024
)

// The reasons to drop a packet. They are made once, so that a flood costs no allocation.
var (
	// ErrUnknownKey and ErrClear are also what a peer sends that has lost step with our keys.
	ErrUnknownKey = fmt.Errorf("%w: it is under a client-server key that is not held", media.ErrUnauthentic)
	ErrClear      = fmt.Errorf("%w: it is in clear, and must be protected", media.ErrUnauthentic)

	errForged    = fmt.Errorf("%w: its tag is wrong", media.ErrUnauthentic)
	errReplayed  = fmt.Errorf("%w: it is a replay", media.ErrUnauthentic)
	errReflected = fmt.Errorf("%w: it is one of our own", media.ErrUnauthentic)
	errCrowded   = fmt.Errorf("%w: more than %d SSRCs under one key", media.ErrUnauthentic, maxSSRCs)
	errSpent     = errors.New("the SRTCP indexes are used up until there is a new client-server key")
)

// indexes is the series of one end. Those from first up to next have been sent.
type indexes struct{ first, next, end uint32 }

// take starts at a random point, in case a key should ever outlive the process.
func (x *indexes) take(atServer bool) (uint32, bool) {
	if x.end == 0 {
		base := uint32(clientBase)
		if atServer {
			base = serverBase
		}
		x.first = base + rand.Uint32N(base/2)
		x.next, x.end = x.first, 2*base
	}
	if x.next == x.end {
		return 0, false
	}
	x.next++
	return x.next - 1, true
}

func (x *indexes) low() bool { return x.end-x.next < x.end/8 }

// channel is what SRTCP keeps for one key.
type channel struct {
	cipher  *srtp.Control
	windows map[uint32]srtp.Window
	sent    bool
}

func (k *held) control() *srtp.Control {
	if k.cipher == nil {
		k.cipher, k.windows = srtp.NewControl(k.MasterKey()), map[uint32]srtp.Window{}
	}
	return k.cipher
}

// Protect appends to dst an RTCP packet, such as a floor control message, under the current key.
func (h *Holder) Protect(dst, packet []byte) ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.current == nil:
		return nil, ErrNoKey
	case len(packet) < headerSize:
		return nil, media.ErrMalformed
	}
	index, ok := h.indexes.take(h.AtServer)
	if !ok {
		return nil, errSpent
	}
	h.current.sent = true
	var mki [mkiSize]byte
	binary.BigEndian.PutUint32(mki[:], uint32(h.current.ID))
	return h.current.control().Seal(dst, packet, index, mki[:]), nil
}

// IsProtected reports whether an RTCP datagram has the form of one under a CSK. In clear,
// media plane control has its name where this has ciphertext.
func IsProtected(datagram []byte) bool {
	if len(datagram) < headerSize+Overhead {
		return false
	}
	name, encrypted := string(datagram[headerSize:headerSize+4]), datagram[len(datagram)-mkiSize-srtp.IndexSize]&0x80 != 0
	return encrypted && keyOf(datagram).Valid() && name != "MCPT" && name != "MCPC"
}

func keyOf(datagram []byte) ID { return ID(binary.BigEndian.Uint32(datagram[len(datagram)-mkiSize:])) }

// Unprotect appends to dst the packet in one of the peer's datagrams, once. An error wraps
// media.ErrUnauthentic. An offered key that the peer turns out to be using becomes the current one.
func (h *Holder) Unprotect(dst, datagram []byte) ([]byte, error) {
	if !IsProtected(datagram) {
		return nil, ErrClear
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	key := h.find(keyOf(datagram))
	if key == nil {
		return nil, ErrUnknownKey
	}
	packet, index, ok := key.control().Open(dst, datagram, mkiSize)
	ssrc := binary.BigEndian.Uint32(datagram[4:])
	window, known := key.windows[ssrc]
	switch {
	case !ok:
		return nil, errForged
	case h.indexes.first <= index && index < h.indexes.next:
		return nil, errReflected
	case !known && len(key.windows) == maxSSRCs:
		return nil, errCrowded
	case !window.Admit(uint64(index)):
		return nil, errReplayed
	}
	if key.windows[ssrc] = window; key.until.IsZero() {
		h.use(key)
	}
	return packet, nil
}

// Worn reports that the current key should be replaced before it meets a limit.
func (h *Holder) Worn() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current != nil && (len(h.current.windows) >= wornSSRCs || h.indexes.low())
}
