// Package srtp is AEAD_AES_128_GCM for RTP and RTCP (RFC 3711, RFC 7714), for keys
// that outlive a call. A library's context counts packets for one session; here the
// caller gives each packet its index, and so answers for never giving one twice.
package srtp

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

const (
	// TagSize is the length of GCM's tag.
	TagSize = 16
	// IndexSize is the length of SRTCP's index, and of a ROC.
	IndexSize = 4
	// MaxControlIndex is the last SRTCP index.
	MaxControlIndex = 1<<31 - 1

	rtpHeaderSize, rtcpHeaderSize = 12, 8
	encryptedFlag                 = 1 << 31
)

// The labels of RFC 3711 4.3.2.
const (
	labelVoiceKey, labelVoiceSalt     = 0, 2
	labelControlKey, labelControlSalt = 3, 5
)

// session is one session key and its salt.
type session struct {
	aead        cipher.AEAD
	salt, nonce [12]byte
}

func newSession(key [16]byte, salt [12]byte, keyLabel, saltLabel byte) session {
	master, _ := aes.NewCipher(key[:]) // it fails only for a wrong length, as do the others
	derive := func(label byte) []byte {
		block := make([]byte, aes.BlockSize)
		copy(block, salt[:])
		block[7] ^= label
		master.Encrypt(block, block)
		return block
	}
	block, _ := aes.NewCipher(derive(keyLabel))
	aead, _ := cipher.NewGCM(block)
	return session{aead: aead, salt: [12]byte(derive(saltLabel))}
}

// nonceFor takes an index of 48 bits (RFC 7714 8.1, 9.1).
func (s *session) nonceFor(ssrc uint32, index uint64) []byte {
	binary.BigEndian.PutUint32(s.nonce[:], binary.BigEndian.Uint32(s.salt[:])^ssrc>>16)
	binary.BigEndian.PutUint64(s.nonce[4:], binary.BigEndian.Uint64(s.salt[4:])^uint64(ssrc)<<48^index)
	return s.nonce[:]
}

// Voice is SRTP under one master key, with the rollover counter (ROC) at the end of
// every packet (RFC 4771 mode 3). It is not safe for concurrent use.
type Voice struct{ session }

// NewVoice derives the session key from a master key and salt.
func NewVoice(key [16]byte, salt [12]byte) *Voice {
	return &Voice{newSession(key, salt, labelVoiceKey, labelVoiceSalt)}
}

// Seal protects a sound RTP packet in place, under an index of 48 bits, whose lower
// 16 become its sequence number.
func (v *Voice) Seal(packet []byte, index uint64, mki []byte) []byte {
	binary.BigEndian.PutUint16(packet[2:], uint16(index))
	n := headerSize(packet)
	sealed := v.aead.Seal(packet[:n], v.nonceFor(binary.BigEndian.Uint32(packet[8:]), index), packet[n:], packet[:n])
	return binary.BigEndian.AppendUint32(append(sealed, mki...), uint32(index>>16))
}

// Open appends the packet to dst, if it is authentic. The caller has checked the MKI.
func (v *Voice) Open(dst, datagram []byte, mkiSize int) (packet []byte, index uint64, ok bool) {
	n, end := headerSize(datagram), len(datagram)-mkiSize-IndexSize
	if n+TagSize > end {
		return nil, 0, false
	}
	index = uint64(binary.BigEndian.Uint32(datagram[end+mkiSize:]))<<16 | uint64(binary.BigEndian.Uint16(datagram[2:]))
	nonce := v.nonceFor(binary.BigEndian.Uint32(datagram[8:]), index)
	packet, err := v.aead.Open(append(dst, datagram[:n]...), nonce, datagram[n:end], datagram[:n])
	return packet, index, err == nil
}

// headerSize is what an RTP header says of its own length, which may be beyond the packet's.
func headerSize(packet []byte) int {
	if len(packet) < rtpHeaderSize {
		return rtpHeaderSize
	}
	n := rtpHeaderSize + 4*int(packet[0]&0x0f)
	if extended := packet[0]&0x10 != 0; extended {
		if n += 4; n <= len(packet) {
			n += 4 * int(binary.BigEndian.Uint16(packet[n-2:]))
		}
	}
	return n
}

// Control is SRTCP under one master key. It is not safe for concurrent use.
type Control struct {
	session
	associated [rtcpHeaderSize + IndexSize]byte
}

// NewControl derives the session key from a master key and salt.
func NewControl(key [16]byte, salt [12]byte) *Control {
	return &Control{session: newSession(key, salt, labelControlKey, labelControlSalt)}
}

// Seal appends to dst the protected form of an RTCP packet of at least 8 octets.
func (c *Control) Seal(dst, packet []byte, index uint32, mki []byte) []byte {
	nonce := c.prepare(packet, index|encryptedFlag)
	dst = c.aead.Seal(append(dst, packet[:rtcpHeaderSize]...), nonce, packet[rtcpHeaderSize:], c.associated[:])
	return append(binary.BigEndian.AppendUint32(dst, index|encryptedFlag), mki...)
}

// Open appends the packet to dst, if it is authentic and was encrypted. The caller has
// checked the MKI.
func (c *Control) Open(dst, datagram []byte, mkiSize int) (packet []byte, index uint32, ok bool) {
	end := len(datagram) - mkiSize - IndexSize
	if end < rtcpHeaderSize+TagSize {
		return nil, 0, false
	}
	word := binary.BigEndian.Uint32(datagram[end:])
	if word&encryptedFlag == 0 {
		return nil, 0, false
	}
	nonce := c.prepare(datagram, word)
	packet, err := c.aead.Open(append(dst, datagram[:rtcpHeaderSize]...), nonce, datagram[rtcpHeaderSize:end], c.associated[:])
	return packet, word &^ encryptedFlag, err == nil
}

// prepare fills in the associated data, and returns the nonce.
func (c *Control) prepare(packet []byte, word uint32) []byte {
	copy(c.associated[:], packet[:rtcpHeaderSize])
	binary.BigEndian.PutUint32(c.associated[rtcpHeaderSize:], word)
	return c.nonceFor(binary.BigEndian.Uint32(packet[4:]), uint64(word&^encryptedFlag))
}
