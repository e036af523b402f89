package media

import (
	"encoding/binary"
	"fmt"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

const (
	rtcpHeaderSize = 8
	replayWindow   = 128
	// maxSSRCs bounds each direction's state. None can be forgotten while the key
	// lives: a sender would repeat a nonce and a receiver would accept a replay.
	maxSSRCs = 4096
)

var errTooManySSRCs = fmt.Errorf("more than %d SSRCs under one key; start a new call", maxSSRCs)

// ProtectControl returns an RTCP packet, such as an off-network floor control
// message, as SRTCP (TS 33.180 7.4.1). It shares one index with Report, so their
// nonces differ. A stream in clear returns the packet itself.
func (s *Stream) ProtectControl(packet []byte) ([]byte, error) {
	if s.control == nil {
		return packet, nil
	}
	if err := checkRTCPHeader(packet); err != nil {
		return nil, err
	}
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	return s.control.Protect(packet)
}

// UnprotectControl undoes the peer's ProtectControl, leaving the datagram
// unchanged. An error is ErrMalformed or ErrUnauthentic.
func (s *Stream) UnprotectControl(datagram []byte) ([]byte, error) {
	if s.control == nil {
		return datagram, nil
	}
	if err := checkRTCPHeader(datagram); err != nil {
		return nil, err
	}
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	return s.control.Unprotect(nil, datagram)
}

func checkRTCPHeader(packet []byte) error {
	if len(packet) < rtcpHeaderSize || packet[0]>>6 != rtpVersion {
		return fmt.Errorf("%w: not RTCP version 2", ErrMalformed)
	}
	return nil
}

func rtcpSSRC(packet []byte) SSRC { return SSRC(binary.BigEndian.Uint32(packet[4:])) }

func newSRTPContext(key [16]byte, salt [12]byte, mki [4]byte, options ...srtp.ContextOption) (*srtp.Context, error) {
	return srtp.CreateContext(key[:], salt[:], srtp.ProtectionProfileAeadAes128Gcm,
		append(options, srtp.MasterKeyIndicator(mki[:]))...)
}

// callVoice and callControl are the Ciphers of SRTPKeys, which last for one call.
type (
	callVoice struct {
		*protector
		*verifier
	}
	callControl callVoice
)

func newCallCiphers(keys *SRTPKeys) (voice, control Cipher, err error) {
	var both callVoice
	if both.protector, err = newProtector(keys); err == nil {
		both.verifier, err = newVerifier(keys)
	}
	return both, callControl(both), err
}

func (c callVoice) Protect(packet []byte) ([]byte, error)      { return c.protectRTP(packet) }
func (c callVoice) Unprotect(dst, in []byte) ([]byte, error)   { return c.unprotectRTP(dst, in) }
func (c callControl) Protect(packet []byte) ([]byte, error)    { return c.protectRTCP(packet) }
func (c callControl) Unprotect(dst, in []byte) ([]byte, error) { return c.unprotectRTCP(dst, in) }

// protector is the sending direction of SRTP. A nonce is made of the SSRC and a
// packet index, which pion infers from each SSRC's sequence numbers; so each SSRC
// keeps a sequence of its own that only ever steps by one.
type protector struct {
	context      *srtp.Context
	sequences    map[SSRC]uint16
	controlSSRCs int
	header       rtp.Header
}

func newProtector(keys *SRTPKeys) (*protector, error) {
	context, err := newSRTPContext(keys.SendKey, keys.SendSalt, keys.MKI)
	return &protector{context: context, sequences: map[SSRC]uint16{}}, err
}

// nextSequence takes the SSRC's next number; a new SSRC starts near the hint.
func (p *protector) nextSequence(ssrc SSRC, hint uint16) (uint16, error) {
	next, known := p.sequences[ssrc]
	if !known {
		if len(p.sequences) == maxSSRCs {
			return 0, errTooManySSRCs
		}
		next = hint % (1 << 15)
	}
	p.sequences[ssrc] = next + 1
	return next, nil
}

// protectRTP works in place.
func (p *protector) protectRTP(packet []byte) ([]byte, error) {
	sequence, err := p.nextSequence(SSRC(binary.BigEndian.Uint32(packet[8:])), binary.BigEndian.Uint16(packet[2:]))
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint16(packet[2:], sequence)
	return p.context.EncryptRTP(packet, packet, &p.header)
}

func (p *protector) protectRTCP(packet []byte) ([]byte, error) {
	if _, known := p.context.Index(uint32(rtcpSSRC(packet))); !known {
		if p.controlSSRCs == maxSSRCs {
			return nil, errTooManySSRCs
		}
		p.controlSSRCs++
	}
	return p.context.EncryptRTCP(nil, packet, nil)
}

// verifier is the receiving direction of SRTP. pion keeps state only for an SSRC
// that has sent something authentic.
type verifier struct {
	context                  *srtp.Context
	voiceSSRCs, controlSSRCs int
	header                   rtp.Header
}

func newVerifier(keys *SRTPKeys) (*verifier, error) {
	context, err := newSRTPContext(keys.ReceiveKey, keys.ReceiveSalt, keys.MKI,
		srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	return &verifier{context: context}, err
}

func (v *verifier) unprotectRTP(dst, datagram []byte) ([]byte, error) {
	header := &v.header
	if _, err := header.Unmarshal(datagram); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	_, known := v.context.ROC(header.SSRC)
	return verify(known, &v.voiceSSRCs, func() ([]byte, error) { return v.context.DecryptRTP(dst, datagram, header) })
}

func (v *verifier) unprotectRTCP(dst, datagram []byte) ([]byte, error) {
	_, known := v.context.Index(uint32(rtcpSSRC(datagram)))
	return verify(known, &v.controlSSRCs, func() ([]byte, error) { return v.context.DecryptRTCP(dst, datagram, nil) })
}

// verify runs decrypt unless that would add an SSRC beyond the limit.
func verify(known bool, ssrcs *int, decrypt func() ([]byte, error)) ([]byte, error) {
	if !known && *ssrcs == maxSSRCs {
		return nil, fmt.Errorf("%w: %w", ErrUnauthentic, errTooManySSRCs)
	}
	packet, err := decrypt()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnauthentic, err)
	}
	if !known {
		*ssrcs++
	}
	return packet, nil
}
