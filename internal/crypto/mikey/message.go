// Package mikey reads and writes the MIKEY-SAKKE I_MESSAGE (RFC 3830, RFC 6509,
// TS 33.180 annex E), and derives SRTP keys from the key that it carries.
package mikey

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

// MaxSize bounds a message, in octets. A private call's takes about 550.
const MaxSize = 4096

// DataType is the second octet of every MIKEY-SAKKE message.
const DataType = 26

// PayloadType names a payload in the "next payload" field of the one before.
type PayloadType uint8

// The payloads that an I_MESSAGE may hold.
const (
	typeSIGN  PayloadType = 4
	typeT     PayloadType = 5
	typeSP    PayloadType = 10
	typeRAND  PayloadType = 11
	typeIDR   PayloadType = 14
	typeEXT   PayloadType = 21
	typeSAKKE PayloadType = 26
)

var payloadNames = map[PayloadType]string{
	typeSIGN: "SIGN", typeT: "T", typeSP: "SP", typeRAND: "RAND", typeIDR: "IDR", typeEXT: "EXT", typeSAKKE: "SAKKE",
}

// The roles of an IDR payload.
const (
	roleInitiator    = 1
	roleResponder    = 2
	roleInitiatorKMS = 6
	roleResponderKMS = 7
	roleInitiatorUID = 8
	roleResponderUID = 9
)

const (
	version         = 1
	prfHMACSHA256   = 1
	mapSRTP         = 0
	mapEmpty        = 1
	mapGeneric      = 2
	timeNTPUTC      = 0
	idTypeURI       = 1
	parameterSet    = 1
	schemeUID       = 2
	signatureSize   = 129
	signatureHeader = 2<<12 | signatureSize // type ECCSI, and the length
	uidSize         = sha256.Size
	extParameters   = 7
	// RandSize is the length of RAND that we send, and the least we accept.
	RandSize = 16
)

// KeyID is the CSB ID: a purpose tag of 4 bits, then 28 random ones.
type KeyID uint32

// The purpose tags of a group master key, a private call key and a client-server key.
const (
	PurposeGMK = 0
	PurposePCK = 1
	PurposeCSK = 2
)

// NewKeyID draws an ID with a purpose tag.
func NewKeyID(purpose uint8) KeyID {
	var random [4]byte
	_, _ = rand.Read(random[:]) // never fails
	return KeyID(uint32(purpose)<<28 | binary.BigEndian.Uint32(random[:])>>4)
}

// Purpose returns the tag.
func (id KeyID) Purpose() uint8 { return uint8(id >> 28) }

// Party is the initiator or the responder. One that hides its identity has a UID
// in place of a URI (TS 33.180 E.7).
type Party struct {
	URI string
	UID []byte
	KMS string
}

// Payload says where a payload lies in its message.
type Payload struct {
	Name   string `json:"name"`
	Offset int    `json:"offset"`
	Length int    `json:"length"`
}

// Message is an I_MESSAGE.
type Message struct {
	KeyID                KeyID
	Time                 Timestamp
	Rand                 []byte
	Initiator, Responder Party
	// Encapsulated is the key, encrypted to the responder with SAKKE.
	Encapsulated []byte
	// Parameters is what Parameters.Seal wrote, or nil.
	Parameters []byte

	// Parse sets the rest. Signed is every octet before the signature.
	Signed, Signature []byte
	Payloads          []Payload
	// Unsupported names what keeps the key from use with AEAD_AES_128_GCM, if anything.
	Unsupported error
}

