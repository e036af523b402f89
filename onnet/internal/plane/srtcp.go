package plane

import (
	"encoding/binary"
	"errors"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/media"
)

// These put control messages and reports under the client-server key (TS 24.380 clause 13).
// The protected form is taken at any time, and the clear one only where the Receiver allows.

// Keying is the client-server key, as a plane uses it.
type Keying struct {
	Holder *csk.Holder
	// Wanted reports whether the settings call for one.
	Wanted func() bool
	// Doubt hears of a control packet that suggests that the peer has another key, or none.
	Doubt func(now time.Time, why error)
}

// takeKeying asks the peer to send under an SSRC that we do not. One key serves both
// directions, so it may take a packet with its own SSRC for a reflection.
func (p *Plane) takeKeying(keying Keying) {
	p.keying, p.askedSSRC, p.givenSSRC = keying, p.ssrc, p.ssrc
	if keying.Wanted() {
		p.askedSSRC = p.ssrc%(1<<32-1) + 1
	}
}

// reportOpener returns a receiver report with no block (RFC 3550 6.4.2), or nil if that
// must be protected and cannot be.
func (p *Plane) reportOpener() []byte {
	header := []byte{0x80, receiverReport, 0, 1}
	if !p.protects() {
		return binary.BigEndian.AppendUint32(header, uint32(p.askedSSRC))
	}
	opener, _ := p.keying.Holder.Protect(nil, binary.BigEndian.AppendUint32(header, uint32(p.givenSSRC)))
	return opener
}

// protects reports whether the present call, or the plane between calls, must be protected.
func (p *Plane) protects() bool { return !p.closed() && p.receiver.Protects(mbcp.Message{}) }

// seal returns a control message as it is to be sent. Outside a call no group says how,
// so an Acknowledge also follows what it answers.
func (p *Plane) seal(kind mbcp.Type, wire []byte) ([]byte, error) {
	if p.protects() || kind == mbcp.Acknowledge && p.callControlSealed {
		return p.keying.Holder.Protect(nil, wire)
	}
	return wire, nil
}

// unseal returns the messages in a control datagram, or nil.
func (p *Plane) unseal(now time.Time, datagram []byte) (messages []byte, sealed bool) {
	var err error
	if sealed = csk.IsProtected(datagram); sealed {
		messages, err = p.keying.Holder.Unprotect(nil, datagram)
	} else if messages = datagram; p.protects() {
		err = csk.ErrClear
	}
	if err != nil {
		p.refuse(now, err)
		return nil, sealed
	}
	if isOpener(messages) {
		return nil, sealed
	}
	return messages, sealed
}

// admits reports whether a message may be acted on. A Connect names a call of its own.
func (p *Plane) admits(now time.Time, message mbcp.Message, sealed bool) bool {
	if !sealed && p.receiver.Protects(message) {
		p.refuse(now, csk.ErrClear)
		return false
	}
	if message.Type.IsCallControl() {
		p.callControlSealed = sealed
	}
	return true
}

func (p *Plane) refuse(now time.Time, err error) {
	if p.count(err); errors.Is(err, csk.ErrUnknownKey) || errors.Is(err, csk.ErrClear) {
		p.keying.Doubt(now, err)
	}
}

// ReportCipher returns what protects the RTCP of the call that is starting. It is nil for
// a call that has a key of its own, and no need of this one.
func (p *Plane) ReportCipher(ownKey bool) media.Cipher {
	required := p.protects()
	if ownKey && !required {
		return nil
	}
	c := &reportCipher{plane: p}
	c.required.Store(required)
	return c
}

// reportCipher protects on the loop, and unprotects off it.
type reportCipher struct {
	plane *Plane
	// required stays set for the rest of the call.
	required atomic.Bool
}

func (c *reportCipher) Protect(packet []byte) ([]byte, error) {
	if !c.required.Load() && !c.plane.protects() {
		return packet, nil
	}
	c.required.Store(true)
	return c.plane.keying.Holder.Protect(nil, packet)
}

func (c *reportCipher) Unprotect(dst, datagram []byte) ([]byte, error) {
	if c.required.Load() || csk.IsProtected(datagram) {
		return c.plane.keying.Holder.Unprotect(dst, datagram)
	}
	return append(dst, datagram...), nil
}
