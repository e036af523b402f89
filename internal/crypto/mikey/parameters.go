package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Parameters say when and for whom a carried key holds (TS 33.180 annex E.6).
type Parameters struct {
	// Purpose is the key's purpose tag.
	Purpose uint8
	Revoked bool
	// Gateway is set if the key is shared with a security gateway.
	Gateway bool
	// A zero Activation stands for the message's time, and a zero Expiry for never.
	Activation, Expiry time.Time
	// Text is a name for people.
	Text string
	// Groups may be empty, which leaves it to whatever brought the key.
	Groups []string
}

// The protected payload of TS 33.180 8.5.4. The standard numbers neither the message
// type nor the algorithm; these are the numbers in other vendors' published messages.
const (
	protectedType   = 0x43
	algorithmGCM    = 1
	algorithmOffset = 11
	ivOffset        = 12
	ivSize          = 16
	associatedSize  = ivOffset + ivSize + 4
	codeParameters  = 0x53

	statusUsable  = 1
	statusGateway = 2
	groupIEI      = 0x7b
	// lastSecond ends the year 9999, so that every time can be written as a date.
	lastSecond = 253402300799
)

// parametersKey is the key of the protected payload (TS 33.180 F.1.5).
func parametersKey(carried []byte, id KeyID) []byte {
	key := KDF(carried, codeParameters, binary.BigEndian.AppendUint32(nil, uint32(id)))
	return key[16:]
}

func parametersCipher(carried []byte, id KeyID) cipher.AEAD {
	block, _ := aes.NewCipher(parametersKey(carried, id)) // the sizes are right
	gcm, _ := cipher.NewGCMWithNonceSize(block, ivSize)
	return gcm
}

// Seal encrypts the parameters under the key that the message with this CSB ID carries.
// Parameters too long for their fields are also too long for Message.Marshal.
func (p Parameters) Seal(carried []byte, id KeyID, now time.Time) []byte {
	var iv [ivSize]byte
	_, _ = rand.Read(iv[:]) // never fails
	return p.seal(carried, id, now, iv[:])
}

func (p Parameters) seal(carried []byte, id KeyID, now time.Time, iv []byte) []byte {
	head := append(appendTime([]byte{protectedType}, now), 0, 0, 0, 0, 0, algorithmGCM)
	head = binary.BigEndian.AppendUint32(append(head, iv...), uint32(id))
	sealed := parametersCipher(carried, id).Seal(nil, iv, p.content(), head)
	return appendSized(append(head, 0), sealed)
}

func (p Parameters) content() []byte {
	var status byte
	if !p.Revoked {
		status |= statusUsable
	}
	if p.Gateway {
		status |= statusGateway
	}
	out := appendTime(appendTime([]byte{p.Purpose, 0, 0, 0, status}, p.Activation), p.Expiry)
	out = appendSized(out, []byte(p.Text))
	if p.Purpose != PurposeGMK {
		return out
	}
	list := []byte{byte(len(p.Groups))}
	for _, group := range p.Groups {
		list = appendSized(append(list, groupIEI), []byte(group))
	}
	return appendSized(out, list)
}

func appendSized(out, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(out, uint16(len(value))), value...)
}

func appendTime(out []byte, t time.Time) []byte {
	var seconds uint64
	if !t.IsZero() {
		seconds = uint64(max(1, t.Unix()))
	}
	return append(out, binary.BigEndian.AppendUint64(nil, seconds)[3:]...)
}

// OpenParameters reads what Seal wrote. Vendors differ on the message type, the time and
// the element identifiers, so those are not checked.
func OpenParameters(data, carried []byte, id KeyID) (Parameters, error) {
	r := reader{rest: data}
	head, _, sealed := r.take(associatedSize), r.octet(), r.take16()
	switch {
	case r.short:
		return Parameters{}, errors.New("the key parameters are cut short, or are in an early form that is not encrypted")
	case head[algorithmOffset] != algorithmGCM:
		return Parameters{}, fmt.Errorf("the key parameters have algorithm %d, and AES-128-GCM is %d", head[algorithmOffset], algorithmGCM)
	}
	content, err := parametersCipher(carried, id).Open(nil, head[ivOffset:ivOffset+ivSize], sealed, head)
	if err != nil {
		return Parameters{}, errors.New("the key parameters do not decrypt under the message's key")
	}
	return parseParameters(content)
}

func parseParameters(content []byte) (Parameters, error) {
	// Some put an identifier and a length first, where others have the top of the status.
	if len(content) > 3 && int(binary.BigEndian.Uint16(content[1:])) == len(content)-3 {
		content = content[3:]
	}
	r := reader{rest: content}
	p := Parameters{Purpose: r.octet()}
	status := r.take(4)[3]
	p.Revoked, p.Gateway = status&statusUsable == 0, status&statusGateway != 0
	p.Activation, p.Expiry, p.Text = r.time(), r.time(), string(r.take16())
	var list reader
	if p.Purpose == PurposeGMK && len(r.rest) > 0 {
		list.rest = r.take16()
	}
	if !r.short && len(list.rest) > 0 {
		for range list.octet() {
			list.octet()
			p.Groups = append(p.Groups, string(list.take16()))
		}
	}
	if r.short || list.short {
		return Parameters{}, errors.New("a key parameter is cut short")
	}
	return p, nil
}

func (r *reader) time() time.Time {
	seconds := binary.BigEndian.Uint64(slices.Concat(make([]byte, 3), r.take(5)))
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(min(seconds, lastSecond)), 0).UTC()
}
