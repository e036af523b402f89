// Package mbcp reads and writes the media plane control messages of 3GPP
// TS 24.380 clause 8: the RTCP APP packets named MCPT, for floor control, and
// MCPC, for calls over a pre-established session.
//
// A [Message] is a header and a list of typed fields in wire order. Order
// matters: an off-network Floor Granted hands over its queue as repeated fields.
package mbcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// The classes of error. Each is wrapped with its cause.
var (
	// ErrMalformed is a packet that cannot be read, or lacks a mandatory field.
	ErrMalformed = errors.New("mbcp: malformed message")
	// ErrUnknownType is a sound RTCP packet that clause 8.1.4 says to ignore.
	ErrUnknownType = errors.New("mbcp: unknown message")
	// ErrInvalid is a Message that has no wire form.
	ErrInvalid = errors.New("mbcp: cannot write message")
)

const (
	headerSize  = 12
	version2    = 0x80
	versionMask = 0xc0
	paddingBit  = 0x20
	ackBit      = 0x10
	typeMask    = 0x0f
	rtcpAPP     = 204
	// firstLongID is the first field ID whose length takes two octets.
	firstLongID = 192
)

// Message is one MCPT or MCPC packet.
type Message struct {
	Type Type
	// AckRequired asks for a Floor Ack or an Acknowledge.
	AckRequired bool
	// SSRC is the one in the RTCP header.
	SSRC   uint32
	Fields []Field
}

// Get returns the message's first field of type F.
func Get[F Field](m Message) (F, bool) {
	for _, field := range m.Fields {
		if f, ok := field.(F); ok {
			return f, true
		}
	}
	var none F
	return none, false
}

// Parse reads the first message of a datagram, and returns the octets after it.
// The message shares no memory with the datagram.
//
// A datagram may hold several messages, so call Parse until rest is empty, even
// after an error: rest is empty once nothing more can be delimited. A field
// whose value is malformed is left out (clause 8.1.4).
func Parse(datagram []byte) (m Message, rest []byte, err error) {
	if len(datagram) < 4 || datagram[0]&versionMask != version2 {
		return Message{}, nil, fmt.Errorf("%w: no RTCP header", ErrMalformed)
	}
	size := 4 * (int(binary.BigEndian.Uint16(datagram[2:])) + 1)
	if size > len(datagram) {
		return Message{}, nil, fmt.Errorf("%w: length is %d octets, but %d remain", ErrMalformed, size, len(datagram))
	}
	packet, rest := datagram[:size], datagram[size:]
	if m, err = parseHeader(packet); err != nil {
		return Message{}, rest, err
	}
	if m.Fields, err = parseFields(m.Type, packet[headerSize:]); err != nil {
		return Message{}, rest, err
	}
	if name := m.missingField(); name != "" {
		return Message{}, rest, fmt.Errorf("%w: %s has no %s field", ErrMalformed, m.Type, name)
	}
	return m, rest, nil
}

func parseHeader(packet []byte) (Message, error) {
	switch {
	case packet[1] != rtcpAPP:
		return Message{}, fmt.Errorf("%w: RTCP packet type %d", ErrUnknownType, packet[1])
	case len(packet) < headerSize:
		return Message{}, fmt.Errorf("%w: APP packet of %d octets", ErrMalformed, len(packet))
	}
	m := Message{
		Type:        Type(packet[0] & typeMask),
		AckRequired: packet[0]&ackBit != 0,
		SSRC:        binary.BigEndian.Uint32(packet[4:]),
	}
	switch string(packet[8:headerSize]) {
	case nameMCPT:
	case nameMCPC:
		m.Type |= callControl
	default:
		return Message{}, fmt.Errorf("%w: APP name %q", ErrUnknownType, packet[8:headerSize])
	}
	switch {
	case !m.Type.exists(m.AckRequired):
		return Message{}, fmt.Errorf("%w: %s subtype %d", ErrUnknownType, m.Type.appName(), packet[0]&(ackBit|typeMask))
	case packet[0]&paddingBit != 0:
		return Message{}, fmt.Errorf("%w: the padding bit is set", ErrMalformed)
	}
	return m, nil
}

