// Package monp reads and writes the MCPTT off-network protocol, the call control
// messages of TS 24.379 clause 15. One message is one UDP payload.
//
// It also knows the priority identifier extension, which was proposed to 3GPP
// and never published: an optional element in GROUP CALL ANNOUNCEMENT, a longer
// layout of the two END messages, and GROUP CALL PRIORITY ENDED.
package monp

import (
	"errors"
	"fmt"
)

// Port is the UDP port that every message is sent to.
const Port = 8809

var (
	// ErrUnknownType is a message of a reserved type, or of another service that
	// shares the port.
	ErrUnknownType = errors.New("monp: unknown message type")
	// ErrMalformed is a message that breaks its layout, or a value that has no coding.
	ErrMalformed = errors.New("monp: malformed message")
)

// Message is a pointer to one of this package's message structs.
type Message interface {
	Type() Type
	// layout names the elements after the type octet, in their order on the wire.
	layout(c *coder)
}

// Parse reads one message. The result shares no memory with wire.
//
// It reads both codings of the optional elements' identifiers and both layouts
// of the END messages. An optional part that it cannot read is left out.
func Parse(wire []byte) (Message, error) {
	if len(wire) == 0 {
		return nil, fmt.Errorf("%w: it is empty", ErrMalformed)
	}
	t, body := Type(wire[0]), wire[1:]
	if !t.known() {
		return nil, fmt.Errorf("%w: %v", ErrUnknownType, t)
	}
	m := types[t].empty()
	c := coder{reading: true, wire: body}
	m.layout(&c)
	switch {
	case t == TypeGroupCallPriorityEnded && (c.err != nil || len(c.wire) > 0):
		// The published standard gave this type to MCData, so only an exact fit is ours.
		return nil, fmt.Errorf("%w: MCDATA MESSAGE CARRIER", ErrUnknownType)
	case c.err != nil:
		return nil, fmt.Errorf("%w: %v: %w", ErrMalformed, t, c.err)
	}
	return m, nil
}

// Coding says how to read the identifiers that the standard prints as "80",
// "81" and "82" without naming a base.
type Coding uint8

const (
	// Hexadecimal sends 0x80, 0x81 and 0x82, which fits the rules of TS 24.007.
	Hexadecimal Coding = iota
	// Decimal sends 0x50, 0x51 and 0x52, as some implementations expect.
	Decimal
)

// Append appends the message to dst. On an error it returns dst unchanged.
func Append(dst []byte, m Message, coding Coding) ([]byte, error) {
	c := coder{wire: append(dst, byte(m.Type())), coding: coding}
	m.layout(&c)
	if c.err != nil {
		return dst, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type(), c.err)
	}
	return c.wire, nil
}
