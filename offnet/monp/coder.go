package monp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// coder reads or writes a message's elements, so that one layout method serves
// both directions. The first error sticks. Writing never changes the message.
type coder struct {
	reading bool
	// wire is what is left to read, or what has been written.
	wire   []byte
	coding Coding
	err    error
}

func (c *coder) fail(element, fault string) {
	if c.err == nil {
		c.err = errors.New(element + " " + fault)
	}
}

func (c *coder) take(element string, n int) []byte {
	if n > len(c.wire) {
		c.fail(element, "is cut short")
		return nil
	}
	taken := c.wire[:n]
	c.wire = c.wire[n:]
	return taken
}

// number is a big-endian integer of format V.
func number[T ~uint8 | ~uint16 | ~int64](c *coder, element string, v *T, octets int) {
	if c.reading {
		var n uint64
		for _, b := range c.take(element, octets) {
			n = n<<8 | uint64(b)
		}
		*v = T(n)
		return
	}
	if uint64(*v)>>(8*octets) != 0 {
		c.fail(element, "is out of range")
	}
	for i := octets - 1; i >= 0; i-- {
		c.wire = append(c.wire, byte(uint64(*v)>>(8*i)))
	}
}

// choice is one octet that must hold one of the given values.
func choice[T ~uint8](c *coder, element string, v *T, allowed ...T) {
	number(c, element, v, 1)
	if !slices.Contains(allowed, *v) {
		c.fail(element, fmt.Sprintf("cannot be %v", *v))
	}
}

// text is an element of format LV-E, which holds at least one octet.
func text[T ~string](c *coder, element string, v *T) {
	if possiblyEmptyText(c, element, v); len(*v) == 0 {
		c.fail(element, "is empty")
	}
}

func possiblyEmptyText[T ~string](c *coder, element string, v *T) {
	if len(*v) > math.MaxUint16 {
		c.fail(element, "is longer than 65535 octets")
	}
	length := uint16(len(*v))
	number(c, element, &length, 2)
	if c.reading {
		*v = T(c.take(element, int(length)))
	} else {
		c.wire = append(c.wire, *v...)
	}
}

func (c *coder) callID(v *CallID)     { number(c, "call identifier", v, 2) }
func (c *coder) group(v *GroupID)     { text(c, "group ID", v) }
func (c *coder) originator(v *UserID) { text(c, "originating user ID", v) }
func (c *coder) sender(v *UserID)     { text(c, "sending user ID", v) }
func (c *coder) changedBy(v *UserID)  { text(c, "last user to change call type", v) }
func (c *coder) changed(v *Timestamp) { number(c, "last call type change time", v, 5) }
func (c *coder) sdp(v *string)        { text(c, "SDP", v) }

func (c *coder) groupCallType(v *CallType) {
	choice(c, "call type", v, BasicGroupCall, EmergencyGroupCall, ImminentPerilGroupCall)
}

// The identifiers of the optional elements, and their decimal readings.
const (
	ieiConfirm, decimalConfirm             = 0x80, 80
	ieiProbeResponse, decimalProbeResponse = 0x81, 81
	ieiPriorityID, decimalPriorityID       = 0x82, 82
	ieiLocation, decimalLocation           = 0x78, 78
)

func (c *coder) flag(present bool, hexadecimal, decimal byte) {
	switch {
	case present && c.coding == Decimal:
		c.wire = append(c.wire, decimal)
	case present:
		c.wire = append(c.wire, hexadecimal)
	}
}

// priorityID is the optional element of format TV.
func (c *coder) priorityID(id *PriorityID) {
	if c.reading {
		id.Present = len(c.wire) >= 3 && (c.wire[0] == ieiPriorityID || c.wire[0] == decimalPriorityID)
		if id.Present {
			c.wire = c.wire[1:]
		}
	} else {
		c.flag(id.Present, ieiPriorityID, decimalPriorityID)
	}
	if id.Present {
		number(c, "priority identifier", &id.Value, 2)
	}
}

// location is the optional element of format TLV-E, last in its message.
func (c *coder) location(v *[]byte) {
	if c.reading {
		*v = readOptional(c.wire).location
	} else if len(*v) > 0 {
		c.wire = append(c.wire, ieiLocation)
		value := string(*v)
		text(c, "user location", &value)
	}
}

// optional holds every optional element that any message has.
type optional struct {
	confirm, probeResponse bool
	priorityID             PriorityID
	location               []byte
}

// readOptional skips an unknown element where its identifier tells its length
// (TS 24.007 11.2.4), and otherwise stops. The first of repeated elements wins.
func readOptional(wire []byte) (o optional) {
	for len(wire) > 0 {
		size := 1
		switch iei := wire[0]; {
		case iei == ieiConfirm || iei == decimalConfirm:
			o.confirm = true
		case iei == ieiProbeResponse || iei == decimalProbeResponse:
			o.probeResponse = true
		case iei == ieiPriorityID || iei == decimalPriorityID:
			if size = 3; len(wire) < size {
				return o
			}
			if !o.priorityID.Present {
				o.priorityID = PriorityID{binary.BigEndian.Uint16(wire[1:]), true}
			}
		case iei&0x80 != 0:
		case (iei >= ieiLocation || iei == decimalLocation) && len(wire) >= 3:
			if size = 3 + int(binary.BigEndian.Uint16(wire[1:])); len(wire) < size {
				return o
			}
			if (iei == ieiLocation || iei == decimalLocation) && o.location == nil && size > 3 {
				o.location = bytes.Clone(wire[3:size])
			}
		default:
			return o
		}
		wire = wire[size:]
	}
	return o
}