// parseFields relies on body being a multiple of four octets long.
func parseFields(t Type, body []byte) ([]Field, error) {
	if len(body) == 0 {
		return nil, nil
	}
	parse := parseFloorField
	if t.IsCallControl() {
		parse = parseCallField
	}
	fields := make([]Field, 0, 6)
	for len(body) > 0 {
		id, start, length := body[0], 2, int(body[1])
		if id >= firstLongID {
			start, length = 3, int(binary.BigEndian.Uint16(body[1:]))
		}
		end := start + length
		if end > len(body) {
			return nil, fmt.Errorf("%w: field %d of %s runs past the end", ErrMalformed, id, t)
		}
		if field, ok := parse(id, body[start:end]); ok {
			fields = append(fields, field)
		}
		body = body[padded(end):]
	}
	return fields, nil
}

// missingField names a mandatory field that the message lacks. It insists only
// on those that every release sends on both networks. The cause of a Floor
// Revoke is not among them: a talker must stop whatever the cause.
func (m Message) missingField() string {
	switch m.Type {
	case FloorDeny:
		return unless[RejectCause](m, "Reject Cause")
	case FloorIdle:
		return unless[SequenceNumber](m, "Message Sequence Number")
	case FloorQueuePositionInfo:
		return unless[QueueInfo](m, "Queue Info")
	case Connect, Disconnect:
		return unless[SessionIdentity](m, "MCPTT Session Identity")
	case Acknowledge:
		return unless[ReasonCode](m, "Reason Code")
	default:
		return ""
	}
}

func unless[F Field](m Message, name string) string {
	if _, ok := Get[F](m); ok {
		return ""
	}
	return name
}

// AppendBinary appends the message's wire form to b. After an error it returns
// b as it was.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	if !m.Type.exists(m.AckRequired) {
		return b, fmt.Errorf("%w: there is no %s with AckRequired %t", ErrInvalid, m.Type, m.AckRequired)
	}
	first := version2 | byte(m.Type&typeMask)
	if m.AckRequired {
		first |= ackBit
	}
	out := append(b, first, rtcpAPP, 0, 0) //nolint:gocritic // b is kept for the error path
	out = binary.BigEndian.AppendUint32(out, m.SSRC)
	out = append(out, m.Type.appName()...)
	for _, field := range m.Fields {
		var err error
		if out, err = appendField(out, m.Type, field); err != nil {
			return b, err
		}
	}
	words := (len(out)-len(b))/4 - 1
	if words > math.MaxUint16 {
		return b, fmt.Errorf("%w: %s is too long for an RTCP packet", ErrInvalid, m.Type)
	}
	binary.BigEndian.PutUint16(out[len(b)+2:], uint16(words))
	return out, nil
}

// MarshalBinary returns the message's wire form.
func (m Message) MarshalBinary() ([]byte, error) { return m.AppendBinary(make([]byte, 0, 128)) }

func appendField(b []byte, t Type, field Field) ([]byte, error) {
	if field == nil || !field.key().belongsIn(t) {
		return nil, fmt.Errorf("%w: %T is not a field of %s messages", ErrInvalid, field, t.appName())
	}
	id, start, limit := byte(field.key()), len(b), math.MaxUint8
	b = append(b, id, 0)
	if id >= firstLongID {
		b, limit = append(b, 0), math.MaxUint16
	}
	value := len(b)
	b = field.appendValue(b)
	length := len(b) - value
	if length > limit {
		return nil, fmt.Errorf("%w: %T takes %d octets, and at most %d fit", ErrInvalid, field, length, limit)
	}
	b[value-1] = byte(length)
	if id >= firstLongID {
		b[value-2] = byte(length >> 8)
	}
	return appendPadding(b, len(b)-start), nil
}

func padded(n int) int { return (n + 3) &^ 3 }

// appendPadding fills the last n octets of b up to a multiple of four.
func appendPadding(b []byte, n int) []byte { return append(b, "\x00\x00\x00"[:padded(n)-n]...) }