// Marshal writes the message with the default security profile (TS 33.180 E.3.1),
// and has it signed.
func (m *Message) Marshal(sign func(signed []byte) []byte) ([]byte, error) {
	out := []byte{version, DataType, 0, prfHMACSHA256}
	out = append(binary.BigEndian.AppendUint32(out, uint32(m.KeyID)), 0, mapEmpty)
	next := 2
	payload := func(kind PayloadType, head []byte, body []byte) {
		out[next], next = byte(kind), len(out)
		out = append(append(append(out, 0), head...), body...)
	}
	sized := func(kind PayloadType, a, b byte, body []byte) {
		payload(kind, binary.BigEndian.AppendUint16([]byte{a, b}, uint16(len(body))), body)
	}
	identity := func(party Party, plainRole, hiddenRole byte) {
		if party.UID != nil {
			sized(typeIDR, hiddenRole, idTypeURI, party.UID)
		} else {
			sized(typeIDR, plainRole, idTypeURI, []byte(party.URI))
		}
	}

	payload(typeT, []byte{timeNTPUTC}, binary.BigEndian.AppendUint64(nil, uint64(m.Time)))
	payload(typeRAND, []byte{byte(len(m.Rand))}, m.Rand)
	identity(m.Initiator, roleInitiator, roleInitiatorUID)
	identity(m.Responder, roleResponder, roleResponderUID)
	sized(typeIDR, roleInitiatorKMS, idTypeURI, []byte(m.Initiator.KMS))
	sized(typeIDR, roleResponderKMS, idTypeURI, []byte(m.Responder.KMS))
	sized(typeSAKKE, parameterSet, schemeUID, m.Encapsulated)
	if m.Parameters != nil {
		payload(typeEXT, binary.BigEndian.AppendUint16([]byte{extParameters}, uint16(len(m.Parameters))), m.Parameters)
	}
	out[next] = byte(typeSIGN)
	out = binary.BigEndian.AppendUint16(out, signatureHeader)
	if len(out)+signatureSize > MaxSize {
		return nil, fmt.Errorf("the identities make the message longer than %d octets", MaxSize)
	}
	return append(out, sign(out)...), nil
}

// Timestamp is NTP time: seconds since 1900, which wrap in 2036, and a fraction.
type Timestamp uint64

// UnixEpoch is 1970 in seconds since 1900.
const UnixEpoch = 2208988800

// NewTimestamp converts t.
func NewTimestamp(t time.Time) Timestamp {
	return Timestamp(uint64(t.Unix()+UnixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second))
}

// Near returns the time in the NTP era that puts it nearest to now.
func (t Timestamp) Near(now time.Time) time.Time {
	ahead := int32(uint32(t>>32) - uint32(now.Unix()+UnixEpoch))
	return time.Unix(now.Unix()+int64(ahead), int64(uint64(uint32(t))*uint64(time.Second)>>32)).UTC()
}

// SessionID is a CS-ID: one direction of a call (TS 33.180 table E.1.3-1).
type SessionID uint8

// The two directions of a private call.
const (
	FromInitiator SessionID = 0
	FromResponder SessionID = 1
)

// MasterKey derives an SRTP master key and salt from the carried key (RFC 3830 4.1.3).
func (m *Message) MasterKey(carried []byte, session SessionID) (key [16]byte, salt [12]byte) {
	return MasterKey(carried, m.KeyID, m.Rand, session)
}

// MasterKey is Message.MasterKey for any CSB ID and RAND.
func MasterKey(carried []byte, id KeyID, random []byte, session SessionID) (key [16]byte, salt [12]byte) {
	prf := func(constant uint32) []byte {
		label := append(binary.BigEndian.AppendUint32(nil, constant), byte(session))
		label = append(binary.BigEndian.AppendUint32(label, uint32(id)), random...)
		return mac(carried, slices.Concat(mac(carried, label), label))
	}
	return [16]byte(prf(0x2AD01C64)), [12]byte(prf(0x39A2C14B))
}

// KDF is the key derivation function of TS 33.220 annex B.2, with its function code.
func KDF(key []byte, code byte, parts ...[]byte) [sha256.Size]byte {
	input := []byte{code}
	for _, p := range parts {
		input = binary.BigEndian.AppendUint16(append(input, p...), uint16(len(p)))
	}
	return [sha256.Size]byte(mac(key, input))
}

func mac(key, text []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(text)
	return h.Sum(nil)
}

// UID returns the identifier under which ECCSI and SAKKE know a user during one
// key period (TS 33.180 F.2.1). The length and offset of periods are in seconds.
func UID(user, kms string, length, offset, period uint64) []byte {
	shortest := func(n uint64) []byte {
		octets := binary.BigEndian.AppendUint64(nil, n)
		return octets[len(octets)-max(1, len(bytes.TrimLeft(octets, "\x00"))):]
	}
	input := []byte{0}
	for _, p := range [][]byte{[]byte("MIKEY-SAKKE-UID"), []byte(user), []byte(kms), shortest(length), shortest(offset), shortest(period)} {
		input = binary.BigEndian.AppendUint16(append(input, p...), uint16(len(p)))
	}
	uid := sha256.Sum256(input)
	return uid[:]
}
